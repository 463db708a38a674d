"""The plug-in against rdflib's own store and evaluator, on the same data."""

from collections import Counter
from itertools import product

import pytest
from rdflib import RDF, BNode, Dataset, Graph, Literal, Namespace, URIRef
from rdflib.collection import Collection
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareQuery

from federator import FederationError, FederationStore, QueryRefused
from tests.api.conftest import DATA

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:rdflib")
EX = Namespace("http://example.org/")


@pytest.fixture(scope="module")
def graph(api_folder):
    opened = Graph(store="SPARQLFederator")
    opened.open(str(api_folder))
    yield opened
    opened.close()


@pytest.fixture(scope="module")
def reference():
    return Dataset().parse(DATA)


@pytest.mark.parametrize(
    ("query", "bindings"),
    [
        ("SELECT * { ?x :knows ?y . ?y :name ?n }", {}),
        ("SELECT * { ?x :knows ?y . ?y :name ?n }", {"x": EX.bob}),
        ("SELECT ?x { ?x :age 31 }", {"x": EX.ann}),
        ("SELECT ?x { ?x :age 31 }", {"x": EX.bob}),
        ("SELECT ?x { ?x :name ?n }", {"n": Literal("")}),
        (
            "SELECT ?x ?least { ?x :age ?a FILTER(BOUND(?least) && ?a > ?least) }",
            {"least": Literal(0)},
        ),
        ("SELECT ?x ?y { ?x :age [] OPTIONAL { ?x :knows ?y } }", {"y": EX.bob}),
        ("SELECT ?n { ?x :name ?n MINUS { ?x :banned true } }", {"x": EX.cy}),
        ("SELECT ?n { ?x :name ?n MINUS { ?x :banned true } }", {"x": EX.bob}),
        ("SELECT ?x { ?x :age [] FILTER NOT EXISTS { ?x :knows ?y } }", {"y": EX.bob}),
        ("SELECT ?x (COUNT(*) AS ?n) { ?x :knows [] } GROUP BY ?x", {"x": EX.ann}),
        ("SELECT ?x (COUNT(*) AS ?n) { ?x :knows [] } GROUP BY ?x", {"x": EX.cy}),
        ("SELECT ?a { { SELECT ?x ?a { ?x :age ?a } } }", {"x": EX.ann}),
        ("SELECT ?y { ?x :knows+ ?y }", {"x": EX.ann}),
        ("SELECT ?a { VALUES ?x { :ann :cy } ?x :age ?a }", {"x": EX.ann}),
        ("SELECT ?a { VALUES ?x { :ann :cy } ?x :age ?a }", {"x": EX.bob}),
        ("SELECT ?x { ?x ?p ?o }", {"p": Literal("name")}),
        ("SELECT ?p { ?x ?p ?o }", {"x": Literal("Ann")}),
        ("ASK { ?x :knows ?y }", {"x": EX.cy}),
        ("CONSTRUCT { ?y :knownBy ?x } { ?x :knows ?y }", {"y": EX.cy}),
    ],
)
def test_queries_agree_with_rdflib(graph, reference, query, bindings):
    ours, theirs = (
        each.query(query, initNs={"": EX}, initBindings=bindings)
        for each in (graph, reference.default_graph)
    )
    if ours.type == "SELECT":
        assert set(ours.vars) == set(theirs.vars)
        ours, theirs = (
            [frozenset(row.asdict().items()) for row in each] for each in (ours, theirs)
        )
    assert Counter(ours) == Counter(theirs)


def test_prepared_queries_and_bound_prefixes(graph):
    prepared = prepareQuery("SELECT ?a { ?x e:age ?a }", initNs={"e": EX})
    assert list(graph.query(prepared, initBindings={"x": EX.ann})) == [(Literal(31),)]
    graph.bind("mine", EX)
    assert graph.query("ASK { mine:bob mine:likes/rdf:first mine:tea }").askAnswer


def test_triples_and_len(graph, reference):
    expected = reference.default_graph
    assert len(graph) == len(expected)
    assert isomorphic(Graph().parse(data=graph.serialize()), expected)
    for pattern in product((None, EX.bob), (EX.age, EX.name), (None, Literal(0), Literal(""))):
        assert set(graph.triples(pattern)) == set(expected.triples(pattern))
    assert (URIRef("relative"), None, None) not in graph
    assert (BNode("not-ours"), None, None) not in graph


def test_blank_nodes_can_be_followed(graph):
    home = graph.value(EX.ann, EX.home)
    assert graph.value(home, EX.street) == Literal('1 "Quay"\tLane')
    assert graph.value(graph.value(home, EX.near), EX.street) == Literal("Mill")
    assert graph.value(None, EX.home, home) == EX.ann
    assert list(Collection(graph, graph.value(EX.bob, EX.likes))) == [EX.tea, EX.jam]
    assert set(graph.objects(EX.bob, EX.likes / (RDF.rest * "*") / RDF.first)) == {EX.tea, EX.jam}


def test_named_graphs(graph, reference):
    for name in (EX.g1, EX.g2, EX.absent):
        named, expected = Graph(graph.store, name), Graph(reference.store, name)
        assert (set(named), len(named)) == (set(expected), len(expected))
        assert set(named.query("SELECT ?s ?p ?o { ?s ?p ?o }")) == set(expected)


@pytest.mark.parametrize("union", [False, True])
def test_datasets(graph, reference, union):
    def observed(store):
        dataset = Dataset(store, default_union=union)
        return (
            len(dataset),
            {each.identifier for each in dataset.graphs()},
            {each.identifier for each in store.contexts((EX.dee, EX.name, Literal("Dee")))},
            Counter(dataset.quads((None, EX.name, None, None))),
            Counter(dataset.triples((None, EX.name, None))),
            Counter(dataset.query(f"SELECT ?n {{ ?x <{EX.name}> ?n }}")),
            Counter(dataset.query(f"SELECT ?g ?n {{ GRAPH ?g {{ ?x <{EX.name}> ?n }} }}")),
        )

    assert observed(graph.store) == observed(reference.store)


def test_writes_are_refused_by_a_read_only_store(api_folder):
    graph, triple = Graph(FederationStore(api_folder, read_only=True)), (EX.a, EX.b, EX.c)
    for write in (graph.add, graph.remove, lambda _: graph.update("CLEAR ALL")):
        with pytest.raises(QueryRefused, match="read-only"):
            write(triple)
    graph.close()


def test_a_store_that_is_not_open_says_so():
    with pytest.raises(FederationError, match="not open"):
        len(Graph(FederationStore()))
