"""Loads onto a real Virtuoso, alone and beside other stores. Its row cap here is 50."""

import asyncio

import pytest
from msgspec.structs import replace

import loader
from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.writing import update
from federator.errors import LimitExceeded, SiteError
from federator.sites.blocking import BlockingClient
from federator.sites.dialects import dialect_of
from federator.sites.dialects.shielding import SHIELD, shield, unshield
from federator.sites.replica import ReplicaClient
from federator.sites.results.marker import Select
from federator.sites.transport.session import Session
from federator.terms import XSD, literal
from loader.adopt.adoption import adopt
from tests.engine import generate
from tests.engine.test_random_queries import Case
from tests.support.loads import holds
from tests.support.reference import PREFIXES, answer, assert_answers_like, expected, one_store
from tests.support.serving import answer_of

LITERALS = """
:a :value 1.23456789012345e0, 0.123456789012345678, 1, true, "INF"^^xsd:double .
:b :value 1.0, 1e0, 01, "P1Y2M"^^xsd:duration, "03:04:05"^^xsd:time, "abc"^^xsd:integer .
:c :value "é日本😀", "é"@fr, "\\"1\\"^^<urn:x>\\n", "-0044-03-15"^^xsd:date, :é, [ :value 2 ] .
:c :value "POINT(1.123456789 2)"^^<http://www.opengis.net/ont/geosparql#wktLiteral> .
:a :knows :a .
:g { :a :knows :b . :a :value 2 } :h { :a :knows :b }
"""
PEOPLE = "".join(
    f":p{n} :knows :p{(n * 7 + 1) % 130}; :city :c{n % 3}; :age {n % 9} . " for n in range(130)
)
WORKLOAD = [f"SELECT * {{ ?a :knows ?b . ?b :city :c{n} }}" for n in (0, 0, 1)]
QUERIES = [
    *WORKLOAD,
    "SELECT * { ?a :knows ?b . ?b :city ?c }",
    "SELECT * { ?s ?p ?o }",
    "SELECT ?c { ?a :city ?c }",
    "SELECT DISTINCT ?o { ?s :value ?o }",
    "SELECT ?s { ?s :value 1 }",
    "SELECT ?s { ?s :value true }",
    "SELECT * { ?s :value ?o . ?t :value ?o }",
    "SELECT * { ?s :value ?o . ?t :age ?o }",
    "SELECT * { ?s :value ?o FILTER(?o > 0) }",
    "SELECT * { ?s :value ?o FILTER(isIRI(?o)) }",
    "SELECT (?n / 2 AS ?half) { :p1 :age ?n }",
    "SELECT ?c (COUNT(*) AS ?n) (SUM(?age) AS ?t) { ?a :city ?c; :age ?age } GROUP BY ?c",
    "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p",
    "SELECT (COUNT(*) AS ?n) { :nobody :city ?c }",
    "SELECT * { { SELECT (COUNT(DISTINCT ?c) AS ?n) { ?x :city ?c } } ?a :age ?n }",
    "SELECT * { ?a :age 3 OPTIONAL { ?a :value ?v } MINUS { ?x :city ?y } }",
    "SELECT * { ?a :age 3 FILTER NOT EXISTS { ?a :city :c1 } }",
    "SELECT * { VALUES ?a { :p1 :nobody } { ?a :city ?x } UNION { ?a :age ?x } }",
    "SELECT * { :p1 :knows+ ?b }",
    "SELECT ?a ?n { ?a :age ?n } ORDER BY DESC(?n) ?a OFFSET 60 LIMIT 5",
    "SELECT (COUNT(*) AS ?n) { SELECT * { ?a :age ?x } OFFSET 100 }",
    "SELECT (COUNT(DISTINCT ?a) AS ?n) (MIN(1) AS ?m) { SELECT * { ?a :age ?x } LIMIT 99 }",
    "SELECT * { GRAPH ?g { ?s ?p ?o } }",
    "SELECT * { ?a :knows ?a . ?s :value ?o }",
    "SELECT ?none (COUNT(*) AS ?n) { ?a :knows ?b . ?b :city :c0 } GROUP BY ?none",
    "ASK { :p1 :city :c1 }",
    "ASK { :p1 :city :c2 }",
]


