"""The answer cache gives what running the query would give, whoever changes the data."""

import json
from random import Random

import pytest
import requests

import loader
from federator.catalog.folder import Folder
from federator.engine.dependencies import dependencies
from federator.errors import QueryRefused
from federator.sparql.parser import parse_query
from loader.adopt.adoption import adopt
from loader.deploy.generations.rollback import roll_back
from tests.engine import generate
from tests.support.answers import comparable, parsed
from tests.support.loads import people
from tests.support.serving import serving
from tests.support.stores import Store
from tests.support.writing import PREFIX, loaded, opened, post_update, writable

FRESH = {"Cache-Control": "no-cache"}
DATA = ':a :p :b ; :q 1 . :b :p :c ; :r [ :q 2 ] . :g { :a :n "named" }'


@pytest.fixture(scope="module")
def folder(tmp_path_factory, oxigraph_sites):
    return loaded(tmp_path_factory.mktemp("cache"), DATA, sites=oxigraph_sites[:2])


@pytest.fixture(scope="module")
def cached(folder):
    with writable(folder) as server:
        yield server


def ask(server, query, **options):
    """The response, and what the cache did."""
    before = server.metrics()
    response = server.post(PREFIX + query, **options)
    changed = [name for name, value in server.metrics().items() if value != before.get(name)]
    (result,) = [name.split()[1] for name in changed if name.startswith("answer_cache_total")]
    assert result != "hit" or not any(name.startswith("site_requests") for name in changed)
    return response, result


def test_only_a_write_to_its_predicates_outdates_an_answer(cached, folder):
    query = "SELECT * { ?s :p ?o }"
    assert [ask(cached, query)[1] for _ in range(2)] == ["miss", "hit"]
    for unrelated in (":a :q 5", ":a :brandNew 1", "GRAPH :h { :a :q 1 }"):
        assert post_update(cached, f"INSERT DATA {{ {unrelated} }}").ok
        assert ask(cached, query)[1] == "hit"
    with opened(folder) as other_process:
        with pytest.raises(QueryRefused):  # undone, after it has reached the sites
            other_process.update(
                "INSERT DATA { :x :p :y }; DELETE WHERE { ?s :p 0 }; CLEAR GRAPH :no"
            )
        assert ask(cached, query)[1] == "hit"
        other_process.update("INSERT DATA { :c :p :d }")
    response, result = ask(cached, query)
    assert (result, len(response.json()["results"]["bindings"])) == ("miss", 3)


@pytest.mark.parametrize(
    ("query", "update"),
    [
        ("SELECT * { :a ?p ?o }", "INSERT DATA { :a :u1 1 }"),
        ("SELECT * { :a !:p ?o }", "INSERT DATA { :a :u2 2 }"),
        ("SELECT * { ?s :p* ?o }", "INSERT DATA { :u3 :u3 :u3 }"),
        ("SELECT * { ?s :p? ?o }", "INSERT DATA { :u4 :u4 :u4 }"),
        ("SELECT * { ?s ^:p/(:x|:u5)+ ?o }", "INSERT DATA { :a :u5 5 }"),
        ("DESCRIBE :b", "INSERT { ?blank :u6 6 } WHERE { :b :r ?blank }"),
        ("SELECT * { GRAPH ?g {} }", "CREATE GRAPH :u7"),
        ("ASK { GRAPH :u8 {} }", "INSERT DATA { GRAPH :u8 { :a :u8 8 } }"),
        ("SELECT * FROM :g { ?s :n ?o }", "MOVE :g TO :u9"),
        ("ASK { FILTER NOT EXISTS { :a :u10 ?o } }", "INSERT DATA { :a :u10 10 }"),
        ("SELECT (COUNT(*) AS ?n) { ?s :q ?o }", "INSERT DATA { :z :q 11 }"),
    ],
)
def test_an_answer_follows_all_that_it_can_depend_on(cached, query, update):
    before, _ = ask(cached, query)
    assert ask(cached, query)[1] == "hit"
    assert post_update(cached, update).ok
    after, fresh = (cached.post(PREFIX + query, headers=headers) for headers in ({}, FRESH))
    assert comparable(parsed(after.content)) == comparable(parsed(fresh.content))
    assert comparable(parsed(after.content)) != comparable(parsed(before.content))


