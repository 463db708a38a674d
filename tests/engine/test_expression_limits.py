"""No expression outruns the deadline or the memory limit, in the federator or on a site."""

import asyncio
import re

import pytest

import loader
from federator.engine.engine import Engine
from federator.engine.explaining import explain_query
from federator.engine.options import EngineOptions
from federator.errors import LimitExceeded, QueryTimeout
from federator.planner.explain import as_text
from federator.sparql.deadline import Deadline
from tests.support.serving import answer_of

WORD = "?s <urn:word> ?v0 "
NUMBER = "?s <urn:number> ?v0 "
PRODUCT = "<urn:s0> <urn:many> ?v0, ?v1, ?v2, ?v3, ?v4"
JOIN = "<http://jena.apache.org/ARQ/function#strjoin>"
BACKTRACKING = f'SELECT * {{ {WORD} FILTER REGEX(?v0, "^(a|aa)+\\\\1(a|aa)+b?[c-d]") }}'


def chain(start, step, count):
    binds = [f"BIND({step.replace('?v', f'?v{n}')} AS ?v{n + 1})" for n in range(count)]
    return f"SELECT ?v{count} {{ {start} {' '.join(binds)} }}"


def nested(wrapper, count):
    text = "?v0"
    for _ in range(count):
        text = wrapper.replace("?v", text)
    return f"SELECT (STRLEN({text}) AS ?n) {{ {WORD} }}"


def alternating(count):
    """Subqueries that take turns with two names."""
    text, names = WORD, ("?v0", "?v1")
    for level in range(count):
        old, new = names[level % 2], names[1 - level % 2]
        text = f"{{ SELECT (CONCAT({old}, {old}) AS {new}) {{ {text} }} }}"
    return f"SELECT * {{ {text} }}"


TOO_LARGE = {
    "doubling in subqueries": alternating(20),
    "doubling": chain(WORD, "CONCAT(?v, ?v)", 25),
    "doubling with +": chain(WORD, "?v + ?v", 25),
    "nested replacements": nested('REPLACE(?v, "a", "aaaaaaaaaa")', 12),
    "copies of a group": nested('REPLACE(?v, "(.+)", "$1$1$1$1")', 20),
    "replaced by itself": chain(WORD, 'REPLACE(?v, "a", ?v)', 5),
    "squaring": chain(NUMBER, "?v * ?v", 40),
    "squaring a fraction": chain(NUMBER, "?v * ?v * 0.1", 40),
    "a power": chain(NUMBER, "<http://www.w3.org/2005/xpath-functions/math#pow>(?v, 999999999)", 1),
    "a width": chain(NUMBER, '<http://jena.apache.org/ARQ/function#sprintf>("%999999999d", ?v)', 1),
    "counted repeats": f'SELECT * {{ {WORD} FILTER REGEX(?v0, "((a{{999}}){{999}}){{999}}") }}',
    "many long strings": chain(f"{WORD}. ?t <urn:word> ?w", f"{JOIN}(STR(?t), ?v, ?v)", 11),
    "a separator": f'SELECT (GROUP_CONCAT(?v0; SEPARATOR="{"x" * 10**5}") AS ?all) '
    f"{{ {WORD}. ?t <urn:word> ?w }}",
}


@pytest.fixture(scope="module", params=["oxigraph", "fuseki"])
def folder(request, tmp_path_factory):
    """On one site, where all could be pushed down."""
    folder = tmp_path_factory.mktemp("limits")
    lines = [f'<urn:s{n}> <urn:word> "{"a" * 90}{n}" ; <urn:number> {n + 7} .' for n in range(30)]
    lines += [f'<urn:s0> <urn:many> "{"b" * 9}{n}" .' for n in range(30)]
    (folder / "data.ttl").write_text("\n".join(lines))
    sites = request.getfixturevalue(f"{request.param}_sites")[:1]
    loader.load(folder / "data.ttl", dir=folder / "f", sites=sites)
    return folder / "f"


@pytest.mark.parametrize("name", TOO_LARGE)
async def test_a_growing_value_is_stopped(folder, name):
    async with Engine.open(folder, EngineOptions(max_memory=64 << 20)) as engine:
        with pytest.raises(LimitExceeded):
            await answer_of(engine, TOO_LARGE[name], jena=True)


@pytest.mark.parametrize(
    ("query", "operator"),
    [
        ("SELECT (GROUP_CONCAT(?v0) AS ?all) { %s }", "group"),
        ("SELECT * { %s } ORDER BY ?v0", "sort"),
    ],
)
def test_a_site_is_not_asked_to_hold_a_product(folder, query, operator):
    def is_local(pattern):
        lines = as_text(explain_query(folder, query % pattern, EngineOptions())).splitlines()
        return any(re.match(rf"\W*{operator}\b", line) for line in lines)

    assert is_local(PRODUCT)
    assert not is_local("<urn:s0> <urn:many> ?v0, ?v1")


async def test_nested_calls_do_not_stall_a_site_s_parser(folder):
    async with Engine.open(folder) as engine:
        body, _ = await answer_of(engine, nested("SUBSTR(?v, 2)", 40))
    assert body.count(b'"value":"51"') == 10


async def test_a_runaway_match_ends_at_the_deadline_and_holds_up_nothing(folder):
    async with Engine.open(folder) as engine:
        runaway = asyncio.ensure_future(answer_of(engine, BACKTRACKING, timeout=3))
        await asyncio.sleep(0.5)
        await answer_of(engine, "SELECT (1 + 1 AS ?two) {}")
        assert not runaway.done()
        with pytest.raises(QueryTimeout) as timeout:
            await runaway
    assert "site" not in str(timeout.value)


@pytest.mark.parametrize(
    "pattern",
    [
        "?s " + "/".join([":word"] * 900) + " ?o",
        "?s :word " + ",".join(f"?o{n}" for n in range(900)),
    ],
    ids=["path", "star"],
)
async def test_planning_ends_at_the_deadline_and_holds_up_nothing(folder, pattern):
    async with Engine.open(folder) as engine:
        generation, text = await engine.current(), f"PREFIX : <urn:> SELECT * {{ {pattern} }}"
        planning = asyncio.ensure_future(
            engine.plan(generation, text, deadline=Deadline.after(0.2))
        )
        await asyncio.sleep(0)
        assert not planning.done()
        with pytest.raises(QueryTimeout, match="planning"):
            await planning
