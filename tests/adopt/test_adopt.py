"""Stores federated as they are."""

import asyncio
import json
from random import Random

import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.errors import InputError, QueryRefused, SiteError
from federator.sites.blocking import BlockingClient
from loader.adopt.adoption import adopt
from tests.engine import generate
from tests.support import answers
from tests.support.loads import run_loader
from tests.support.reference import PREFIXES, answer, assert_answers_like, expected, one_store
from tests.support.serving import serving
from tests.support.stores import Store, wait_for, write_sites_toml

SHARED = ':a :knows :b . :b :knows :c . :a :age 30 . GRAPH :g { :a :likes "tea" } '
FIRST = SHARED + ':a :home _:h . _:h :city :x; :zip "1" . :a :only :first . '
SECOND = SHARED + ':c :knows :a; :home _:h . _:h :city :y; :zip "2" . GRAPH :h { :c :likes 1 } '
QUERIES = [
    "SELECT * { ?s ?p ?o }",
    "SELECT (COUNT(*) AS ?n) { ?s :knows ?o }",
    "SELECT ?s { ?s :knows ?x . ?x :knows ?y }",
    "SELECT (SUM(?age) AS ?total) { ?s :age ?age }",
    "SELECT * { :a :knows+ ?o }",
    "SELECT * { GRAPH ?g { ?s ?p ?o } }",
    "SELECT * FROM :g FROM :h { ?s :likes ?o }",
    "SELECT * { ?s :home ?h . ?h :city ?city; :zip ?zip }",
    "SELECT * { :a :home ?h OPTIONAL { ?h :city ?city } }",
    "SELECT * { ?s :only :first; :home/:city ?city }",
    "SELECT ?h { ?s :home ?h FILTER(isBlank(?h)) FILTER NOT EXISTS { ?h :city :y } }",
]


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("adopted")
    with (
        Store("fuseki", folder / "fuseki", persistent=False) as fuseki,
        Store("oxigraph", folder / "oxigraph", persistent=False) as oxigraph,
    ):
        yield fuseki.site("f"), oxigraph.site("o")


@pytest.fixture
def sites(servers):
    for site, data in zip(servers, (FIRST, SECOND), strict=True):
        update(site, f"DROP ALL; INSERT DATA {{ {data} }}")
    return servers


def update(site, text):
    with BlockingClient(site) as client:
        client.update(PREFIXES + text)


def adopted(sites, folder):
    return asyncio.to_thread(adopt, sites, dir=folder)


async def test_overlap_counts_once_and_blank_nodes_join(sites, tmp_path):
    for site in sites:  # as a loaded federation would leave
        update(site, "INSERT DATA { GRAPH <urn:sparql-federator:graph:f:1:base> { :a :b :c } }")
    dictionary, _ = await adopted(sites, tmp_path)
    assert dictionary.predicates["<urn:knows>"].sites == ("f", "o")
    assert dictionary.predicates["<urn:only>"].sites == ("f",)
    assert dictionary.sites["f"].graphs == {"": 7, "urn:g": 1}
    await assert_answers_like(one_store(FIRST, SECOND), tmp_path, QUERIES)


@pytest.mark.parametrize("seed", range(3))
async def test_random_queries_over_overlapping_stores(sites, tmp_path, seed):
    random, store = Random(seed), ox.Store()
    store.load(generate.graph(random), ox.RdfFormat.TRIG)
    parts = {site: [] for site in sites}
    for quad in sorted(store, key=str):
        statement = f"{quad.triple} ."
        if isinstance(quad.graph_name, ox.NamedNode):
            statement = f"GRAPH {quad.graph_name} {{ {statement} }}"
        holders = sites[:1] if "_:" in statement else random.sample(sites, random.randint(1, 2))
        for site in holders:
            parts[site].append(statement)
    for site, statements in parts.items():
        update(site, f"DROP ALL; INSERT DATA {{ {' '.join(statements)} }}")
    await adopted(sites, tmp_path)
    source = generate.Queries(random, [generate.template(random) for _ in range(3)])
    async with Engine.open(tmp_path) as engine:
        for query, ordered in (source.query(n % 4) for n in range(40)):
            want = answers.comparable(store.query(query), ordered)
            assert await answers.federated(engine, query, ordered) == want, query


