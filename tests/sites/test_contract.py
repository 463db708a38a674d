"""What every kind of store must do, with a stranger's data beside ours that never changes."""

import asyncio
from contextlib import contextmanager
from random import Random

import pyoxigraph as ox
import pytest

import loader
from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import InputError, SiteError
from loader.adapt.adaptation import adapt
from loader.adopt.adoption import adopt
from loader.deploy.checks.inspection import status_of
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.rollback import roll_back
from loader.deploy.upload import graphs
from tests.engine import generate
from tests.engine.test_random_queries import SEEDS, Case
from tests.fragments.support import read
from tests.support.answers import comparable, federated
from tests.support.loads import holds
from tests.support.reference import PREFIXES, assert_answers_like, one_store

LOADABLE = [
    "fuseki",
    "oxigraph",
    "virtuoso",
    "blazegraph",
    "rdf4j",
    "graphdb",
    "neptune",
    "generic",
]
UNNAMED = ':p1 :city :c1; :secret "default" . '
NAMED = ':p1 :city :elsewhere, :c1; :secret "named" . '
# Blazegraph takes the two spellings of é for one, and the last two strings for "x".
TERMS = r"""
:a :value 1.23456789012345e0, 7, true, "2020-01-01T00:00:00.12345+02:00"^^xsd:dateTime .
:a :value "é日本😀"@fr, "\"1\"^^<urn:x>\n~E9~", :é, <urn:e\u0301>, [ :value 7 ] .
:b :value "é", "e\u0301", "x", "x\u0001", "x\u200B" .
<urn:g/é#1> { :a :knows :b . :a :value 2 } :h { :a :knows :b }
"""
PEOPLE = "".join(
    f":p{n} :knows :p{(n * 7 + 1) % 60}; :city :c{n % 3}; :age {n % 9} . " for n in range(60)
)
WORKLOAD = "SELECT * { ?a :knows ?b . ?b :city :c0 }"
QUERIES = [
    WORKLOAD,
    "SELECT * { ?s ?p ?o }",
    "SELECT * { GRAPH ?g { ?s ?p ?o } }",
    "SELECT (COUNT(*) AS ?n) { ?s :value ?o . ?t :value ?o }",
    'SELECT ?s { ?s :value "x" }',
    "SELECT * { ?s :value ?o . ?t :age ?o }",
    "SELECT * { ?a :city :c1 OPTIONAL { ?a :age ?n FILTER(?n > 4) } }",
    "SELECT * { ?a :age ?n OPTIONAL { ?a :knows ?b . ?b :age ?m FILTER(?m > ?n) } }",
    "SELECT ?c (COUNT(*) AS ?n) (SUM(?age) AS ?t) { ?a :city ?c; :age ?age } GROUP BY ?c",
    "SELECT (COUNT(*) AS ?n) { :p1 :city :c1 }",
    "SELECT (COUNT(*) AS ?n) { :nobody :city ?c }",
    "SELECT * { ?a :age 3 FILTER NOT EXISTS { ?a :city :c1 } MINUS { ?a :knows :p22 } }",
    "SELECT * { :p1 :knows+ ?b }",
    "SELECT ?a ?n { ?a :age ?n } ORDER BY DESC(?n) ?a OFFSET 50 LIMIT 5",
    "ASK { :p1 :city :elsewhere }",
]


def with_stranger(store):
    unnamed = f"GRAPH :unnamed {{ {UNNAMED} }}" if store.site.kind == "virtuoso" else UNNAMED
    store.update(f"INSERT DATA {{ {unnamed} GRAPH :theirs {{ {NAMED} }} }}")
    return store


def contents(store):
    """The stranger's quads, with any triple of ours that is in no graph or is a probe."""
    is_ours = 'STRSTARTS(STR(?g), "urn:sparql-federator:graph:") && !CONTAINS(STR(?g), "probe")'
    return store.rows(
        f"""SELECT DISTINCT * {{
            {{ GRAPH ?g {{ ?s ?p ?o }} FILTER(!({is_ours})) FILTER(STRSTARTS(STR(?s), "urn:p")
                || STRSTARTS(STR(?s), "urn:s")) }}
            UNION {{ ?s :secret ?o }}  UNION {{ ?s ?p ?o FILTER(CONTAINS(STR(?s), "probe")) }} }}"""
    )


def load(folder, sites, text=TERMS + PEOPLE):
    folder.mkdir(exist_ok=True)
    (folder / "data.trig").write_text(PREFIXES + text)
    (folder / "workload.rq").write_text(PREFIXES + WORKLOAD)
    options = {"workload": folder / "workload.rq", "sites": sites, "dir": folder, "storage": 3}
    return loader.load(folder / "data.trig", **options)


