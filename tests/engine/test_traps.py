"""Kinds of wrong answer that federation engines are known to give."""
# ruff: noqa: E501  (one query a line)

import json

import pytest

import loader
from federator.engine.engine import Engine
from tests.support.answers import comparable, federated, one_store

PREFIX = "PREFIX : <http://example.org/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> "
PREFIX += "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
DATA = """
:oak :planted 1901 ; :neighbour :elm ; :colour "green", "brown" ; :height 3 ; :girth 3 ;
     :plot [ :soil "clay" ] ; :sign "keep\\toff\\n\\"the\\" \\\\roots"@en-GB ; :mass "7"^^xsd:decimal ; :alias "" .
:ash :planted 1950 ; :colour "grey" ; :height 1 ; :girth 8 ;
     :plot [ :soil "loam" ] ; :motto "keep\\toff\\n\\"the\\" \\\\roots"@en-gb ; :yield "7"^^xsd:decimal .
:elm :label "Elm" . :fir :age 12 .
:spring :feeds :brook . :brook :fills :pond . :pond :feeds :spring .
:grove a <http://www.w3.org/1999/02/22-rdf-syntax-ns#Seq> ; rdfs:member :ash ;
       <http://www.w3.org/1999/02/22-rdf-syntax-ns#_1> :oak .
:north { :oak :shades :ash . :ash :shades :fir }
:south { :oak :shades :ash }
"""
TRAPS = {
    "optional with one left row and no match": (1, "SELECT * { :oak :neighbour ?t OPTIONAL { ?t :label ?l ; :age ?a } }"),
    "optional on an unknown predicate": (2, "SELECT * { ?t :planted ?y OPTIONAL { ?t :felled ?z } }"),
    "union with dead branches": (2, "SELECT * { { ?t :felled ?y } UNION { ?t :planted ?y } UNION { ?t :sold ?y } }"),
    "bindings stay out of a nested optional": (1, "SELECT * { :oak :height ?n OPTIONAL { :ash :height ?h OPTIONAL { :ash :girth ?n } } }"),
    "bound on a join variable in a union": (2, "SELECT * { ?t :planted ?y { ?t :sold ?z } UNION { ?t :height ?h FILTER(BOUND(?t)) } }"),
    "filter inside minus": (1, "SELECT * { ?t :height ?n MINUS { ?t :girth ?n FILTER(?n = 3) } }"),
    "a subquery with a limit runs once": (1, "SELECT * { ?t :planted ?y { SELECT ?t { ?t :girth ?g } ORDER BY DESC(?g) LIMIT 1 } }"),
    "a cyclic path over two predicates": (3, "SELECT * { :pond (:feeds|:fills)* ?w }"),
    "a join on escapes and a language tag": (1, "SELECT * { ?a :sign ?text . ?b :motto ?text }"),
    "a join through a blank node": (2, "SELECT ?t ?s { ?t :plot ?p . ?p :soil ?s }"),
    "a blank node is still blank": (2, "SELECT ?t ?p { ?t :plot ?p FILTER(isBlank(?p) && !isIRI(?p)) }"),
    "a blank node has no text": (2, "SELECT ?t ?text { ?t :plot ?p BIND(STR(?p) AS ?text) }"),
    "construct gives a set": (2, "CONSTRUCT { ?t a :Coloured } { ?t :colour ?c }"),
    "projection keeps duplicates": (3, "SELECT ?t { ?t :colour ?c ; :planted ?y }"),
    "a join on a respelled decimal": (1, "SELECT ?a ?b { ?a :mass ?v . ?b :yield ?v }"),
    "fewer rows than the limit": (1, "SELECT * { ?t :neighbour ?n . ?n :label ?l } LIMIT 5"),
    "a variable predicate counts each triple once": (1, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"),
    "an empty string is not unbound": (2, "SELECT * { ?t :planted ?y OPTIONAL { ?t :alias ?a } }"),
    "only the user's graphs show": (2, "SELECT ?g (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } GROUP BY ?g"),
    "a triple in two merged graphs counts once": (2, "SELECT * FROM :north FROM :south { ?a :shades ?b FILTER(?a != ?b) }"),
    "rdfs:member is an ordinary predicate": (1, "SELECT * { :grove rdfs:member ?m }"),
    "describe follows blank nodes": (8, "DESCRIBE :ash"),
    "exists sees the outer row inside a filter": (1, "SELECT * { ?t :height ?h FILTER EXISTS { ?u :height ?k { ?u :girth ?g FILTER(?g < 5 && ?h < 2) } } }"),
}  # fmt: skip


@pytest.fixture(
    scope="module",
    params=[(k, s) for k in ("oxigraph", "fuseki") for s in (None, "vertical", "horizontal")],
    ids=str,
)
def loaded(request, tmp_path_factory):
    kind, strategy = request.param
    folder = tmp_path_factory.mktemp("traps")
    data, log = folder / "data.trig", folder / "log.jsonl"
    data.write_text(PREFIX + DATA)
    log.write_text("".join(json.dumps({"query": PREFIX + q}) + "\n" for _, q in TRAPS.values()))
    loader.load(
        data,
        workload=[log] if strategy else [],
        strategy=strategy or "vertical",
        storage=5,
        dir=folder / "federation",
        sites=request.getfixturevalue(f"{kind}_sites"),
    )
    return folder / "federation", one_store(data)


@pytest.mark.parametrize("trap", TRAPS)
async def test_trap(loaded, trap):
    (folder, reference), (rows, query) = loaded, TRAPS[trap]
    async with Engine.open(folder) as engine:
        answer = await federated(engine, PREFIX + query)
    assert answer.total() == rows
    # Oxigraph reads FROM as a concatenation of the graphs, where the standard says their merge.
    expected = comparable(reference.query(PREFIX + query))
    assert answer == expected if "FROM" not in query else answer.keys() == expected.keys()
