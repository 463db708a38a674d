"""A running store as the source of the data."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import pyoxigraph as ox
import pytest
import requests

from federator.errors import InputError
from loader.sources.inputs import EndpointSource
from tests.fragments.support import read
from tests.support.stores import Store
from tests.support.virtuoso import running_virtuoso

TRIG = """PREFIX : <x:>
:a :p 1, 2, 3, 4, "é ] \\" }"@en ; :q _:b .
:g { _:b :p :c . :a :p 1 }"""


def check_copy(quads):
    assert len(quads) == 8
    [_, _, node, _] = next(quad for quad in quads if "<x:q>" in quad).split()
    assert ":blank:" in node
    assert f"{node} <x:p> <x:c> <x:named:x:g> ." in quads
    assert '<x:a> <x:p> "é ] \\" }"@en .' in quads


def test_default_and_named_graphs_share_their_blank_nodes(tmp_path):
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        url = store.endpoint().url
        headers = {"Content-Type": "application/trig"}
        requests.post(f"{url}/store", TRIG.encode(), headers=headers).raise_for_status()
        check_copy(read(tmp_path, f"{url}/query")[0])
        with pytest.raises(InputError, match="cannot read the data of .*/absent: .*404"):
            read(tmp_path, f"{url}/absent")


def test_a_capped_virtuoso_is_read_in_pages(tmp_path):
    with running_virtuoso(tmp_path / "store", row_cap=1500) as store:
        store.put("x:g", "".join(f"<x:s{n}> <x:p> [ <x:q> {n} ] .\n" for n in range(800)))
        quads, _ = read(tmp_path, f"{store.url}/sparql")
    ours = [quad.split() for quad in quads if quad.endswith("<x:named:x:g> .")]
    assert len(ours) == 1600
    assert {q[2] for q in ours if q[1] == "<x:p>"} == {q[0] for q in ours if q[1] == "<x:q>"}


@contextmanager
def faulty_endpoint(alter):
    """Answers from a real store, each passed through `alter`. It wants a token."""
    store = ox.Store()
    store.load(TRIG, ox.RdfFormat.TRIG)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            [query] = form["query"]
            try:
                answer = store.query(query).serialize(format=ox.QueryResultsFormat.JSON)
            except RuntimeError:  # a function of another kind of store
                return self.send_error(400)
            answer = json.loads(answer)
            self.send_response(200 if self.headers["Authorization"] == "Bearer sesame" else 401)
            self.end_headers()
            self.wfile.write(
                (json.dumps if re.search("COUNT|ASK|VALUES", query) else alter)(answer).encode()
            )
            return None

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield EndpointSource(
                f"http://127.0.0.1:{server.server_port}/", token_env="SOURCE_TOKEN"
            )
        finally:
            server.shutdown()


def capped_at(cap):
    def alter(answer):
        del answer["results"]["bindings"][cap:]
        return json.dumps(answer)

    return alter


def test_a_silent_cap_is_paged(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_TOKEN", "sesame")
    with faulty_endpoint(capped_at(2)) as source:
        quads, report = read(tmp_path, source)
    check_copy(quads)
    assert report.duplicates == 0


def repeating_a_row(answer):
    rows = answer["results"]["bindings"]
    rows[:] = [rows[0]] * len(rows[:3])
    return json.dumps(answer)


@pytest.mark.parametrize(
    ("token", "alter", "message"),
    [
        ("sesame", capped_at(1), "blank nodes must come in one"),
        ("sesame", capped_at(0), "counts 8 statements but sent 0"),
        ("sesame", repeating_a_row, "counts 2 statements but sent 1"),
        ("sesame", lambda answer: json.dumps(answer)[:-20], "broke off after 7 rows"),
        ("wrong", json.dumps, "401.*SOURCE_TOKEN"),
    ],
)
def test_an_incomplete_copy_is_refused(tmp_path, monkeypatch, token, alter, message):
    monkeypatch.setenv("SOURCE_TOKEN", token)
    with faulty_endpoint(alter) as source, pytest.raises(InputError, match=message):
        read(tmp_path, source)


def test_credentials_in_the_url_are_refused_and_not_shown(tmp_path):
    with faulty_endpoint(json.dumps) as source, pytest.raises(InputError) as caught:
        read(tmp_path, source.url.replace("//", "//me:hush@"))
    assert "by environment variable" in str(caught.value) and "hush" not in str(caught.value)