@pytest.mark.parametrize("kind", LOADABLE)
async def test_a_federations_whole_life_leaves_a_strangers_data_alone(
    empty_store, kind, tmp_path, monkeypatch
):
    store = with_stranger(empty_store(kind))
    before, folder = contents(store), Folder(tmp_path)
    assert len(before) >= 4

    @contextmanager
    def harmless():
        yield
        assert contents(store) == before

    with harmless():
        load(tmp_path, [store.site], PEOPLE)
    with harmless(), monkeypatch.context() as patch, pytest.raises(SiteError, match="broken off"):

        def failing(*_):
            raise SiteError("x", "broken off")

        patch.setattr(graphs, "verified_counts", failing)
        load(tmp_path, [store.site])
    with harmless():
        load(tmp_path, [store.site])
        assert holds(tmp_path, tmp_path / "data.trig")
    reference = one_store(TERMS + PEOPLE)
    await assert_answers_like(reference, tmp_path, QUERIES)
    with harmless():
        assert [roll_back(folder).generation for _ in range(2)] == [1, 2]
    async with Engine.open(tmp_path) as engine:
        assert await engine.health() == {store.site.name: [None]}
        for change in (
            'INSERT DATA { :a :knows :p0; :value 2.5, "ü" . GRAPH :theirs { :a :b :c } }',
            'DELETE DATA { :p1 :city :c1 . :b :value "é" . GRAPH :theirs { :p1 :city :c1 } }',
            "DELETE { ?a :city :c2 } INSERT { ?a :city :c0 } WHERE { ?a :city :c2; :age 5 }",
            "DROP GRAPH :theirs",
        ):
            with harmless():
                await update(engine, PREFIXES + change)
            reference.update(PREFIXES + change)
    with harmless():
        (tmp_path / "other.rq").write_text(PREFIXES + "SELECT * { ?a :knows ?b . ?b :age 3 }")
        await asyncio.to_thread(adapt, dir=tmp_path, workload=tmp_path / "other.rq")
        history.forget_previous(folder, folder.read().generation)
        assert not cleanup.clean(folder).left
        assert not any(site.problem for site in status_of(folder, count=True).sites)
    await assert_answers_like(reference, tmp_path, QUERIES[:5])
    assert not store.rows('SELECT ?g { GRAPH ?g { ?s :age ?o } FILTER(CONTAINS(STR(?g), ":1:")) }')
    async with Engine.open(tmp_path) as engine:
        with harmless():
            await update(engine, "DROP ALL")


@pytest.mark.parametrize("kind", [*LOADABLE, "qlever", "union-fuseki", "union-oxigraph"])
async def test_adopted_it_serves_the_strangers_data_and_none_of_ours(empty_store, kind, tmp_path):
    store = with_stranger(empty_store(kind))
    default = {"fuseki": UNNAMED, "oxigraph": UNNAMED, "union-fuseki": NAMED}
    named = f":theirs {{ {NAMED} }}" + f":unnamed {{ {UNNAMED} }}" * (kind == "virtuoso")
    reference = one_store(default.get(kind, UNNAMED + NAMED) + named)
    queries = [
        *QUERIES[1:3],
        *QUERIES[9:11],
        QUERIES[-1],
        'SELECT ?c { ?s :secret "named"; :city ?c OPTIONAL { ?s :secret ?x FILTER(?c = :c1) } }',
    ]
    await asyncio.to_thread(adopt, [store.site], dir=tmp_path)
    await assert_answers_like(reference, tmp_path, queries)

    # One of these is the stranger's too. The federator notices them by itself.
    ours = ':p1 :city :c1, :ours; :secret "default" . :p2 :city :c1'
    store.update(f"INSERT DATA {{ GRAPH <urn:sparql-federator:graph:f:1:base> {{ {ours} }} }}")
    before = contents(store)
    await assert_answers_like(reference, tmp_path, queries)
    await asyncio.to_thread(adopt, dir=tmp_path)
    await assert_answers_like(reference, tmp_path, queries)
    if kind not in ("neptune", "qlever"):  # a source has no `kind`, and these show none
        assert len(read(tmp_path, store.query_url)[0]) == len(reference)
    assert contents(store) == before


@pytest.mark.parametrize("kind", ["blazegraph", "rdf4j"])
@pytest.mark.parametrize("seed", SEEDS[::4])
async def test_random_queries(empty_store, kind, seed, tmp_path):
    case = Case(seed, [empty_store(kind, name).site for name in "ab"], tmp_path / "case")
    source = generate.Queries(case.random, case.shapes)
    async with Engine.open(case.folder) as engine:
        assert not await case.wrong_answers(engine, [source.query(n % 4) for n in range(40)])


@pytest.mark.parametrize("kind", ["blazegraph", "rdf4j"])
@pytest.mark.parametrize("seed", SEEDS[::8])
async def test_random_queries_on_an_adopted_union(empty_store, kind, seed, tmp_path):
    random, reference, store = Random(seed), ox.Store(), empty_store(kind)
    reference.load(generate.graph(random), ox.RdfFormat.TRIG)
    statements = [
        f"GRAPH {quad.graph_name} {{ {quad.triple} }}"
        if isinstance(quad.graph_name, ox.NamedNode)
        else f"{quad.triple} ."
        for quad in sorted(reference, key=str)
    ]
    store.update(f"INSERT DATA {{ {' '.join(statements)} }}")
    reference.update("INSERT { ?s ?p ?o } WHERE { GRAPH ?g { ?s ?p ?o } }")
    load(tmp_path / "loaded", [store.site], PEOPLE)
    await asyncio.to_thread(adopt, [store.site], dir=tmp_path)
    source = generate.Queries(random, [generate.template(random) for _ in range(3)])
    async with Engine.open(tmp_path) as engine:
        for query, ordered in (source.query(n % 4) for n in range(30)):
            want = comparable(reference.query(query), ordered, False)
            assert await federated(engine, query, ordered, False) == want, query


def test_qlever_is_only_adopted(empty_store, tmp_path):
    with pytest.raises(InputError, match="QLever cannot be loaded"):
        load(tmp_path, [empty_store("qlever").site])


async def test_a_wrong_signature_is_named_without_the_token(empty_store, tmp_path, monkeypatch):
    site = empty_store("neptune").site
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "a-session-token")
    with pytest.raises(SiteError, match="403.*signature does not match") as caught:
        load(tmp_path, [site])
    assert "a-session-token" not in str(caught.value)
