"""Writes through the plug-in, against the same calls on rdflib's own store."""

import pytest
from rdflib import RDF, BNode, Dataset, Graph, Literal, Namespace, URIRef
from rdflib.collection import Collection
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareUpdate

import loader
from federator import FederationStore, InputError, QueryRefused, QuerySyntaxError
from tests.api.conftest import DATA

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:rdflib")
EX = Namespace("http://example.org/")
NS = {"": EX}
SLY = Literal('"} ; DROP ALL ; INSERT DATA { <a> <b> "')


@pytest.fixture(scope="module")
def folder(tmp_path_factory, oxigraph_sites):
    folder = tmp_path_factory.mktemp("writes") / "federation"
    loader.load(DATA, dir=folder, sites=oxigraph_sites)
    return folder


@pytest.fixture(scope="module")
def opened(folder):
    store = FederationStore(folder)
    yield store
    store.close()


@pytest.fixture
def store(opened):
    opened.autocommit = True
    dataset = Dataset(opened)
    dataset.update("DROP ALL")
    dataset.addN(Dataset().parse(DATA).quads())
    return opened


def add_a_list(data):
    head = BNode()
    data.add((EX.cy, EX.likes, head))
    Collection(data.default_graph, head, [EX.rum, Literal(2)]).append(EX.tea)


def remove_while_reading(data):
    graph = data.default_graph
    for triple in graph.triples((None, EX.age, None)):
        graph.remove(triple)


CHANGES = {
    "add": lambda d: d.add((EX.cy, EX.note, SLY)),
    "add to a new graph": lambda d: d.graph(EX.new).add((EX.cy, EX.age, Literal(3))),
    "blank nodes": add_a_list,
    "set": lambda d: d.default_graph.set((EX.ann, EX.age, Literal(32))),
    "parse": lambda d: d.graph(EX.g1).parse(
        data=f"<{EX.a}> <{EX.b}> [ <{EX.c}> 1 ] .", format="ttl"
    ),
    "remove one": lambda d: d.default_graph.remove((EX.ann, EX.age, Literal(31))),
    "remove a pattern": lambda d: d.graph(EX.g1).remove((None, EX.name, None)),
    "remove everywhere": lambda d: d.remove((None, EX.name, None, None)),
    "remove a blank node": lambda d: d.remove((d.value(EX.ann, EX.home), None, None)),
    "remove nothing": lambda d: d.remove((URIRef("relative"), Literal("x"), None)),
    "remove while reading": remove_while_reading,
    "remove a graph": lambda d: d.remove_graph(d.graph(EX.g2)),
    "update": lambda d: d.default_graph.update(
        "DELETE { ?x :age ?a } INSERT { ?x :note ?n } WHERE { ?x :age ?a }",
        initNs=NS,
        initBindings={"x": EX.ann, "n": SLY},
    ),
    "update a named graph": lambda d: d.graph(EX.g1).update(
        prepareUpdate("INSERT { ?x :called ?n } WHERE { ?x :name ?n }", initNs=NS)
    ),
    "insert data in a named graph": lambda d: d.graph(EX.g2).update(
        "INSERT DATA { :a :b :c }", initNs=NS
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_write_does_what_it_does_in_rdflib(store, change):
    ours, theirs = Dataset(store), Dataset().parse(DATA)
    for data in (ours, theirs):
        CHANGES[change](data)
    assert isomorphic(ours.default_graph, theirs.default_graph)
    for name in (EX.g1, EX.g2, EX.new):
        assert isomorphic(Graph(ours.store, name), Graph(theirs.store, name))


def test_a_long_read_goes_on_over_a_write(store):
    graph = Graph(store)
    graph.addN((EX[f"n{n}"], RDF.value, Literal(n), graph) for n in range(9000))
    values = graph.objects(None, RDF.value)
    next(values)
    graph.add((EX.late, RDF.value, Literal(-1)))
    assert len(list(values)) == 8999


def test_without_autocommit_writes_are_one_transaction(store, folder):
    graph, other = Graph(store), Graph(FederationStore(folder))
    store.autocommit = False
    graph.add((EX.a, EX.b, EX.dropped))
    graph.rollback()
    graph.add((EX.a, EX.b, EX.failed))
    graph.update(f"CLEAR GRAPH <{EX.absent}>")
    with pytest.raises(QueryRefused, match="no graph"):
        graph.commit()
    graph.add((EX.a, EX.b, EX.kept))
    assert (EX.a, EX.b, None) not in other
    graph.commit()
    assert list(other.objects(EX.a, EX.b)) == [EX.kept]
    other.close()


def test_bad_writes_change_nothing(store):
    graph = Graph(store)
    size = len(graph)
    with pytest.raises(InputError, match="not an RDF triple"):
        graph.addN([(EX.a, EX.b, EX.c, graph), (Literal(1), EX.b, EX.c, graph)])
    with pytest.raises(InputError, match="absolute IRI"):
        graph.add((EX.a, EX.b, URIRef("relative")))
    with pytest.raises(QuerySyntaxError):
        graph.update("CLEAR ALL ; INSERT")
    assert len(graph) == size
