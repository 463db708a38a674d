"""What `WriteLog` promises, from the folder and from PostgreSQL alike."""

import asyncio
import signal
import subprocess
import sys
import time

import pytest

from federator.catalog.dictionary import Dictionary
from federator.catalog.opening import open_catalog
from federator.catalog.postgres import connection, locks
from federator.catalog.write_log import EVERYTHING, Record
from federator.errors import CatalogUnavailable, NotStored
from loader.deploy.generations import history

DICTIONARY = Dictionary(federation="f", generation=1, sites={}, predicates={})
in_postgres = pytest.mark.parametrize("logs", ["postgres"], indirect=True)


@pytest.fixture(params=["folder", "postgres"])
async def logs(request, tmp_path):
    """Two processes' views of one log."""
    url = request.getfixturevalue("url") if request.param == "postgres" else None
    with history.exclusive(open_catalog(tmp_path, url)):
        logs = [open_catalog(tmp_path, url).open_log(DICTIONARY) for _ in range(2)]
    yield logs
    for log in logs:
        await log.close()


def record(sequence, is_checkpoint=False):
    return Record(sequence, b'"%d"' % sequence, b"" if is_checkpoint else b'"body"', is_checkpoint)


def numbers(records):
    return [each.sequence for each in records]


async def test_records_are_appended_in_sequence_and_read_from_a_checkpoint(logs):
    writing, reading = logs
    assert await reading.read(0) == []
    async with writing.writing() as writer:
        for sequence in range(1, 6):
            await writer.append(record(sequence, sequence == 3), durable=sequence % 2 == 0)
        for wrong in (1, 5, 7):
            with pytest.raises(NotStored):
                await writer.append(record(wrong))
        assert await reading.read_whole(2, 3) == [record(2), record(3, True)]
        await writer.trim(3)
    found = await asyncio.gather(*map(reading.read, (0, 1, 4, 5, 9)))
    assert list(map(numbers, found)) == [[3, 4, 5], [3, 4, 5], [4, 5], [5], [3, 4, 5]]
    assert numbers(await reading.read_whole(1, 9)) == [3, 4, 5]


async def test_a_write_finds_the_queries_that_could_see_it(logs):
    writing, reading = logs
    lock, _ = await reading.lock_reading(["<a>", "<b>"], 0)
    assert await writing.readers(["<b>"]) and await writing.readers([EVERYTHING])
    assert not await writing.readers(["<c>"])
    lock.release()
    async with asyncio.timeout(30):
        while await writing.readers([EVERYTHING]):
            await asyncio.sleep(0.01)
    for names in ([EVERYTHING], [f"<{number}>" for number in range(5000)]):
        lock, _ = await reading.lock_reading(names, 0)
        assert await writing.readers(["<7>"])
        lock.release()


async def test_one_writer_at_a_time_and_a_waiter_may_give_up(logs):
    first, second = logs
    async with first.writing(), first.repairing():
        for taken in (second.writing(wait=False), second.repairing()):
            with pytest.raises(BlockingIOError):
                async with taken:
                    pass
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.1), second.writing():
                pass
    async with asyncio.timeout(30), first.writing():
        pass


HOLDER = """
import sys
from federator.catalog.opening import open_catalog
with open_catalog(".", sys.argv[1]).between_writes():
    print(flush=True)
    sys.stdin.read()
"""


@in_postgres
async def test_a_holder_loses_the_lock_only_once_it_is_frozen(logs, url):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, url], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(locks.SILENCE_SECONDS + 1.5), logs[0].writing():
                pass
        holder.send_signal(signal.SIGSTOP)
        try:
            async with asyncio.timeout(60), logs[0].writing():
                pass
        finally:
            holder.send_signal(signal.SIGCONT)
        assert b"CatalogUnavailable" in holder.communicate()[1]


@in_postgres
async def test_a_loop_that_stood_still_does_not_blame_the_server(logs, postgres, monkeypatch):
    await logs[0].read(0)
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.6)
    postgres.pause()
    try:
        reading = asyncio.ensure_future(logs[0].read(0))
        await asyncio.sleep(0.01)
        time.sleep(1)  # as `adapt` does between its steps
        await asyncio.sleep(0.01)
    finally:
        postgres.resume()
    assert await reading == []


@in_postgres
async def test_no_wait_for_a_frozen_server_is_endless(logs, postgres, monkeypatch):
    log = logs[0]
    await log.read(0)
    async with log.writing() as writer:
        postgres.pause()
        try:
            with monkeypatch.context() as patch:
                patch.setattr(connection, "ANSWER_SECONDS", 0.2)
                for work in (log.read(0), writer.append(record(1))):
                    with pytest.raises(CatalogUnavailable, match="no answer in time"):
                        await work
        finally:
            postgres.resume()
    async with log.writing():
        assert numbers(await log.read(0)) in ([], [1])
