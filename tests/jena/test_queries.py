# ruff: noqa: E501  (one query a line)
import time

import pytest

from federator.engine.plan_cache import MOST_PARSING_SECONDS
from federator.errors import QueryRefused, QueryTimeout
from federator.sparql.algebra import Dataset
from tests.jena.support import PREFIXES, jena_answer, unordered
from tests.support.writing import loaded, opened

DATA = f"""{PREFIXES}
:ann :age 31 ; :town :leeds ; :knows :bob, :cy ; :likes :bob ; :tags "tea, jam,,tea," ; :home [ :floor 2 ] ;
     :route ( :york :hull :york :bath ) ; :shelf [ a rdf:Seq ; rdf:_10 :j ; rdf:_2 :b ; rdf:_1 :a ] .
:bob :age 45 ; :town :leeds ; :knows :cy ; :tags "rum" ; :route () ; :shelf :crate ; :pet :rex .
:cy  :age 18 ; :town :derby ; :knows :ann, :dee ; :route ( :hull ( 1 2 ) [ :floor 9 ] ) .
:dee :age 60 ; :town :perth ; :tags 7 ; :shelf :heap .
:crate a rdf:Bag, rdf:Alt ; rdf:_1 :a ; rdf:_2 :a ; rdf:_3 :tray ; rdfs:member :z .
:tray a rdf:Bag ; rdf:_1 :cup .
:heap rdf:_1 :untyped ; rdfs:member :y .
:north {{ :ann :visits :york ; :car _:car . _:car :doors 3 . :bob :visits :ann }}
:south {{ :ann :visits :york, :bath . _:car :seats 5 . :york :visits :hull }}
"""
WORKLOAD = ["SELECT * { ?s :age ?a ; :town ?t }", "SELECT * { ?s :knows ?o . ?o :age ?a }"]

