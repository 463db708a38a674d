"""Inputs past the memory limit finish, and whatever ends a query, nothing of it is left."""

import asyncio
import resource
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing

import psutil
import pytest

import loader
from federator import Federation, InputError, LimitExceeded, QueryTimeout
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.execution.hash_join.build_side import BuildSide
from federator.terms import integer
from tests.support.serving import serving

SIZE = 150
PAIRS = "?a <urn:n> ?x . ?b <urn:n> ?y"
SORT = f"SELECT ?x ?y {{ {PAIRS} }} ORDER BY DESC(?x) ?y"
# Billions of rows from three small files.
ENDLESS = f"""SELECT * {{ {{ SELECT DISTINCT ?a ?b {{ {PAIRS} }} }}
    {{ SELECT DISTINCT ?c ?d {{ ?c <urn:n> ?z . ?d <urn:n> ?w }} }} }}"""
NUMBERS = range(SIZE)


@pytest.fixture(scope="module")
def folder(oxigraph_sites, tmp_path_factory):
    path = tmp_path_factory.mktemp("spill")
    lines = [f"<urn:s{n}> <urn:n> {n} ; <urn:next> <urn:s{(n + 1) % SIZE}> ." for n in NUMBERS]
    lines += [f"<urn:hub> <urn:has> <urn:leaf{n}> ." for n in range(9000)]
    (path / "data.ttl").write_text("\n".join(lines))
    loader.load(path / "data.ttl", dir=path / "federation", sites=oxigraph_sites[:2])
    return path / "federation"


async def numbers(engine, query, **options):
    async with engine.query(query, **options) as answer, aclosing(answer.rows()) as batches:
        return [tuple(int(t.split('"')[1]) for t in row) async for rows in batches for row in rows]


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


def is_idle(engine):
    is_running = any(thread.name == "duckdb" for thread in threading.enumerate())
    is_held = engine.spill.used or engine.pool.granted or engine.pool.rows
    return not (is_running or is_held or any(engine.spill.folder.iterdir()))


def options(tmp_path, **more):
    return EngineOptions(optimise=False, spill_dir=str(tmp_path), **more)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (SORT, [(x, y) for x in reversed(NUMBERS) for y in NUMBERS]),
        (f"SELECT (COUNT(*) AS ?n) {{ SELECT DISTINCT ?a ?b {{ {PAIRS} }} }}", [(SIZE**2,)]),
        (
            f"""SELECT (COUNT(DISTINCT ?z) AS ?n) (SUM(?z) AS ?sum) (MAX(?z) AS ?max)
            {{ {PAIRS} BIND(?x * {SIZE} + ?y AS ?z) }}""",
            [(SIZE**2, sum(range(SIZE**2)), SIZE**2 - 1)],
        ),
        (
            f"""SELECT ?n (COUNT(*) AS ?groups) {{ SELECT (COUNT(*) AS ?n)
            {{ {{ {PAIRS} }} UNION {{ {PAIRS} }} }} GROUP BY ?a ?b }} GROUP BY ?n""",
            [(2, SIZE**2)],
        ),
        (
            f"""SELECT (COUNT(*) AS ?n) {{ {{ SELECT ?a ?y {{ {PAIRS} }} }}
            OPTIONAL {{ SELECT ?a ?y ?b {{ {PAIRS} }} }} FILTER(BOUND(?b)) }}""",
            [(SIZE**2,)],
        ),
        ("SELECT (COUNT(*) AS ?n) { <urn:hub> (<urn:has>|^<urn:has>)+ ?o }", [(9001,)]),
    ],
    ids=["sort", "distinct", "one group", "many groups", "join", "path"],
)
async def test_an_input_past_the_memory_limit_finishes(folder, tmp_path, query, expected):
    async with Engine.open(folder, options(tmp_path, max_memory=2 << 20)) as engine:
        assert await numbers(engine, query) == expected
        assert engine.spill.written
        await until(lambda: is_idle(engine))


async def test_the_spill_limit_refuses_and_the_next_query_runs(folder, tmp_path):
    limits = options(tmp_path, max_memory=2 << 20, spill_limit=1 << 20)
    async with Engine.open(folder, limits) as engine:
        with pytest.raises(LimitExceeded, match=r"1 MiB of spill space.*--spill-limit"):
            await numbers(engine, SORT)
        await until(lambda: is_idle(engine))
        assert len(await numbers(engine, "SELECT ?x { ?a <urn:n> ?x } ORDER BY ?x")) == SIZE