@pytest.mark.parametrize(
    "pattern",
    [
        *(f"BIND({name}() AS ?x)" for name in ("NOW", "RAND", "UUID", "STRUUID", "BNODE")),
        "BIND(<http://jena.apache.org/ARQ/function#now>() AS ?x)",
        "?s :p ?o LATERAL { BIND(RAND() AS ?x) }",
        "{ SELECT (SUM(RAND()) AS ?x) {} }",
        "{ SELECT * { ?s :p ?o } ORDER BY RAND() LIMIT 1 }",
        "FILTER EXISTS { OPTIONAL { ?s :p ?o FILTER(?o < NOW()) } }",
        "FILTER EXISTS { SERVICE SILENT <urn:x:elsewhere> {} }",
    ],
)
def test_what_changes_by_itself_has_no_dependencies(pattern):
    assert dependencies(parse_query(f"{PREFIX} ASK {{ {pattern} }}")) is None


def test_a_property_function_depends_on_the_predicates_that_it_reads(cached):
    def members():
        query = PREFIX + "SELECT * { :bag <http://www.w3.org/2000/01/rdf-schema#member> ?m }"
        return len(
            requests.post(f"{cached.root}/ds", {"query": query}).json()["results"]["bindings"]
        )

    rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
    for number in (1, 2):
        assert post_update(
            cached, f"INSERT DATA {{ :bag a <{rdf}Bag> ; <{rdf}_{number}> {number} }}"
        ).ok
        assert members() == members() == number


def test_what_is_skipped(cached):
    answers = [ask(cached, "SELECT (RAND() AS ?x) {}") for _ in range(2)]
    assert [(result, "ETag" in each.headers) for each, result in answers] == [("skip", False)] * 2
    query = "ASK { :a :p :b }"
    assert ask(cached, query, headers={"Cache-Control": "no-store"})[1] == "skip"
    assert ask(cached, query)[1] == "miss"
    for headers in (FRESH, {"Cache-Control": "max-age=0, No-Cache"}, {"Pragma": "no-cache"}):
        assert ask(cached, query, headers=headers)[1] == "skip"


def test_each_format_and_dataset_has_its_own_answer(cached):
    query = "SELECT ?o { :b :p ?o }"
    for _ in range(2):
        assert ask(cached, query)[0].json()["results"]["bindings"]
        assert ask(cached, query, headers={"Accept": "text/csv"})[0].text.split() == [
            "o",
            "urn:x:c",
        ]
        assert ask(cached, query, params={"format": "tsv"})[0].text.split() == ["?o", "<urn:x:c>"]
        elsewhere, _ = ask(cached, query, params={"default-graph-uri": "urn:x:none"})
        assert not elsewhere.json()["results"]["bindings"]


def test_an_etag_holds_in_another_process_until_the_data_changes(cached, folder):
    def get(server, tag=""):
        query, headers = {"query": PREFIX + "SELECT * { ?s :e ?o }"}, {"If-None-Match": tag}
        return requests.get(server.url, query, headers=headers, timeout=60)

    tag = get(cached).headers["ETag"]
    with serving(folder) as other:
        for server in (cached, other):
            same = get(server, f'"another", {tag}')
            assert (same.status_code, same.content, same.headers["ETag"]) == (304, b"", tag)
        assert post_update(cached, "INSERT DATA { :a :e 1 }").ok
        for server in (cached, other):
            assert len(get(server, tag).json()["results"]["bindings"]) == 1


