"""Counts come from the dictionary while it is exact, and are right after any write."""

import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from tests.support.writing import PREFIX, bag, loaded, opened

DATA = ":a a :C ; :p 1 . :b a :C , :D ; :p 2 . :g { :a :q 3 }"
QUERIES = [
    "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
    "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p",
    "SELECT DISTINCT ?p { ?s ?p ?o }",
    "SELECT ?c (COUNT(?s) AS ?n) { ?s a ?c } GROUP BY ?c",
    "SELECT (COUNT(*) AS ?n) { ?s a :D }",
    "SELECT DISTINCT ?c { ?s a ?c }",
]
# Each with whether all counts are still known after it.
WRITES = [
    ("INSERT DATA { :c a :C ; :r 1 . :a :p 1 , 01 }", True),
    ("DELETE DATA { :b a :D . :b :p 9 }", True),
    ("DELETE DATA { :a a :C } ; INSERT DATA { :a a :E }", False),
    ("DELETE WHERE { ?s a :E }", True),
    ("INSERT DATA { GRAPH :g { :d a :C } }", False),
    ("INSERT { :z :total ?n } WHERE { SELECT (COUNT(*) AS ?n) { ?s ?p ?o } }", False),
]


def test_counts_follow_writes(oxigraph_sites, tmp_path):
    reference = ox.Store()
    reference.load(PREFIX + DATA, ox.RdfFormat.TRIG)
    with opened(loaded(tmp_path, DATA, sites=oxigraph_sites)) as client:

        def requests():
            return sum(traffic.requests for traffic in client.engine.traffic.values())

        for write, is_known in [("DELETE DATA { :z :p 0 }", True), *WRITES]:
            client.update(write)
            reference.update(PREFIX + write)
            before = requests()
            for query in QUERIES:
                assert client.rows(query) == bag(reference.query(PREFIX + query)), (write, query)
            assert (requests() == before) == is_known, write
        total = "SELECT ?n { :z :total ?n }"
        assert client.rows(total) == bag(reference.query(PREFIX + total))


def test_no_rows_make_no_group_on_a_store_that_is_sent_no_filter(oxigraph_sites, tmp_path):
    sites = [replace(site, kind="generic", endpoints=(generic(site),)) for site in oxigraph_sites]
    with opened(loaded(tmp_path, DATA, sites=sites[:2])) as client:
        assert not client.rows("SELECT ?c (COUNT(*) AS ?n) { ?s :p 7 } GROUP BY ?c")


def generic(site):
    (endpoint,) = site.endpoints
    urls = {f"{name}_url": f"{endpoint.url}/{name}" for name in ("query", "update", "store")}
    return replace(endpoint, **urls)


@pytest.mark.parametrize(
    ("query", "is_known"),
    [
        ("SELECT (COUNT(DISTINCT ?o) AS ?n) (COUNT(*) AS ?all) { ?s :name ?o }", True),
        ("SELECT (COUNT(DISTINCT ?s) AS ?n) (COUNT(DISTINCT ?p) AS ?m) { ?s ?p ?o }", True),
        ("SELECT ?p (COUNT(DISTINCT ?s) AS ?n) (COUNT(?o) AS ?m) { ?s ?p ?o } GROUP BY ?p", True),
        ("SELECT (COUNT(DISTINCT ?o) AS ?n) { ?s :size ?o }", False),  # 1 and 01 are one term
        ("SELECT (COUNT(DISTINCT ?o) AS ?n) { ?s ?p ?o }", False),
        ("SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s :name 'x' }", False),
    ],
)
def test_distinct_counts_are_known_until_a_write(oxigraph_sites, tmp_path, query, is_known):
    data = ":a :name 'x', 'y' ; :size 1 . :b :name 'x', 'x'@en ; :size 01 . :c :size 2 ."
    reference = ox.Store()
    reference.load(PREFIX + data, ox.RdfFormat.TRIG)
    with opened(loaded(tmp_path, data, sites=oxigraph_sites)) as client:
        assert client.rows(query) == bag(reference.query(PREFIX + query))
        assert is_known != any(traffic.requests for traffic in client.engine.traffic.values())
        # It leaves the number of triples as it was.
        write = "DELETE DATA { :a :name 'y' } ; INSERT DATA { :d :name 'x' }"
        client.update(write)
        reference.update(PREFIX + write)
        assert client.rows(query) == bag(reference.query(PREFIX + query))
