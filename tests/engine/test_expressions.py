"""An expression over rows from several Fusekis has the value that one Fuseki gives it."""

import pytest

import loader
from federator.engine.engine import Engine
from tests.support.answers import federated
from tests.support.serving import answer_of

PREFIX = "PREFIX : <http://example.org/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
SIZE = 12
DATA = PREFIX + "".join(
    f""":n{n} :next :n{(n + 5) % SIZE} ; :score {n}, {n + 1}, {n + 3} ; :word "w{n % 3}" ;
        :born "19{n + 40}"^^xsd:gYear ; :label "l{n}"@en-GB ; :code "c{n}"^^xsd:token ;
        :long {n}.1234567890123456789012 ; :real {n}e0 .\n"""
    for n in range(SIZE)
)
MEANS = "{ SELECT ?s (AVG(?n) AS ?mean) { ?s :score ?n } GROUP BY ?s }"
QUERIES = {
    "above a mean": f"SELECT * {{ {MEANS} ?s :next ?o . ?o :score ?m FILTER(?m > ?mean) }}",
    "a product": f"SELECT * {{ {MEANS} ?s :next/:score ?m BIND(?mean * ?m * 1.1 AS ?x) }}",
    "a quotient": "SELECT * { ?s :score ?n ; :next/:score ?m BIND(?n / ?m AS ?x) }",
    "a hidden error": "SELECT * { ?s :long ?n ; :next/:score ?m BIND(COALESCE(?n + ?m, 0) AS ?x) }",
    "a true error": "SELECT * { ?s :word ?w ; :next/:score ?m BIND(?w * ?m AS ?x) }",
    "a large product": "SELECT * { ?s :score ?n ; :next/:score ?m "
    "BIND(?n * ?m * 9000000000000000000 AS ?x) }",
    "years": "SELECT * { ?s :born ?a ; :next/:born ?b FILTER(xsd:integer(?a) < xsd:integer(?b)) }",
    "look-around": "SELECT * { ?s :word ?v ; :next/:word ?w "
    'FILTER REGEX(CONCAT(?v, ?w), "^(?!w1)") }',
    "tokens": "SELECT * { ?s :code ?a ; :next/:code ?b FILTER(?a < ?b) }",
    "a region": "SELECT * { ?s :label ?a ; :next/:word ?b FILTER(LANG(?a) IN (?b, 'en-GB')) }",
    "truth of a label": "SELECT * { ?s :label ?a ; :next/:label ?b FILTER(IF(?a, ?b, false)) }",
    "a mean in parts": "SELECT (AVG(?n) AS ?x) { ?s :score ?n }",
    "long sums": "SELECT (SUM(?n) AS ?x) (AVG(?n) AS ?y) { ?s :next/:long ?n }",
    "means here": "SELECT ?s (AVG(?n) AS ?x) { ?s :next/:score ?n } GROUP BY ?s",
    "floating": "SELECT ?s (ROUND(SUM(?n)) AS ?x) { ?s :next/(:long|:real) ?n } GROUP BY ?s",
}


def load(folder, sites):
    folder.mkdir(exist_ok=True)
    (folder / "data.ttl").write_text(DATA)
    loader.load(folder / "data.ttl", dir=folder / "f", sites=sites)
    return folder / "f"


@pytest.fixture(scope="module")
def on_one_and_on_three(fuseki_sites, tmp_path_factory):
    folder = tmp_path_factory.mktemp("expressions")
    return load(folder / "one", fuseki_sites[:1]), load(folder / "three", fuseki_sites[1:])


@pytest.mark.parametrize("name", QUERIES)
async def test_the_value_is_that_of_one_fuseki(on_one_and_on_three, name):
    one, three = on_one_and_on_three
    query = PREFIX + QUERIES[name]
    async with Engine.open(one) as engine:
        expected = await federated(engine, query)
        assert sum((await answer_of(engine, query))[1].values()) == 1, "the store did it all"
    async with Engine.open(three) as engine:
        assert expected and await federated(engine, query) == expected
