"""No query sees half a write, and neither side keeps the other out for ever."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.writing import update
from federator.errors import QueryTimeout, SiteError
from tests.support.relay import relay
from tests.support.serving import answer_of, serving
from tests.support.writing import PREFIX, check_sites, loaded, log_state, post_update, writable

DATA = " ".join(f":s{n} :version 0 ; :next :s{n + 1} ." for n in range(24))
RAISE = """DELETE { ?s :version ?v } INSERT { ?s :version ?w }
    WHERE { ?s :version ?v BIND(?v + 1 AS ?w) }"""
VERSIONS = PREFIX + "SELECT ?v { ?s :version ?v ; :next ?t }"


@pytest.fixture
def folder(tmp_path, oxigraph_sites):
    return loaded(tmp_path, DATA, sites=oxigraph_sites)


def test_writers_and_readers_in_several_processes_take_turns(folder):
    done, seen = threading.Event(), [set(), set(), set()]

    def read(server, seen):
        while not done.is_set():
            versions = [row["v"]["value"] for row in server.rows(VERSIONS)]
            assert len(versions) == 24 and len(set(versions)) == 1
            seen.add(int(versions[0]))

    def write(server):
        """Goes on until each reader has had several turns."""
        writes = 0
        while writes < 8 or (min(map(len, seen)) < 3 and not any(r.done() for r in readers)):
            post_update(server, f"{RAISE}; {RAISE}").raise_for_status()
            writes += 1
        return writes

    with (
        writable(folder, "--workers", "2") as server,
        serving(folder, "--no-answer-cache") as other,
        ThreadPoolExecutor(6) as pool,
    ):
        readers = [
            pool.submit(read, *each) for each in zip((server, server, other), seen, strict=True)
        ]
        try:
            writes = sum(pool.map(write, [server] * 3))
        finally:
            done.set()
        for reader in readers:
            reader.result()
        assert all(version % 2 == 0 for versions in seen for version in versions)
        assert other.rows(VERSIONS)[0]["v"]["value"] == str(2 * writes)
    check_sites(folder)


async def test_a_write_waits_for_a_running_query_which_holds_up_no_other(folder):
    async with Engine.open(folder, EngineOptions(write_wait=600)) as engine:
        async with engine.query(VERSIONS) as answer:
            writing = asyncio.ensure_future(update(engine, PREFIX + RAISE))
            while not log_state(folder).sequence:
                await asyncio.sleep(0.01)
            assert (await answer_of(engine, VERSIONS))[0].count(b'"value":"0"') == 24
            rows = [row async for rows in answer.rows() for row in rows]
            assert {row[0][:3] for row in rows} == {'"0"'} and not writing.done()
        await writing
        assert (await answer_of(engine, VERSIONS))[0].count(b'"value":"1"') == 24


async def test_a_write_and_a_query_of_other_predicates_do_not_wait_for_each_other(
    tmp_path, oxigraph_sites
):
    site, reached, released = oxigraph_sites[0], threading.Event(), threading.Event()

    def answer(request):
        response = request.sent_to(site.endpoints[0].url)
        if b"urn:x:version" in request.body:
            reached.set()
            released.wait(60)
        return response

    links = PREFIX + "SELECT * { ?s :next ?t }"
    with relay(answer) as url:
        held = replace(site.endpoints[0], update_url=f"{url}/update")
        folder = await asyncio.to_thread(
            loaded, tmp_path, DATA, sites=[replace(site, endpoints=(held,))]
        )
        async with Engine.open(folder, EngineOptions(write_wait=600)) as engine:
            async with engine.query(links) as running:
                writing = asyncio.ensure_future(update(engine, PREFIX + RAISE))
                assert await asyncio.to_thread(reached.wait, 60)
                assert sum([len(rows) async for rows in running.rows()]) == 24
            assert (await answer_of(engine, links))[0].count(b"urn:x:s") == 48
            for waiting in (VERSIONS, "SELECT * { ?s ?p ?o }"):
                with pytest.raises(QueryTimeout, match="waiting for a write"):
                    await answer_of(engine, waiting, timeout=0.1)
            released.set()
            await writing


async def test_waiting_writes_share_a_commit_and_one_that_fails_takes_no_other_with_it(
    tmp_path, oxigraph_sites
):
    site = oxigraph_sites[0]

    def answer(request):
        is_refused = b"urn:x:refused" in request.body
        return (400, {}, b"no") if is_refused else request.sent_to(site.endpoints[0].url)

    def inserts(*subjects):
        texts = [f"INSERT DATA {{ :{subject} :next :s0 }}" for subject in subjects]
        return asyncio.gather(*[update(engine, PREFIX + t) for t in texts], return_exceptions=True)

    with relay(answer) as url:
        picky = replace(site.endpoints[0], update_url=f"{url}/update")
        folder = await asyncio.to_thread(
            loaded, tmp_path, DATA, sites=[replace(site, endpoints=(picky,))]
        )
        async with Engine.open(folder) as engine:
            assert await inserts(*[f"a{n}" for n in range(16)]) == [None] * 16
            assert log_state(folder).clock == 1
            before, refused, after = await inserts("b", "refused", "c")
            assert before is after is None and isinstance(refused, SiteError)
            body, _ = await answer_of(engine, PREFIX + "SELECT ?s { ?s :next :s0 }")
            assert body.count(b"urn:x:") == 18
        await asyncio.to_thread(check_sites, folder)


async def test_a_stalled_query_holds_up_one_write_and_then_fails(folder):
    async with Engine.open(folder, EngineOptions(write_wait=0.1)) as engine:
        waits_long = EngineOptions(write_wait=600)
        async with engine.query(VERSIONS) as answer, Engine.open(folder, waits_long) as patient:
            await update(engine, PREFIX + RAISE)
            await update(patient, PREFIX + RAISE, timeout=60)
            with pytest.raises(QueryTimeout, match="kept a write waiting"):
                await anext(answer.rows())
        assert (await answer_of(engine, VERSIONS))[0].count(b'"value":"2"') == 24


async def test_a_write_whose_client_leaves_is_finished(folder):
    async with Engine.open(folder) as engine:
        writing = asyncio.ensure_future(update(engine, PREFIX + RAISE))
        while not engine.writes:
            await asyncio.sleep(0)
        writing.cancel()
    async with Engine.open(folder) as engine:
        assert (await answer_of(engine, VERSIONS))[0].count(b'"value":"1"') == 24
