"""Work that nobody waits for ends on the sites that we start, and other requests do not notice."""

import asyncio
import os
import time
from contextlib import suppress
from urllib.parse import urlsplit

import psutil
import pytest

from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import QueryTimeout
from tests.support.loads import processes_in
from tests.support.serving import answer_of
from tests.support.writing import PREFIX, loaded

ROWS = 500
# Each is one subquery. The first sends nothing for hours, and the second is 25 MB.
ENDLESS = PREFIX + "SELECT (COUNT(*) AS ?n) { :s :p ?a, ?b, ?c, ?d FILTER(?a != ?d && ?b != ?c) }"
LONG = PREFIX + "SELECT * { :s :p ?a, ?b }"
DATA = "".join(f":s :p :{'o' * 40}{n} . " for n in range(ROWS))


async def until_idle(server):
    """Return once no thread of the site has been ready to run for a fifth of a second."""
    deadline, quiet = time.monotonic() + 30, 0
    while quiet < 4:
        assert time.monotonic() < deadline, "the site works on"
        await asyncio.sleep(0.05)
        with suppress(psutil.NoSuchProcess):
            threads = [psutil.Process(each.id) for each in server.threads()]
            quiet = 0 if any(t.status() == psutil.STATUS_RUNNING for t in threads) else quiet + 1


async def test_oxigraph_is_restarted_between_other_requests(tmp_path):
    folder = loaded(tmp_path, DATA, local=1)
    async with Engine.open(folder) as engine:
        (first,) = [each for each in processes_in(folder) if each.name() == "oxigraph"]
        async with engine.query(LONG) as answer:
            lines = answer.lines()
            rows = (await anext(lines)).count(b"\n")
            with pytest.raises(QueryTimeout, match="site"):
                await answer_of(engine, ENDLESS, timeout=0.5)
            for _ in range(35):  # for longer than the keeper takes to notice
                await answer_of(engine, PREFIX + "ASK { :s :p ?o FILTER(STRLEN(STR(?o)) > 1) }")
                await asyncio.sleep(0.1)
            assert first.is_running()
            assert rows + sum([chunk.count(b"\n") async for chunk in lines]) == ROWS**2

        async def keep_busy(predicate):
            count, deadline = 0, time.monotonic() + 100
            while first.is_running() or count < 3:
                assert time.monotonic() < deadline, "the site works on"
                await update(engine, PREFIX + f"INSERT DATA {{ :s {predicate} {count} }}")
                count += 1
                body, _ = await answer_of(engine, PREFIX + f"SELECT * {{ :s {predicate} ?n }}")
                assert body.count(b"value") == count

        await asyncio.gather(keep_busy(":q"), keep_busy(":r"))


async def test_fuseki_stops_at_the_deadline(tmp_path, fuseki_sites):
    folder = loaded(tmp_path, DATA, sites=fuseki_sites[:1])
    port = f"--port={urlsplit(fuseki_sites[0].endpoints[0].url).port}"
    alive = [each for each in psutil.process_iter(["ppid", "cmdline"]) if each.info["cmdline"]]
    (server,) = [e for e in alive if e.info["ppid"] == os.getpid() and port in e.info["cmdline"]]
    async with Engine.open(folder) as engine:
        with pytest.raises(QueryTimeout, match="site"):
            await answer_of(engine, ENDLESS, timeout=1)
        await until_idle(server)
