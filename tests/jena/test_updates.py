# ruff: noqa: E501  (one update a line)
import pytest

from federator.errors import FederationError
from tests.jena.support import PREFIXES, jena_answer, unordered
from tests.support.writing import loaded, opened

TRIPLES = """
:ann :age 31 ; :tags "tea,jam" ; :route ( :york :hull ) . :bob :age 45 .
GRAPH :north { :ann :visits :york } GRAPH :south { :ann :visits :bath }
"""
EVERYTHING = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } }"
UPDATES = [
    "INSERT DATA { GRAPH arq:DefaultGraph { :cy :age 18 } }",
    "DELETE WHERE { GRAPH arq:DefaultGraph { ?s :age ?a } }",
    "INSERT { GRAPH ?g { :cy :age 18 } } WHERE { VALUES ?g { arq:DefaultGraph :east } }",
    "INSERT { ?s :saw ?o } WHERE { GRAPH arq:UnionGraph { ?s :visits ?o } }",
    "INSERT { ?s :saw ?o } USING arq:UnionGraph WHERE { ?s :visits ?o }",
    "WITH arq:UnionGraph INSERT { GRAPH :east { ?s :saw ?o } } WHERE { ?s :visits ?o }",
    "WITH arq:DefaultGraph DELETE { ?s :age ?a } WHERE { ?s :age ?a FILTER(?a > 40) }",
    "WITH :north INSERT { ?s :was ?a } WHERE { ?s :visits ?o GRAPH arq:DefaultGraph { ?s :age ?a } }",
    "ADD arq:UnionGraph TO DEFAULT",
    "COPY arq:UnionGraph TO DEFAULT",
    "COPY arq:DefaultGraph TO :north",
    "CLEAR GRAPH arq:DefaultGraph",
    "CLEAR GRAPH :north ; CREATE GRAPH :east",
    "DROP GRAPH :nowhere ; CREATE GRAPH :north",
    "DELETE { ?s :tags ?all } INSERT { ?s :tag ?t } WHERE { ?s :tags ?all . ?t apf:strSplit (?all ',') }",
    "INSERT { ?m :stop ?n } WHERE { ?s :route/list:index (?i ?m) LET (?n := ?i + 1) }",
    "INSERT DATA { :box a rdf:Bag ; rdf:_1 :pin } ; INSERT { ?m :in ?c } WHERE { ?c rdfs:member ?m }",
]


@pytest.fixture(scope="module")
def client(sites, tmp_path_factory):
    with opened(loaded(tmp_path_factory.mktemp("jena"), TRIPLES, sites=sites)) as client:
        yield client


def contents(client):
    return unordered(client.loop.run(jena_answer(client.engine, EVERYTHING)))


@pytest.mark.parametrize("update", UPDATES)
def test_an_update_leaves_what_it_leaves_on_fuseki(client, one_fuseki, update):
    reset = f"{PREFIXES} DROP ALL ; INSERT DATA {{ {TRIPLES} }}"
    for text in (reset, PREFIXES + update):
        one_fuseki.update(text)
        client.update(text, jena=True)
    assert contents(client) == unordered(one_fuseki.answer(EVERYTHING))


@pytest.mark.parametrize(
    "update",
    [
        "INSERT DATA { GRAPH arq:UnionGraph { :a :b :c } }",
        "DROP GRAPH arq:UnionGraph",
        "MOVE arq:UnionGraph TO :east",
        "INSERT { GRAPH ?g { :a :b :c } } WHERE { BIND(arq:UnionGraph AS ?g) }",
    ],
)
def test_the_union_graph_cannot_be_changed(client, update):
    before = contents(client)
    with pytest.raises(FederationError, match="UnionGraph> cannot be changed"):
        client.update(PREFIXES + update, jena=True)
    assert contents(client) == before