async def test_short_of_spill_space_a_query_stays_in_memory(folder, tmp_path):
    limits = options(tmp_path, spill_threshold=1 << 20, spill_limit=1000)
    async with Engine.open(folder, limits) as engine:
        assert len(await numbers(engine, SORT)) == SIZE**2


async def test_a_large_left_side_goes_in_parts(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("federator.execution.operators.join._PART_BYTES", 200_000)
    query = "SELECT ?x { ?hub <urn:has> ?leaf . ?a <urn:n> 7 OPTIONAL { ?a <urn:n> ?x } }"
    monkeypatch.setattr(BuildSide, "_worth_sending", lambda *_: None)
    async with Engine.open(folder, options(tmp_path, spill_threshold=100_000)) as engine:
        async with engine.query(query, analyze=True) as answer:
            rows = [row async for rows in answer.rows() for row in rows]
            assert rows == [(integer(7),)] * 9000
            spilled = {n.label()[0] for n, a in answer.context.actuals.items() if a.spilled_bytes}
        assert spilled & {"bind optional", "hash optional"}


@pytest.mark.parametrize("ending", ["deadline", "cancel", "spill limit"])
async def test_a_running_statement_is_stopped(folder, tmp_path, ending):
    limit = 40 << 20 if ending == "spill limit" else None
    limits = options(tmp_path, spill_threshold=0, max_memory=64 << 20, spill_limit=limit)
    async with Engine.open(folder, limits) as engine:
        # Under an OFFSET the join's rows are sorted, so DuckDB gives none for minutes.
        timeout = 3 if ending == "deadline" else None
        task = asyncio.ensure_future(numbers(engine, ENDLESS + " OFFSET 1", timeout=timeout))
        if ending == "cancel":
            await until(lambda: any(path.is_dir() for path in engine.spill.folder.iterdir()))
            task.cancel()
        errors = {"deadline": QueryTimeout, "cancel": asyncio.CancelledError}
        with pytest.raises(errors.get(ending, LimitExceeded)):
            await task
        await until(lambda: is_idle(engine))


async def test_a_stalled_reader_keeps_no_grant_from_others(folder, tmp_path):
    limits = options(tmp_path, spill_threshold=1 << 20, memory_pool=128 << 20)
    async with Engine.open(folder, limits) as engine:
        async with engine.query(SORT) as answer, aclosing(answer.rows()) as batches:
            first = await anext(batches)
            assert engine.pool.granted == engine.pool.size // 2
            others = await asyncio.gather(*[numbers(engine, SORT) for _ in range(3)])
            rest = [row async for rows in batches for row in rows]
        stalled = [tuple(int(term.split('"')[1]) for term in row) for row in first + rest]
        assert others == [stalled] * 3 and len(stalled) == SIZE**2
        await until(lambda: is_idle(engine))


def test_a_full_disk_and_a_crash_leave_nothing(folder, tmp_path):
    flags = ("--spill-dir", tmp_path, "--spill-threshold", "0", "--no-answer-cache")
    with serving(folder, *flags, "--memory-pool", "512MiB") as server:
        process, unlimited = psutil.Process(server.process.pid), resource.RLIM_INFINITY
        process.rlimit(resource.RLIMIT_FSIZE, (100_000, unlimited))
        response = server.post(SORT)
        assert response.status_code == 413 and "cannot spill to disk" in response.text
        wait_until(lambda: not list(tmp_path.glob("*/*")) and not server.metrics()["spill_bytes"])
        process.rlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert len(server.rows(SORT + " LIMIT 5")) == 5
        metrics = server.metrics()
        assert metrics["spill_written_bytes_total"]
        assert metrics["memory_pool_bytes"] == 512 << 20

        with ThreadPoolExecutor() as threads:
            threads.submit(server.post, ENDLESS + " ORDER BY ?d")
            wait_until(lambda: server.metrics()["spill_bytes"] > 1 << 20)
            with Federation(folder, spill_dir=tmp_path):
                pass
            assert list(tmp_path.glob("*/*")), "a running process keeps its files"
            server.process.kill()
            server.process.wait()
    with Federation(folder, spill_dir=tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_unusable_options_are_refused(folder, tmp_path):
    with pytest.raises(InputError, match=r"--spill-dir: .*missing is not a folder"):
        Federation(folder, spill_dir=tmp_path / "missing")
    with pytest.raises(InputError, match="--memory-pool must be at least 128MiB"):
        Federation(folder, memory_pool=1 << 20)