QUERIES = [
    # SELECT and grouping
    "SELECT (COUNT(*)) (1 + 1) (SUM(?a) + COUNT(*)) (COUNT(*) AS ?n) 7 { ?s :age ?a }",
    "SELECT ?t COUNT(?s) MAX(?a) { ?s :age ?a ; :town ?t } GROUP BY ?t",
    "SELECT (?s) STR(?s) 'x' true { ?s :age 18 }",
    "SELECT * { { SELECT ?s (1 + 1) { ?s :age 18 } } }",
    "SELECT * { ?s :town ?t } GROUP BY ?t",
    "SELECT ?t (COUNT(*) AS ?n) { ?s :town ?t } GROUP BY ?t HAVING (?n > 1)",
    "SELECT ?t (SUM(?a) AS ?n) (?n * 2 AS ?m) { ?s :town ?t ; :age ?a } GROUP BY ?t HAVING (?m > 100 && COUNT(*) < 2)",
    "SELECT ?s (?a + 1 AS ?b) { ?s :age ?a } HAVING (?b > 40)",
    "SELECT ?x (?x + 1 AS ?y) {} VALUES ?x { 1 }",
    "SELECT ?t (SAMPLE(?t) AS ?iri) { ?s :town ?t } GROUP BY (STR(?t) AS ?t)",
    "VERSION '1.2' SELECT (!!'a' AS ?x) (!!!0 AS ?y) (EBV(2) AS ?z) (<a> AS ?iri) {}",
    "SELECT (MEDIAN(?a)) (agg:var_pop(?a)) (afn:stdev(DISTINCT ?a)) (AGG agg:variance(?a)) (STDEV_POP(?a)) { ?s :age ?a }",
    "SELECT (7 MOD 4 + 1) (7 idiv 2 * 2) (MOD(7, 4)) (hasLang('a'@en)) (IRI('http://a/', 'b')) {}",
    # LET, EXISTS and half joins
    "SELECT * { ?s :age ?a LET (?b := ?a * 2) }",
    "SELECT * { ?s :age ?a LET (?a := 45) }",
    "SELECT * { ?s :age ?a LET (?a := ?none) }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :pet ?p } LET (?p := :tom) }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :pet ?p } LET (?p:=:rex) LET (?p := :rex) }",
    "SELECT * { ?s :age ?a NOT EXISTS { ?s :knows ?o } ?o :town :derby }",
    "SELECT * { ?s :age ?a . EXISTS { ?s :pet [] } }",
    "SELECT * { ?s :age ?a SEMIJOIN { ?s :knows ?o } }",
    "SELECT * { ?s :age ?a SEMIJOIN { SELECT ?s { ?s :age ?b } ORDER BY ?b LIMIT 2 } }",
    "SELECT * { ?s :age ?a ANTIJOIN { ?s :town ?t FILTER(!BOUND(?a) && ?t = :leeds) } }",
    # LATERAL
    "SELECT * { { SELECT DISTINCT ?t { [] :town ?t } } LATERAL { SELECT ?t ?s { ?s :town ?t ; :age ?a } ORDER BY DESC(?a) LIMIT 1 } }",
    "SELECT * { ?s :age ?a LATERAL { SELECT * { ?s :knows ?o . ?o :age ?b } ORDER BY ?b OFFSET 1 } }",
    "SELECT * { ?s :age ?a LATERAL { OPTIONAL { SELECT * { ?s :knows ?o } ORDER BY ?o LIMIT 1 } } }",
    "SELECT * { ?s :age ?a LATERAL { SELECT ?o { ?s :knows ?o } ORDER BY ?o LIMIT 1 } }",
    "SELECT * { ?s :age ?a LATERAL { SELECT ?s (COUNT(*) AS ?n) { ?s :knows ?o } GROUP BY ?s } }",
    "SELECT * { ?s :age ?a LATERAL { ?s :knows ?o } }",
    "SELECT * { ?s :age ?a LATERAL { ?o :age ?b FILTER(?b > ?a) BIND(?b - ?a AS ?gap) } }",
    "SELECT * { ?s :age ?a LATERAL { { BIND(?a + 1 AS ?x) } UNION { ?s :town ?x } } }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :pet ?p } LATERAL { BIND(COALESCE(?p, ?s) AS ?x) } }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :pet ?p } LATERAL { ?o :pet ?p FILTER(?a > 20) } }",
    "SELECT * { ?s :age ?a LATERAL { ?s :knows ?o MINUS { ?s :likes ?o } FILTER(?a > 20) } }",
    "SELECT * { ?s :home ?h LATERAL { SELECT * { ?h :floor ?f } LIMIT 1 } FILTER(isBlank(?h)) }",
    "SELECT * { ?s :age ?a LATERAL { ?s :knows ?o LATERAL { SELECT * { ?o :knows ?x } ORDER BY ?x LIMIT 1 } } FILTER(?a > 20) }",
    "SELECT * { ?s :age ?a LATERAL { SELECT * { GRAPH ?g { ?s :visits+ ?o } } ORDER BY ?o LIMIT 1 } }",
    "SELECT (COUNT(DISTINCT ?id) AS ?n) { ?s :age ?a LATERAL { BIND(STRUUID() AS ?id) } }",
    # Paths
    *(f"SELECT * {{ :ann :knows{count} ?o }}" for count in ["{0}", "{1}", "{3}", "{9}", "{1,4}", "{,3}", "{2,}", "{0,}", "{*}", "{+}"]),
    *(f"SELECT * {{ ?s :knows{count} :dee }}" for count in ["{2}", "{2,5}", "{,2}", "{2,}", "{*}"]),
    "SELECT * { ?s :knows{2,3} ?o }",
    "SELECT * { ?s :knows{1,4} ?s }",
    "SELECT * { :ann :knows{1,5} :cy }",
    "SELECT * { ?s :age 45 ; :knows{0,2} ?o }",
    "SELECT * { :ann (:knows|:likes){2} ?o }",
    "SELECT * { :ann (:knows|:likes){*} ?o }",
    "SELECT * { :dee ^:knows{1,2}/:age ?a }",
    "SELECT * { :bob (:knows{2})+ ?o }",
    "SELECT * { :bob :town^:town ?o }",
    "SELECT * { :nobody :knows{0,1} ?o }",
    "SELECT DISTINCT ?o { :ann :knows{3,12} ?o }",
    "SELECT * { GRAPH ?g { ?s :visits{1,2} ?o } }",
    # Lists
    "SELECT * { ?s :route ?l . ?l list:member ?m }",
    "SELECT * { ?l list:member ?m }",
    "SELECT * { ?l list:member :york }",
    "SELECT ?s { ?l list:member :hull . ?s :route ?l }",
    "SELECT ?s { ?s :route ?l . ?l list:member :york }",
    "SELECT ?m { :ann :route/rdf:rest ?tail . ?tail list:member ?m }",
    "SELECT * { ?s :route/list:member ?m }",
    "SELECT * { ?s :route/list:member :york }",
    "SELECT * { :cy :route/list:member+ ?m FILTER(!isBlank(?m)) }",
    "SELECT * { ?s :route ?l . ?l list:index (?i ?m) }",
    "SELECT * { ?s :route ?l . ?l list:index (1 ?m) }",
    "SELECT * { ?s :route ?l . ?l list:index (?i :york) }",
    "SELECT * { ?s :route ?l . ?l list:index (2 :york) }",
    "SELECT * { ?l list:index (?i :york) }",
    "SELECT * { ?s :route [ list:length ?n ] }",
    "SELECT * { ?s :route ?l . ?l list:length 3 }",
    "SELECT * { ?l list:length ?n }",
    "SELECT * { :ann list:length ?n }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :route ?l . ?l list:member ?m } }",
    "SELECT * { ?s :route ?l OPTIONAL { ?l list:member ?m FILTER(isIRI(?m)) } }",
    "SELECT * { ?s :route ?l FILTER NOT EXISTS { ?l list:member :bath } }",
    "SELECT * { ?s :route ?l { ?l list:length ?x } UNION { ?l list:index (0 ?x) } }",
    "SELECT * { GRAPH ?g { ?l list:member ?m } }",
    # Containers
    "SELECT * { ?s :shelf ?c . ?c rdfs:member ?m }",
    "SELECT * { ?c rdfs:member ?m }",
    "SELECT * { ?c rdfs:member :a }",
    "SELECT * { :crate rdfs:member :a }",
    "SELECT * { ?s :shelf/rdfs:member ?m }",
    "SELECT * { :bob :shelf/rdfs:member+ ?m }",
    "SELECT * { :dee (:shelf|rdfs:member)* ?m }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :shelf ?c } OPTIONAL { ?c apf:seq ?m } }",
    "SELECT * { ?c apf:bag ?m }",
    # Strings
    "SELECT * { ?s :tags ?all . ?t apf:strSplit (?all ',') }",
    "SELECT * { ?s :tags ?all . 'tea' apf:strSplit (?all ',') }",
    "SELECT * { ?s :age ?a OPTIONAL { ?s :tags ?all } OPTIONAL { ?t apf:strSplit (?all '[, ]+') } }",
    "SELECT * { VALUES ?x { '' ',a' ' a ' 'abc' ',' :iri } VALUES ?by { ',' '' '(b)' } ?t apf:strSplit (?x ?by) }",
    "SELECT * { ?t apf:strSplit (?all ',') . ?s :tags ?all }",
    "SELECT * { ?s :tags ?all FILTER EXISTS { ?t apf:strSplit (?all ',') FILTER(?t = 'jam') } }",
    "SELECT * { ?s :age ?a . ?t apf:concat (?s ' is ' ?a) . ?u apf:str ?s . ?v apf:assign ?a }",
    "SELECT * { VALUES ?i { rdf:type <http://a/1b> <http://a/> 'x' } ?i apf:splitIRI (?ns ?name) }",
    "SELECT * { ?s ?p :york . ?p apf:splitURI ('http://www.w3.org/1999/02/22-rdf-syntax-ns#' ?name) }",
    # Graphs
    "SELECT * { GRAPH arq:UnionGraph { ?s :visits ?o } }",
    "SELECT * { GRAPH arq:UnionGraph { :bob :visits+ ?o } }",
    "SELECT * { GRAPH arq:UnionGraph { ?c :doors ?d ; :seats ?n } }",
    "SELECT * { GRAPH :north { ?s :visits ?o GRAPH arq:DefaultGraph { ?s :age ?a } } }",
    "SELECT * { GRAPH arq:DefaultGraphNode { ?s :age ?a } }",
    "SELECT * FROM arq:UnionGraph { ?s :visits|:age ?o }",
    "SELECT * FROM arq:UnionGraph FROM arq:DefaultGraph { ?s :visits|:age ?o }",
    "SELECT * FROM :north FROM arq:DefaultGraph { ?s :visits|:age ?o }",
    "SELECT * FROM :north { GRAPH arq:DefaultGraph { ?s :visits ?o } }",
    "SELECT * FROM NAMED :north { GRAPH arq:UnionGraph { ?s :visits ?o } }",
    "SELECT * FROM NAMED arq:UnionGraph { GRAPH ?g { ?s :visits ?o } }",
    "SELECT * FROM NAMED :nowhere FROM NAMED :north { GRAPH ?g {} }",
    "ASK FROM NAMED :nowhere { GRAPH :nowhere {} }",
    "ASK { GRAPH :nowhere {} }",
    "SELECT * { GRAPH :nowhere { SELECT (COUNT(*) AS ?n) { ?s ?p ?o } } }",
    "SELECT * { ?s :age ?a GRAPH :nowhere { OPTIONAL { ?s ?p ?o } } }",
    "DESCRIBE :ann",
    "DESCRIBE ?s { ?s :town :leeds }",
    "DESCRIBE :ann FROM :south",
    "DESCRIBE :ann FROM NAMED :north",
    "CONSTRUCT { GRAPH ?g { ?s :saw ?o } ?s a :Traveller } { GRAPH ?g { ?s :visits ?o } }",
    "CONSTRUCT { GRAPH ?t { ?s :has [ :age ?a ] } GRAPH ?unbound { ?s :no 1 } { ?s :yes 1 } } { ?s :town ?t ; :age ?a }",
    "CONSTRUCT WHERE { ?s :age ?a GRAPH ?g { ?s :visits ?o } }",
]  # fmt: skip
IN_ORDER = [
    "SELECT ?m { :ann :route ?l . ?l list:member ?m }",
    "SELECT ?m { :ann :shelf/rdfs:member ?m }",
    "SELECT ?t { :ann :tags ?all . ?t apf:strSplit (?all ',') }",
    "SELECT ?s ?o { VALUES ?s { :cy :ann } LATERAL { SELECT * { ?s :knows ?o } ORDER BY DESC(?o) LIMIT 2 } }",
]