async def test_with_unstable_labels_a_blank_node_join_is_on_one_store_or_refused(sites, tmp_path):
    generic = replace(sites[0], kind="generic")  # read as JSON, where Fuseki relabels
    join = "SELECT * { ?s :home ?h . ?h :city ?city }"
    await adopted([generic], tmp_path)
    await assert_answers_like(one_store(FIRST), tmp_path, [join])

    copy = replace(sites[0].endpoints[0], query_url=sites[0].endpoints[0].url + "?copy=2")
    replicated = replace(sites[0], endpoints=(*sites[0].endpoints, copy))
    for site in (generic, replicated):
        await adopted([site, sites[1]], tmp_path)
        async with Engine.open(tmp_path) as engine:
            with pytest.raises(QueryRefused, match="blank nodes of site f"):
                await answer(engine, join)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("INSERT DATA { :c :new 1 }", "the predicate <urn:new>"),
        ("INSERT DATA { :c :only :second }", "the predicate <urn:only>"),
        ("INSERT DATA { :c :likes 2 }", "the predicate <urn:likes>"),
        ("INSERT DATA { GRAPH :new { :c :likes 2 } }", "the graph <urn:new>"),
        ("INSERT DATA { :c :knows [] }", "blank nodes with <urn:knows>"),
        ("DROP GRAPH :h", "lost the graph <urn:h>"),
    ],
)
async def test_a_change_refreshes_the_dictionary(sites, tmp_path, caplog, change, cause):
    await adopted(sites, tmp_path)
    update(sites[1], change)
    store = one_store(FIRST, SECOND)
    store.update(PREFIXES + change)
    with caplog.at_level("INFO", "federator"):
        await assert_answers_like(store, tmp_path, [QUERIES[0], QUERIES[5]])
    assert "site o: refreshing" in caplog.text and cause in caplog.text
    assert (Folder(tmp_path).read().generation, Folder(tmp_path).read().revision) == (1, 1)


async def test_an_emptied_store_is_an_error_until_it_is_adopted_again(sites, tmp_path):
    await adopted(sites, tmp_path)
    update(sites[1], "DROP ALL")
    async with Engine.open(tmp_path) as engine:
        with pytest.raises(SiteError, match="site o: .*lost all of its triples"):
            await answer(engine, QUERIES[0])
        await adopted(None, tmp_path)
        assert await answer(engine, QUERIES[0]) == expected(one_store(FIRST), QUERIES[0])


async def test_more_triples_of_a_known_predicate_are_served_at_once(sites, tmp_path):
    await adopted(sites, tmp_path)
    update(sites[1], "INSERT DATA { :d :knows :a }")
    await assert_answers_like(one_store(FIRST, SECOND, ":d :knows :a ."), tmp_path, QUERIES[:3])
    done = run_loader("verify", "--dir", tmp_path)
    assert done.returncode == 1
    assert "the default graph has 8 triples, not 7" in done.stderr


def test_a_running_server_follows_changes(sites, tmp_path):
    sites_file = write_sites_toml(tmp_path / "sites.toml", sites)
    done = run_loader("adopt", "--sites", sites_file, "--dir", tmp_path, "--json")
    assert [site["predicates"] for site in json.loads(done.stdout)["sites"]] == [7, 6]
    query = "SELECT * { ?s <urn:new> ?o }"
    with serving(tmp_path, "--recheck", "0.1") as server:
        assert server.rows(query) == []
        for number, site in enumerate(sites, 1):
            update(site, f"INSERT DATA {{ :c :new {number} }}")
            wait_for(lambda: len(server.rows(query)) == number)  # noqa: B023
        assert server.health().status_code == 200
        assert run_loader("status", "--dir", tmp_path).returncode == 0


def test_nothing_is_published_when_adoption_fails(sites, tmp_path):
    with pytest.raises(InputError, match="give --sites"):
        adopt(dir=tmp_path)
    other = replace(sites[1].endpoints[0], query_url=f"{sites[1].endpoints[0].url}/query")
    with pytest.raises(SiteError, match="replica .* holds other data"):
        adopt([replace(sites[0], endpoints=(*sites[0].endpoints, other))], dir=tmp_path)
    assert not Folder(tmp_path).dictionary_path.exists()


async def test_an_empty_store_is_said_and_harmless(sites, tmp_path):
    update(sites[0], "DROP ALL")
    _, warnings = await adopted(sites, tmp_path)
    assert warnings == ["site f holds no triples"]
    await assert_answers_like(one_store(SECOND), tmp_path, QUERIES)
