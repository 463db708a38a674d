"""An operator gives the same rows, in the same order, whether it spills or not."""

import re
from collections import Counter
from contextlib import aclosing
from random import Random

import pytest

import loader
from federator.engine.engine import Engine
from federator.engine.explaining import analysis
from federator.engine.options import EngineOptions
from federator.execution.spill import sort
from federator.planner.explain import as_text

PREFIXES = "PREFIX : <urn:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
TERMS = r"""
    "" " " "NULL" "#" "a" "a!" "a b" "a,b" "a\tb" "a\nb" "a\r\nb" "a\u0000" "a\u0001b" "\\N" "\""
    "'); DROP TABLE t; --" "é" "\uFEFFa" "\uFFFD" "\U0001F600" "a"@en "a"@en-GB "b"@de "a"^^:type
    "a"^^<a:type> "a"^^xsd:token 1 -1 10 9 1.0 1.50 1.5 1e0 0.1e0 0.1 "1"^^xsd:int "NaN"^^xsd:double
    "0.1"^^xsd:float "x"^^xsd:integer true false 123456789012345678901234567890 "P1M"^^xsd:duration
    "P30D"^^xsd:duration "2020-01-01"^^xsd:date "2020"^^xsd:gYear "12:00:00"^^xsd:time
    "2020-01-01T00:00:00Z"^^xsd:dateTime "2020-01-01T03:00:00"^^xsd:dateTime
    "2020-01-01T05:00:00+09:00"^^xsd:dateTime :a <urn:a!> :ab <urn:\U0001F600> <urn:\uFDCF> _:a _:b
"""
# Other spellings of terms in the data, which no store has made canonical.
SPELLINGS = 'VALUES ?v { "01"^^xsd:integer 1 +1 1.500 1.5 "1"^^xsd:boolean true 10e-1 "a" }'
SORTED = "{ SELECT * { ?s :v ?v OPTIONAL { ?s :w ?w } } ORDER BY DESC(?s) ?v ?w LIMIT 1000 }"
SOME_UNBOUND = "{ ?s :v ?v OPTIONAL { ?s :w ?w } }", "{ ?t :w ?w OPTIONAL { ?t :u ?v } }"
EVERY_AGGREGATE = """(COUNT(*) AS ?all) (COUNT(?w) AS ?n) (COUNT(DISTINCT ?v) AS ?kinds)
    (COUNT(DISTINCT *) AS ?rows) (MIN(?v) AS ?min) (MAX(?v) AS ?max) (SAMPLE(?w) AS ?any)
    (GROUP_CONCAT(STR(?s)) AS ?list) (GROUP_CONCAT(DISTINCT STR(?s)) AS ?set)"""
NUMBERS = "(SUM(?v) AS ?sum) (AVG(?v) AS ?mean) (SUM(DISTINCT ?v) AS ?each)"
ORDERED = [
    "SELECT ?v { ?s :v ?v } ORDER BY ?v ?s",
    "SELECT ?s ?w { ?s :v ?v OPTIONAL { ?s :w ?w } } ORDER BY DESC(?w) STR(?v) ?s LIMIT 90",
    "SELECT * { ?s :next ?o } ORDER BY DESC(?o) ?s",
    f"SELECT * {{ {SORTED} }} ORDER BY ISIRI(?v)",
    f"SELECT DISTINCT ?w {{ {SORTED} }}",
    f"SELECT DISTINCT ?v {{ {SPELLINGS} }}",
    f"SELECT ?s ?v {{ {SORTED} OPTIONAL {{ ?t :w ?v }} MINUS {{ ?s :u ?v }} }}",
    f"SELECT ?w {EVERY_AGGREGATE} {{ {SORTED} }} GROUP BY ?w",
    f"SELECT {EVERY_AGGREGATE} {{ {SORTED} }}",
    f"SELECT ?v (COUNT(*) AS ?n) {{ {SPELLINGS} }} GROUP BY ?v",
]
UNORDERED = [
    "SELECT * { ?s :v ?v . ?t :w ?v }",
    f"SELECT * {{ {{ ?s :v ?v }} {{ SELECT DISTINCT ?v {{ {SPELLINGS} }} }} }}",
    "SELECT * {{ {} {} }}".format(*SOME_UNBOUND),
    "SELECT * {{ {} OPTIONAL {{ {} }} }}".format(*SOME_UNBOUND),
    "SELECT * {{ {} OPTIONAL {{ {} FILTER(STR(?s) < STR(?t)) }} }}".format(*SOME_UNBOUND),
    "SELECT * {{ {} MINUS {} }}".format(*SOME_UNBOUND),
    "SELECT * { ?s :v ?v OPTIONAL { ?s :w ?w } FILTER NOT EXISTS { ?t :w ?w ; :u ?v } }",
    "SELECT * { ?s :v ?v FILTER EXISTS { ?t :w ?v FILTER(STR(?t) > STR(?s)) } }",
    "SELECT (COUNT(*) AS ?n) { ?s :u ?v . ?t :w ?w }",
    "SELECT DISTINCT ?unbound { ?s :v ?v }",
    f"SELECT {NUMBERS} {{ ?s :v ?v FILTER(DATATYPE(?v) IN (xsd:integer, xsd:decimal)) }}",
    f"SELECT {NUMBERS} {{ ?s :v ?v FILTER(?v < 100) }}",
    f"SELECT {NUMBERS} {{ {SPELLINGS} FILTER(ISNUMERIC(?v)) }}",
    "SELECT * { ?s :next+ ?o }",
    "SELECT * { ?s :next* :s7 }",
    "SELECT * { ?s (:next|^:u)? ?o }",
    "SELECT * { ?s :next+ ?s }",
    "SELECT * { ?s :u ?v . ?s :next* ?o }",
    "CONSTRUCT { :all :has ?v } { ?s :v ?v }",
    "DESCRIBE ?s { ?s :w ?w }",
]


