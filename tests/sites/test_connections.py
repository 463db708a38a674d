"""The HTTP client of the subqueries, against responses that no real store can be made to give."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from yarl import URL

from federator.sites.transport import connections
from federator.sites.transport.connections import BrokenResponse, ConnectionPool

OK = b"HTTP/1.1 200 OK\r\n"
WHOLE = OK + b"Content-Length: 2\r\n\r\nab"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n"
HANG_UP = None


@asynccontextmanager
async def serving(*responses, read_timeout=None):
    """Each response is a list of pieces. Gives the pool, and a task for each connection made."""
    waiting, accepted = list(responses), []

    async def answer(reader, writer):
        accepted.append(asyncio.current_task())
        try:
            while True:
                await reader.readuntil(b"\r\n\r\nquery")
                for piece in waiting.pop(0):
                    if piece is HANG_UP:
                        return
                    writer.write(piece)
                    await writer.drain()
                    await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        url = URL(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/")
        pool = ConnectionPool(url, {}, None, 5, read_timeout)
        try:
            yield pool, accepted
        finally:
            pool.close()
            await asyncio.gather(*accepted)


async def fetched(pool):
    body = b""
    with await pool.post("/", b"query") as response:
        while part := await response.read():
            body += part
    return response.status, body


@pytest.mark.parametrize(
    ("pieces", "connections_made"),
    [
        ([WHOLE], 1),
        ([bytes([byte]) for byte in WHOLE], 1),
        ([CHUNKED, b"0\r\n\r\n"], 1),
        ([b"HTTP/1.1 103 Early Hints\r\nLink: </x>\r\n\r\n", WHOLE], 1),
        ([OK + b"Connection: close\r\nContent-Length: 2\r\n\r\nab"], 2),
        ([b"HTTP/1.0 200 OK\r\n\r\na", b"b", HANG_UP], 2),
        ([WHOLE, HANG_UP], 2),
        ([WHOLE + OK + b"Content-Length: 5\r\n\r\nstray"], 2),
    ],
    ids=["plain", "by byte", "chunked", "hints", "close", "HTTP 1.0", "hung up", "unasked"],
)
async def test_every_framing_gives_the_body_twice(pieces, connections_made):
    async with serving(pieces, pieces) as (pool, accepted):
        assert [await fetched(pool), await fetched(pool)] == [(200, b"ab")] * 2
        assert len(accepted) == connections_made


@pytest.mark.parametrize(
    "pieces",
    [
        [WHOLE[:-1], HANG_UP],
        [CHUNKED, HANG_UP],
        [CHUNKED, b"not a size\r\n"],
        [OK, HANG_UP],
        [b"SSH-2.0-OpenSSH\r\n"],
        [OK + b"X: " + b"x" * (2 << 20)],
    ],
    ids=["short", "no last chunk", "bad chunk", "cut head", "not HTTP", "endless head"],
)
async def test_a_broken_response_is_an_error(pieces):
    async with serving(pieces, pieces) as (pool, _):
        with pytest.raises(BrokenResponse):
            await fetched(pool)


async def test_an_abandoned_response_never_reaches_the_next_request():
    async with serving([CHUNKED], [WHOLE]) as (pool, accepted):
        with await pool.post("/", b"query"):
            pass
        await accepted[0]
        assert await fetched(pool) == (200, b"ab")


async def test_silence_times_out():
    async with serving([CHUNKED], read_timeout=0.05) as (pool, _):
        with pytest.raises(TimeoutError):
            await fetched(pool)


async def test_a_slow_reader_holds_little():
    size = 32 << 20
    async with serving([OK + b"Content-Length: %d\r\n\r\n" % size, bytes(size)]) as (pool, _):
        with await pool.post("/", b"query") as response:
            await asyncio.sleep(0.2)
            sizes = []
            while part := await response.read():
                sizes.append(len(part))
    assert sum(sizes) == size
    assert max(sizes) < 2 << 20


async def test_idle_connections_are_closed(monkeypatch):
    monkeypatch.setattr(connections, "KEEP_IDLE_SECONDS", 0.05)
    async with serving([WHOLE]) as (pool, accepted):
        await fetched(pool)
        assert (await asyncio.wait(accepted, timeout=10))[0]


async def test_a_cancellation_that_comes_with_data_is_not_lost():
    async with serving([CHUNKED], read_timeout=60) as (pool, _):
        with await pool.post("/", b"query") as response:
            body = b""
            while body != b"ab":
                body += await response.read()
            reading = asyncio.ensure_future(response.read())
            await asyncio.sleep(0)
            response.data_received(b"1\r\nc\r\n")
            reading.cancel()
            with pytest.raises(asyncio.CancelledError):
                await reading