def test_loads_rollbacks_and_the_memory_limit(tmp_path, oxigraph_sites):
    def load(version):
        data = people(tmp_path, version, count=12_000)
        loader.load(data, dir=tmp_path / "f", sites=oxigraph_sites[:2])

    def name():
        return server.rows("SELECT * { <urn:p1> <urn:name> ?n }")[0]["n"]["value"]

    load(1)
    with serving(tmp_path / "f", "--answer-cache-size", "32MB") as server:
        assert name() == name() == "name 1 of 1"
        load(2)
        assert name() == "name 1 of 2"
        roll_back(Folder(tmp_path / "f"))
        assert name() == "name 1 of 1"

        streamed = "SELECT * { ?s <urn:name> ?o }"
        for headers in ({"Accept-Encoding": "gzip"}, {"Accept-Encoding": "identity"}):
            (first, _), (second, result) = (ask(server, streamed, headers=headers) for _ in "12")
            assert first.headers["Transfer-Encoding"] == "chunked"
            assert (result, second.content) == ("hit", first.content)
        too_large = "SELECT * { ?s <urn:name> ?o VALUES ?twice { 1 2 } }"
        assert [ask(server, too_large, headers=headers)[1] for _ in "12"] == ["miss", "miss"]
        for number in range(40):
            assert server.post(f"ASK {{}} # {number} {' ' * 500_000}").ok
        assert 30e6 < server.metrics()["answer_cache_bytes"] <= 32e6
        assert ask(server, streamed, headers=headers)[1] == "miss"


def test_adopted_stores_are_always_asked(tmp_path):
    def insert(number):
        update = {"update": f"INSERT DATA {{ <urn:x:a> <urn:x:p> {number} }}"}
        assert requests.post(f"{store.endpoint().url}/update", update, timeout=60).ok

    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        insert(0)
        adopt([store.site("s0")], dir=tmp_path / "f")
        with serving(tmp_path / "f") as server:
            for number in (1, 2):
                assert len(server.rows(PREFIX + "SELECT * { :a :p ?o }")) == number
                insert(number)


def random_update(random):
    choice, graph = random.choice, f"<http://example.org/g#{random.randint(1, 3)}>"
    link, node = choice([*generate.LINKS, ":absent", ":other"]), choice([*generate.NODES, ":new"])
    triple = f"{node} {link} {choice(generate.NODES)}"
    return generate.PREFIX + choice(
        [
            *[f"INSERT DATA {{ {triple} }}", f"DELETE WHERE {{ {node} {link} ?o }}"] * 3,
            f"INSERT DATA {{ GRAPH {graph} {{ {triple} }} }}",
            f"INSERT DATA {{ {node} :w {random.randint(1, 9)} }}",
            f"DELETE {{ {node} {link} ?o }} INSERT {{ ?o :p {node} }} WHERE {{ {node} {link} ?o }}",
            f"DROP SILENT GRAPH {graph}",
            f"CREATE SILENT GRAPH {graph}",
        ]
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_random_queries_and_writes_give_the_same_with_and_without(seed, tmp_path, oxigraph_sites):
    random = Random(seed)
    shapes = [generate.template(random) for _ in range(2)]
    (data := tmp_path / "data.trig").write_text(generate.graph(random))
    lines = [json.dumps({"query": query}) for query in generate.workload(random, shapes)]
    (workload := tmp_path / "workload.jsonl").write_text("\n".join(lines))
    folder = tmp_path / "f"
    loader.load(data, workload=workload, dir=folder, sites=oxigraph_sites[:3], storage=5)
    queries = [generate.Queries(random, shapes).query(n % 2)[0] for n in range(16)]
    queries += [generate.PREFIX + each for each in ("DESCRIBE :n1", "SELECT * { GRAPH ?g {} }")]
    previous, changes = {}, 0
    with (
        writable(folder, "--workers", "2") as server,
        serving(folder, "--no-answer-cache") as plain,
        opened(folder) as other_process,
    ):
        for _ in range(15):
            for query in queries:
                ours, theirs = (comparable(parsed(s.post(query).content)) for s in (server, plain))
                assert ours == theirs, query
                changes += previous.get(query, ours) != ours
                previous[query] = ours
            if random.random() < 0.5:
                other_process.update(random_update(random))
            else:
                assert post_update(server, random_update(random)).ok
        assert changes > 5 and server.metrics()["answer_cache_total hit"] > 30
        assert not any("answer_cache_total" in name for name in plain.metrics())