def load(folder, sites, text, **options):
    (folder / "data.trig").write_text(PREFIXES + text)
    (folder / "workload.txt").write_text("".join(f"{PREFIXES}{query}\n" for query in WORKLOAD))
    loader.load(
        folder / "data.trig",
        workload=folder / "workload.txt",
        sites=sites,
        dir=folder,
        storage=3,
        **options,
    )


@pytest.mark.parametrize("strategy", ["vertical", "horizontal"])
async def test_answers_are_whole_and_exact(virtuoso, virtuoso_site, tmp_path, strategy):
    virtuoso.put("urn:theirs", "<urn:p1> <urn:city> <urn:elsewhere> .")
    load(tmp_path, [virtuoso_site], LITERALS + PEOPLE, strategy=strategy)
    assert Folder(tmp_path).read().patterns
    await assert_answers_like(one_store(LITERALS + PEOPLE), tmp_path, QUERIES)
    assert holds(tmp_path, tmp_path / "data.trig")


async def test_four_kinds_of_store_make_one_federation(
    virtuoso, virtuoso_site, fuseki_sites, oxigraph_sites, tmp_path
):
    oxigraph = oxigraph_sites[2].endpoints[0]
    urls = {f"{s}_url": f"{oxigraph.url}/{s}" for s in ("query", "store")}
    generic = replace(
        oxigraph_sites[2], kind="generic", endpoints=(replace(oxigraph, url="", **urls),)
    )
    sites = [fuseki_sites[0], oxigraph_sites[1], generic, virtuoso_site]
    theirs_only = {"graph": "urn:theirs"}
    theirs = tmp_path / "theirs.nt"
    theirs.write_text("<urn:p1> <urn:city> <urn:elsewhere> .\n")
    for site in sites:
        with BlockingClient(site) as client:
            client.upload("urn:theirs", theirs)

    for _ in range(3):  # the third drops the first
        load(tmp_path, sites, LITERALS + PEOPLE)

    dictionary = Folder(tmp_path).read()
    assert all(site.graphs for site in dictionary.sites.values())
    await assert_answers_like(one_store(LITERALS + PEOPLE), tmp_path, QUERIES)
    for site in sites:
        with BlockingClient(site) as client:
            assert client.count("urn:theirs") == 1
            assert client.count(dictionary.base_graph.replace(":3:", ":1:")) == 0
            client.run(client.replica.send("DELETE", client.replica.url_of("store", theirs_only)))


@pytest.mark.parametrize("seed", [0, 1])
async def test_random_queries(virtuoso_site, tmp_path, seed):
    """Pushed down whole, some of these get extra rows from Virtuoso, and one crashes it."""
    case = Case(seed, [virtuoso_site], tmp_path / "case")
    source = generate.Queries(case.random, case.shapes)
    async with Engine.open(case.folder) as engine:
        assert not await case.wrong_answers(engine, [source.query(n % 4) for n in range(80)])


@pytest.mark.parametrize("rows", [48, 49, 50, 99, 100])
async def test_answers_around_the_row_cap(virtuoso_site, tmp_path, rows):
    text = "".join(f":s{n} :p :o . " for n in range(rows))
    load(tmp_path, [virtuoso_site], text)
    queries = ["SELECT ?s { ?s :p ?o }", "SELECT ?o { ?s :p ?o }"]
    await assert_answers_like(one_store(text), tmp_path, queries)


async def test_pages_count_as_memory(virtuoso_site, tmp_path):
    load(tmp_path, [virtuoso_site], "".join(f':s{n} :p "{n:04000}" . ' for n in range(300)))
    async with Engine.open(tmp_path, EngineOptions(max_memory=1 << 20)) as engine:
        with pytest.raises(LimitExceeded, match="--max-memory"):
            await answer_of(engine, "SELECT * { ?s ?p ?o }")
        assert (await answer_of(engine, "SELECT ?s { ?s ?p ?o }"))[0].count(b'"uri"') == 300
        assert not engine.pool.rows