@pytest.fixture(scope="module")
def reference(one_fuseki):
    one_fuseki.hold(DATA)
    return one_fuseki


@pytest.fixture(scope="module")
def client(sites, tmp_path_factory):
    with opened(loaded(tmp_path_factory.mktemp("jena"), DATA, WORKLOAD, sites=sites)) as client:
        yield client


def ask(client, query, **options):
    return client.loop.run(jena_answer(client.engine, PREFIXES + query, **options))


@pytest.mark.parametrize("query", QUERIES)
def test_the_answer_is_fusekis(client, reference, query):
    assert unordered(ask(client, query)) == unordered(reference.answer(PREFIXES + query))


@pytest.mark.parametrize("query", IN_ORDER)
def test_the_order_is_fusekis(client, reference, query):
    assert ask(client, query) == reference.answer(PREFIXES + query)


def test_the_protocol_names_the_union_graph(client, reference):
    query, union = "SELECT * { ?s :visits ?o }", "urn:x-arq:UnionGraph"
    expected = reference.answer(PREFIXES + query, **{"default-graph-uri": union})
    assert unordered(ask(client, query, dataset=Dataset((f"<{union}>",)))) == unordered(expected)
    assert len(expected[1]) == 4


@pytest.mark.parametrize(
    "body",
    [
        "?o :age ?b LATERAL {{ SELECT * {{ ?o :knows ?x . {} :knows ?x }} ORDER BY ?x LIMIT 1 }}",
        "?o :age ?b FILTER EXISTS {{ SELECT * {{ ?o :knows ?x . {} :knows ?x }} LIMIT 1 }}",
        "?s :shelf ?c . ?c rdfs:member ?m . {} :knows ?s",
    ],
)
def test_a_cached_plan_keeps_no_constant_of_another_query(client, reference, body):
    for person in (":ann", ":bob", ":cy", ":dee", ":rex", ":a", ":b"):
        query = f"SELECT * {{ {body.format(person)} }}"
        assert unordered(ask(client, query)) == unordered(reference.answer(PREFIXES + query))