@pytest.fixture(scope="module", params=["oxigraph", "fuseki"])
def folder(request, tmp_path_factory):
    random, path = Random(1), tmp_path_factory.mktemp("spill")
    terms = re.findall(r'"(?:[^"\\]|\\.)*"\S*|\S+', TERMS)
    lines = [f":s{n % 40} :v {term} ." for n, term in enumerate(terms * 2)]
    lines += [f":s{n} :w {random.choice(terms)} ." for n in range(0, 40, 2)]
    lines += [f":s{n} :u {random.choice(terms)} ." for n in range(0, 40, 3)]
    lines += [f":s{random.randrange(20)} :next :s{random.randrange(20)} ." for _ in range(24)]
    lines += ["_:a :next _:b . _:b :next _:a . :s0 :v _:a ."]
    (path / "data.ttl").write_text(PREFIXES + "\n".join(lines))
    sites = request.getfixturevalue(f"{request.param}_sites")
    loader.load(path / "data.ttl", dir=path / "federation", sites=sites[:2])
    return path / "federation"


async def rows_of(engine, query):
    async with engine.query(PREFIXES + query) as answer:
        batches = answer.rows() if answer.form == "SELECT" else answer.triples()
        async with aclosing(batches):
            return [row async for rows in batches for row in rows]


@pytest.mark.parametrize("query", ORDERED + UNORDERED)
async def test_spilling_changes_no_answer(folder, query, tmp_path, monkeypatch):
    monkeypatch.setattr(sort, "_TERMS_PER_TURN", 3)
    monkeypatch.setattr(sort, "_TERMS_PER_RUN", 6)
    monkeypatch.setattr(sort, "_READ_AHEAD", 50)
    (spill_dir := tmp_path / "it's [a=b] *?").mkdir()
    answers = []
    for threshold in (1 << 30, 0):
        options = EngineOptions(optimise=False, spill_threshold=threshold, spill_dir=str(spill_dir))
        async with Engine.open(folder, options) as engine:
            rows = await rows_of(engine, query)
            answers.append(rows if query in ORDERED else Counter(rows))
            assert bool(engine.spill.written) == (not threshold)
        assert engine.spill.used == 0 and not list(spill_dir.iterdir())
    assert answers[0] and answers[1] == answers[0]


async def test_explain_shows_what_spilled(folder):
    async with Engine.open(folder, EngineOptions(spill_threshold=0)) as engine:
        async with engine.query(PREFIXES + ORDERED[0], analyze=True) as answer:
            rows = sum([len(rows) async for rows in answer.rows()])
            text = as_text(analysis(answer))
    [line] = [line for line in text.splitlines() if "spilled" in line]
    assert "sort by ?v ?s" in line and f"actual {rows} in" in line