async def test_writes(virtuoso_site, tmp_path):
    load(tmp_path, [virtuoso_site], PEOPLE)
    store = one_store(PEOPLE)
    async with Engine.open(tmp_path) as engine:
        for change in (
            'INSERT DATA { :a :knows :p0; :value 1.23456789012e0, true, 1, "é" }',
            "DELETE DATA { :a :value 1 }",
            "DELETE { ?a :city :c1 } INSERT { ?a :city :c0 } WHERE { ?a :city :c1; :age 4 }",
        ):
            await update(engine, PREFIXES + change)
            store.update(PREFIXES + change)
    await assert_answers_like(store, tmp_path, QUERIES[:5])


async def test_lost_graphs_are_an_error(virtuoso, virtuoso_site, tmp_path):
    load(tmp_path, [virtuoso_site], PEOPLE)
    virtuoso.drop_graphs("urn:")
    async with Engine.open(tmp_path) as engine:
        for query in ("SELECT * { ?a :age 3 }", "SELECT (COUNT(*) AS ?n) { ?s ?p 3 }"):
            with pytest.raises(SiteError, match="site v: .*lost its graphs"):
                await answer(engine, query)


async def test_an_anytime_answer_is_an_error(virtuoso, virtuoso_site):
    virtuoso.put("urn:big", "".join(f'<urn:s{n}> <urn:p> "{n}" .\n' for n in range(20_000)))
    slow = "SELECT (COUNT(*) AS ?n) { GRAPH <urn:big> { ?a ?p ?b . ?c ?q ?d } "
    slow += "FILTER(MD5(CONCAT(?b, ?d)) < ?b) }"
    hurried = replace(virtuoso_site.endpoints[0], query_url=f"{virtuoso.url}/sparql?timeout=1000")
    async with Session() as session:
        client = ReplicaClient(session, dialect_of(virtuoso_site), hurried)
        with pytest.raises(SiteError, match="anytime"):
            await anext(client.select(Select(("?n",), f"{{ {slow} }}"), None))
    with BlockingClient(virtuoso_site, hurried) as client, pytest.raises(SiteError, match="time"):
        client.select(slow)


async def test_adopted_it_is_the_union_of_the_users_graphs(virtuoso, virtuoso_site, tmp_path):
    both = ':a :knows :b; :name "A"^^xsd:string . '
    first = both + ':a :v 1.23456789012345e0, false, "P1Y2M"^^xsd:duration, "PT5M"^^xsd:duration . '
    second = both + PEOPLE + ':b :name "A"; :home [ :city :c1 ] . '
    virtuoso.put("urn:first", PREFIXES + first)
    virtuoso.put("urn:second", PREFIXES + second)
    await asyncio.to_thread(adopt, [virtuoso_site], dir=tmp_path)
    assert set(Folder(tmp_path).read().named_graphs) == {"<urn:first>", "<urn:second>"}
    store = one_store(f"{first} {second} :first {{ {first} }} :second {{ {second} }}")
    queries = [
        "SELECT * { ?s ?p ?o }",
        "SELECT (COUNT(*) AS ?n) { ?s :knows ?o }",
        "SELECT * { GRAPH ?g { ?s ?p :b } }",
        'SELECT * { ?s :name "A" }',
        "SELECT * { :b :name ?name . ?s :name ?name }",
        "SELECT * { ?s :home ?home . ?home :city ?city }",
    ]
    await assert_answers_like(store, tmp_path, queries)

    virtuoso.put("urn:third", "<urn:x> <urn:knows> <urn:y> .")
    async with Engine.open(tmp_path) as engine:
        store.update("INSERT DATA { <urn:x> <urn:knows> <urn:y> }")
        assert await answer(engine, queries[1]) == expected(store, queries[1])


def test_shielding_touches_datatypes_alone():
    lookalike = literal(f'"01"^^<{XSD}int> "^^<{SHIELD}x>')
    number = literal("01", XSD + "int")
    assert shield(f"<s> <p> {lookalike}, {number} .") == (
        f'<s> <p> {lookalike}, "1"^^<{SHIELD}{XSD}int> .'
    )
    assert unshield(lookalike) == lookalike
    assert unshield(shield(number)) == literal("1", XSD + "int")