def test_a_cached_plan_keeps_no_deadline_of_another_query(client):
    query = "SELECT * { ?s :age ?n LATERAL { SELECT * { ?s :knows ?o } ORDER BY ?o LIMIT 2 } }"
    first = unordered(ask(client, query))
    time.sleep(2 * MOST_PARSING_SECONDS)
    assert unordered(ask(client, query)) == first


@pytest.mark.parametrize(
    ("pattern", "rows"),
    [
        (":crate rdfs:member ?m", 1),
        ("?l list:member ?m", 0),
        ("GRAPH arq:UnionGraph { ?s ?p ?o }", 0),
        ("SELECT ?t (COUNT(*) AS ?n) { ?s :town ?t } GROUP BY ?t HAVING (?n > 1)", 0),
        ("?s :age ?a LET (?b := ?a) LATERAL { SELECT * { ?s :knows{1,2} ?o } LIMIT 1 }", 3),
    ],
)
def test_without_the_flag_only_the_syntax_is_jenas(client, pattern, rows):
    assert client.rows(f"{PREFIXES} SELECT * {{ {pattern} }}").total() == rows


def test_a_spatial_relation_that_the_data_lacks_is_refused(client):
    with pytest.raises(QueryRefused, match="geo:sfWithin"):
        ask(client, "ASK { ?a <http://www.opengis.net/ont/geosparql#sfWithin> ?b }")


@pytest.mark.parametrize("count", ["{999999999999}", "{80,81}"])
def test_a_path_with_endless_ways_meets_the_deadline(client, count):
    with pytest.raises(QueryTimeout):
        ask(client, f"SELECT (COUNT(*)) {{ :ann :knows{count} ?o }}", timeout=0.2)
