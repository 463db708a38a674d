"""Orders that the standard leaves open, but that one store keeps and programs rely on."""

from random import Random

import pytest

import loader
from federator.catalog.literals import value_key
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.sites.blocking import BlockingClient
from federator.sparql.parser import parse_query
from federator.sparql.writer import write_query
from tests.support.answers import federated
from tests.support.stores import started

PREFIX = "PREFIX : <http://example.org/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
SIZE = 90
LABELS = ['"a"@fr', '"b"@en', '"c"', '"d"@de', '"e"', '"a"@en', "5", "2.5", "true", '"q"^^:own']
DATES = [
    *(f'"{year}"^^xsd:gYear' for year in ("1999", "2005", "2030")),
    *(f'"{day}"^^xsd:date' for day in ("2019-01-01", "2020-02-01", "2021-06-01")),
    *(f'"2020-{rest}"^^xsd:dateTime' for rest in ("01-01T10:00:00Z", "03-01T10:00:00")),
    '"2020-05"^^xsd:gYearMonth',
]
AWKWARD = [
    *(":n1", "false", '"NaN"^^xsd:double', "2.777777777777777777777778", '"x"^^xsd:integer'),
    *('"-0044"^^xsd:gYear', '"1987+02:00"^^xsd:gYear', '"1950"^^xsd:date', '"soon"^^xsd:date'),
    *(f'"2022-01-01T{time}"^^xsd:dateTime' for time in ("12:00:00+09:00", "08:00:00", "05:00:00Z")),
    *('"P10D"^^xsd:duration', '"P2D"^^xsd:dayTimeDuration', '"10:00:00"^^xsd:time'),
]


def load(folder, sites):
    lines = [
        f':n{n} a :C{n % 2} ; :rank {n} ; :word "w{n % 3}" ; :next :n{(n + 7) % SIZE} .'
        for n in range(SIZE)
    ]
    lines += [f":n{n} :label {label} ." for n, label in enumerate(LABELS)]
    lines += [f":n{n} :date {day} ." for n, day in enumerate(DATES)]
    (folder / "data.ttl").write_text(PREFIX + "\n".join(lines))
    loader.load(folder / "data.ttl", dir=folder / "f", sites=sites)
    return folder / "f"


@pytest.fixture(scope="module")
def on_oxigraph(oxigraph_sites, tmp_path_factory):
    return load(tmp_path_factory.mktemp("order"), oxigraph_sites)


@pytest.fixture(scope="module")
def on_fuseki(fuseki_sites, tmp_path_factory):
    return load(tmp_path_factory.mktemp("order"), fuseki_sites)


async def column(engine, query):
    return [row[0][1] for row in await federated(engine, PREFIX + query, ordered=True)]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?s { ?s :rank ?n }",
        "SELECT ?s { ?s a ?c } ORDER BY ?c",
        "SELECT ?s { ?s a ?c ; :next ?x . ?x :rank ?n }",
    ],
)
async def test_pages_hold_every_row_once(on_oxigraph, query):
    async with Engine.open(on_oxigraph) as engine:
        pages = [await column(engine, f"{query} LIMIT 9 OFFSET {n}") for n in range(0, SIZE, 9)]
    assert len({subject for page in pages for subject in page}) == SIZE


async def test_an_ordered_subquery_keeps_its_order(on_oxigraph):
    first = "{ SELECT * { ?s :rank ?n ; :word ?w } ORDER BY (?n != 6) DESC(?n) LIMIT 4 }"
    async with Engine.open(on_oxigraph) as engine:
        words = await column(engine, f"SELECT (GROUP_CONCAT(?w) AS ?all) {{ {first} }}")
        joined = await column(engine, f"SELECT ?s {{ {first} OPTIONAL {{ ?s :next :n5 }} }}")
    assert words == ['"w0 w2 w1 w0"']
    assert joined == [f"<http://example.org/n{n}>" for n in (6, 89, 88, 87)]


async def pages_of_one(folder, predicate, count, direction):
    query = f"SELECT ?l {{ ?s {predicate} ?l }} ORDER BY {direction}(?l) LIMIT 1 OFFSET "
    async with Engine.open(folder) as engine:
        return [(await column(engine, f"{query}{n}"))[0] for n in range(count)]


def sorted_by(site, terms, direction):
    query = f"{PREFIX}SELECT ?l {{ VALUES ?l {{ {' '.join(terms)} }} }} ORDER BY {direction}(?l)"
    expanded = write_query(parse_query(query))
    return [value_key(row["l"]) for row in BlockingClient(site).select(expanded)]


@pytest.mark.parametrize("direction", ["ASC", "DESC"])
async def test_mixed_literals_are_ordered_as_by_fuseki(on_fuseki, fuseki_sites, direction):
    expected = sorted_by(fuseki_sites[0], LABELS + DATES, direction)
    assert await pages_of_one(on_fuseki, ":label|:date", len(expected), direction) == expected


@pytest.mark.parametrize("direction", ["ASC", "DESC"])
async def test_mixed_dates_are_ordered_as_by_oxigraph(on_oxigraph, oxigraph_sites, direction):
    expected = sorted_by(oxigraph_sites[0], DATES, direction)
    assert await pages_of_one(on_oxigraph, ":date", len(DATES), direction) == expected


@pytest.mark.parametrize("kinds", [["oxigraph"], ["oxigraph"] * 3, ["oxigraph", "fuseki"]], ids=str)
async def test_any_mix_of_literals_has_one_order_and_stops_no_site(kinds, fuseki_sites, tmp_path):
    """Oxigraph's own order is not transitive, and its server aborts on finding that out."""
    random = Random(1)
    numbers = [str(number) for number in random.sample(range(1000), 150)]
    terms = [*numbers, *(f'"{number}"' for number in numbers), *LABELS[:6], *DATES, *AWKWARD]
    lines = [f":n{n} :mixed {term} ." for n, term in enumerate(terms)]
    (tmp_path / "data.ttl").write_text(PREFIX + "\n".join(lines))
    with started("oxigraph", tmp_path, kinds.count("oxigraph"), persistent=False) as stores:
        sites = [store.site(f"o{n}") for n, store in enumerate(stores)]
        sites += fuseki_sites[: kinds.count("fuseki")]
        loader.load(tmp_path / "data.ttl", dir=tmp_path / "f", sites=sites)
        async with Engine.open(tmp_path / "f", EngineOptions(optimise=False)) as engine:
            locally = await column(engine, "SELECT ?l { ?s :mixed ?l } ORDER BY ?l")
        async with Engine.open(tmp_path / "f") as engine:
            for direction, expected in (("ASC", locally), ("DESC", locally[::-1])):
                query = f"SELECT ?l {{ ?s :mixed ?l }} ORDER BY {direction}(?l)"
                assert await column(engine, query) == expected
                for count in (5, 160, 175):
                    assert await column(engine, f"{query} LIMIT {count}") == expected[:count]
    assert len(locally) == len(terms)
