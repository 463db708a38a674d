"""A client that sends or reads slowly takes nothing from the others."""

import asyncio
import socket
from contextlib import ExitStack, contextmanager
from http.client import HTTPResponse
from urllib.parse import quote, urlsplit

import pytest
import requests
from aiohttp import web

from federator.errors import LimitExceeded
from federator.execution.spill.space import SpillSpace
from federator.server import bodies, spool
from tests.support.stores import wait_for
from tests.support.writing import BEARER, PREFIX, loaded, post_update, writable

ROWS = 60
PAIRS = PREFIX + "SELECT * { ?a :text ?x . ?b :text ?y }"  # 30 MB
SMALL = PREFIX + "SELECT * { :s1 :text ?x }"
MEBIBYTE = 1 << 20


@pytest.fixture(scope="module")
def one_slot(oxigraph_sites, tmp_path_factory):
    data = "".join(f':s{n} :text "{str(n % 10) * 4000}" . ' for n in range(ROWS))
    folder = loaded(tmp_path_factory.mktemp("slow"), data, sites=oxigraph_sites[:2])
    options = ("--max-queries", "1", "--no-answer-cache", "--max-query-size", "4MiB")
    with writable(folder, *options) as server:
        yield server


@contextmanager
def sent(server, head):
    address = urlsplit(server.url)
    with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
        connection.sendall(head.encode())
        yield connection


def announced(server, path, media_type, size):
    fields = {"Host": "x", "Content-Type": media_type, "Content-Length": size, **BEARER}
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return sent(server, f"POST {path} HTTP/1.1\r\n{lines}\r\n")


def response_on(connection):
    (response := HTTPResponse(connection)).begin()
    return response


def test_bodies_that_never_come_hold_no_slot(one_slot):
    with ExitStack() as stack:
        for path, media_type in 25 * [
            ("/sparql", "application/sparql-query"),
            ("/ds", "application/x-www-form-urlencoded"),
            ("/ds/query", "application/sparql-query"),
            ("/update", "application/sparql-update"),
            ("/ds/update", "application/sparql-update"),
            ("/data?default", "text/turtle"),
            ("/ds/data", "text/turtle"),
            ("/data?default", "multipart/form-data; boundary=b"),
        ]:
            stack.enter_context(announced(one_slot, path, media_type, 100))
        wait_for(lambda: one_slot.metrics()["running"] == 200)
        assert len(one_slot.rows(SMALL)) == 1
        assert post_update(one_slot, "INSERT DATA { :a :b :c }").status_code == 204


def test_half_sent_bodies_give_way_oldest_first(one_slot):
    with ExitStack() as stack:
        waiting = []
        for _ in range(12):  # of 32 MiB for all
            request = announced(one_slot, "/sparql", "application/sparql-query", 3 * MEBIBYTE + 6)
            waiting.append(stack.enter_context(request))
            waiting[-1].sendall(b" " * 3 * MEBIBYTE)
        assert response_on(waiting[0]).status == 503
        waiting[-1].sendall(b"ASK {}")
        assert response_on(waiting[-1]).status == 200


async def test_a_silent_sender_is_given_up(monkeypatch):
    monkeypatch.setattr(bodies, "SILENCE_SECONDS", 0.01)
    with pytest.raises(web.HTTPRequestTimeout):
        await bodies.Bodies(100).read(asyncio.Event().wait, print)


@pytest.mark.parametrize("path", ["/sparql", "/ds/query"])
def test_a_client_that_stops_reading_holds_up_no_query_or_write(one_slot, path):
    head = f"GET {path}?format=tsv&query={quote(PAIRS)} HTTP/1.1\r\nHost: x\r\n\r\n"
    with sent(one_slot, head) as connection:
        response = response_on(connection)
        wait_for(lambda: one_slot.health().json()["queries_running"] == 0)
        sites = one_slot.health().json()["sites"].values()
        assert not any(site["connections_in_use"] for site in sites)
        assert post_update(one_slot, 'INSERT DATA { :new :text "x" }').status_code == 204
        assert len(one_slot.rows(SMALL)) == 1
        assert post_update(one_slot, 'DELETE DATA { :new :text "x" }').status_code == 204
        assert one_slot.metrics()["running"] == 1
        lines = response.read().splitlines()
    prompt = requests.get(one_slot.url, {"query": PAIRS, "format": "tsv"}).content.splitlines()
    assert len(lines) == ROWS**2 + 1
    assert sorted(lines) == sorted(prompt)


async def test_without_space_the_slowest_reader_is_given_up(monkeypatch, tmp_path):
    space = SpillSpace(str(tmp_path), 16 * MEBIBYTE)
    monkeypatch.setattr(spool, "_PATIENCE_SECONDS", 0.05)
    spools, received, may_read = spool.Spools(space), [], asyncio.Event()

    async def read_later(piece):
        await may_read.wait()
        received.append(piece)

    stalled = spool.Spool(spools, lambda _: asyncio.Event().wait())
    await stalled.put(bytes(8 * MEBIBYTE))
    later, answer = spool.Spool(spools, read_later), bytes(range(251)) * 30_000
    await later.put(answer)
    with pytest.raises(LimitExceeded, match="too slowly"):
        await stalled.finish()
    monkeypatch.setattr(spool, "_PATIENCE_SECONDS", 60)
    may_read.set()
    await later.put(answer)  # more than there is space for, but this client now keeps up
    await later.finish()
    assert b"".join(received) == 2 * answer
    assert (space.used, list(space.folder.iterdir())) == (0, [])
