"""Updates and the Graph Store Protocol as clients use them."""

import functools
import gzip
import os
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pyoxigraph as ox
import pytest
import requests

from federator.errors import QueryRefused
from federator.sites.blocking import BlockingClient
from loader.adopt.adoption import adopt
from tests.support.serving import BIN, serving
from tests.support.stores import Store
from tests.support.writing import BEARER, PREFIX, TOKEN, loaded, opened, post_update, writable

TURTLE = {"Content-Type": "text/turtle"} | BEARER
READER = {"Authorization": "Bearer reader"}
RDF_XML = """<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="urn:x:">
<rdf:Description rdf:about="urn:x:a"><x:p>{}</x:p></rdf:Description></rdf:RDF>"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    root = tmp_path_factory.mktemp("files")
    (root / "open").mkdir()
    (root / "open/a.ttl").write_text("<s> <urn:x:p> [ <urn:x:q> 1 ] .")
    (root / "open/b.nt.gz").write_bytes(gzip.compress(b"<urn:x:s> <urn:x:p> <urn:x:o> ."))
    (root / "open/broken.ttl").write_text("<urn:x:s> <urn:x:p> 1 . <urn:x:s> <urn:x:p>")
    (root / "closed.ttl").write_text("<urn:x:s> <urn:x:p> 1 .")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=root)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def folder(tmp_path_factory, oxigraph_sites):
    return loaded(tmp_path_factory.mktemp("http"), "", sites=oxigraph_sites)


@pytest.fixture(scope="module")
def running_server(folder, files):
    flags = ("--allow-url", f"{files}/open/", "--max-memory", "8MB")
    with writable(folder, *flags, env={"SPARQL_FEDERATOR_QUERY_TOKEN": "reader"}) as server:
        yield server


@pytest.fixture
def server(running_server):
    post_update(running_server, "DROP ALL").raise_for_status()
    return running_server


def data(server, method="GET", query="", headers=BEARER, **options):
    url = f"{server.root}/data{query}"
    return requests.request(method, url, headers=headers, timeout=60, **options)


def quads(server):
    return list(ox.parse(data(server).content, ox.RdfFormat.N_QUADS))


def test_writes_are_off_unless_asked_for(folder):
    with serving(folder, env={"SPARQL_FEDERATOR_TOKEN": TOKEN}) as server:
        for response in (
            post_update(server, "DROP ALL"),
            requests.post(server.url, {"update": "DROP ALL"}, headers=BEARER, timeout=60),
            data(server, "DELETE", "?default"),
        ):
            assert response.status_code == 403 and "--allow-updates" in response.text
        assert data(server, query="?default").status_code == 200


@pytest.mark.parametrize("headers", [{}, READER, {"Authorization": "Bearer "}])
def test_a_write_needs_the_update_token(server, headers):
    text = PREFIX + "INSERT DATA { :a :p 1 }"
    assert post_update(server, text, headers=headers).status_code == 401
    assert requests.post(server.url, {"update": text}, headers=headers).status_code == 401
    upload = {"Content-Type": "text/turtle"} | headers
    assert data(server, "PUT", "?default", upload, data="<a> <b> 1 .").status_code == 401
    assert data(server, headers=headers).status_code == (200 if headers == READER else 401)
    assert not quads(server)


def test_updates_need_a_token_to_start_and_a_loaded_federation(folder, tmp_path):
    def refusal(path, token):
        command = [BIN / "sparql-federator", "serve", "--allow-updates", "--port=0", "--dir", path]
        environment = os.environ | {"SPARQL_FEDERATOR_TOKEN": token}
        return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)

    assert "SPARQL_FEDERATOR_TOKEN" in refusal(folder, " ").stderr
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        with BlockingClient(store.site("s0")) as client:
            client.update("INSERT DATA { <urn:a> <urn:b> <urn:c> }")
        adopt([store.site("s0")], dir=tmp_path / "adopted")
        assert "read-only" in refusal(tmp_path / "adopted", TOKEN).stderr
        with opened(tmp_path / "adopted") as client, pytest.raises(QueryRefused, match="read-only"):
            client.update("DROP ALL")


def test_load_reads_only_what_is_allowed_and_only_whole_documents(server, files):
    text = f"LOAD <{files}/open/a.ttl>; LOAD <{files}/open/b.nt.gz> INTO GRAPH :g"
    assert post_update(server, text).status_code == 204
    assert {q.subject.value for q in quads(server)} > {f"{files}/open/s", "urn:x:s"}
    for source, cause in [
        (f"{files}/closed.ttl", "allow-list"),
        (f"file://{__file__}", "allow-list"),
        (f"{files}/open/broken.ttl", "not valid Turtle"),
        (f"{files}/open/absent.ttl", "404"),
    ]:
        response = post_update(server, f"DROP ALL; LOAD <{source}>")
        assert response.status_code >= 400 and cause in response.text
        assert post_update(server, f"LOAD SILENT <{source}>").status_code == 204
        assert len(quads(server)) == 3


def test_the_whole_dataset_is_written_and_read_as_on_fuseki(server):
    trig = {"Content-Type": "application/trig"} | BEARER
    body = PREFIX + ":a :p _:b . :g { _:b :p <urn:x:bad iri> }"
    assert data(server, "POST", "", trig, data=body).status_code == 204
    assert data(server, "POST", "", TURTLE, data=PREFIX + ":a :p _:b .").status_code == 204
    found = quads(server)
    assert len(found) == 3 and len({q.object for q in found}) == 3
    assert len(list(ox.parse(data(server, query="?default").text, ox.RdfFormat.TURTLE))) == 2
    assert "<urn:x:bad%20iri>" in data(server, query="?graph=urn:x:g").text
    assert data(server, "PUT", "", trig, data=PREFIX + ":h { :a :p 1 }").status_code == 204
    assert [q.graph_name.value for q in quads(server)] == ["urn:x:h"]


def test_uploads_may_be_compressed_or_come_from_a_form(server):
    zipped = TURTLE | {"Content-Encoding": "gzip"}
    body = gzip.compress(b"<urn:x:a> <urn:x:p> 1 .")
    assert data(server, "PUT", "?graph=urn:x:g", zipped, data=body).status_code == 201
    form = {"file": ("a.rdf", RDF_XML.format("x"), "application/octet-stream")}
    assert data(server, "POST", "?graph=default", files=form, data={"go": "1"}).status_code == 204
    assert len(quads(server)) == 2


@pytest.mark.parametrize(
    ("query", "media_type", "body", "status"),
    [
        ("?default", "text/turtle", "<urn:x:a> <urn:x:p> 2 . <urn:x:a>", 400),
        ("?default", "text/turtle", "<urn:x:a> <urn:x:p> <<( <a> <b> <c> )>> .", 400),
        ("?default", "application/n-triples", "<a> <b> <c> .", 400),
        ("?default", "application/rdf+xml", RDF_XML.format("x")[:-10], 400),
        ("?default", "application/n-quads", "<urn:a> <urn:b> <urn:c> <urn:d> .", 400),
        ("?default", "multipart/form-data; boundary=x", "nothing", 400),
        ("?default", "image/png", "", 415),
        ("?default", "text/turtle", "#" * 2_000_000, 413),
        ("?default", "text/turtle", gzip.compress(b"#" * 2_000_000, mtime=0), 413),
        ("?graph=relative", "text/turtle", "", 400),
        ("?graph=urn:x:g&default", "text/turtle", "", 400),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_upload_replaces_nothing(server, query, media_type, body, status):
    post_update(server, "INSERT DATA { :a :p 1 }")
    response = data(server, "PUT", query, {"Content-Type": media_type} | BEARER, data=body)
    assert response.status_code == status, response.text
    assert len(quads(server)) == 1


def test_update_route_refusals(server):
    url = f"{server.root}/update"
    assert requests.get(url, {"update": "DROP ALL"}, headers=BEARER).status_code == 405
    assert requests.post(url, {"query": "ASK {}"}, headers=BEARER).status_code == 400
    assert "line 1" in post_update(server, "INSERT DATA { ?s :p 1 }").text
    assert "SPARQL11Update" in requests.get(server.url, headers=READER).text
