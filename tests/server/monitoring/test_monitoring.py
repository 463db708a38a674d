import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import requests

import loader
from federator.server.monitoring.query_log import QueryLog
from loader.workload.shapes import summarise
from tests.support.loads import people
from tests.support.needs import ROOT
from tests.support.serving import BIN, serving
from tests.support.stores import Store, wait_for

ONE_SITE = (ROOT / "examples/query.rq").read_text()
EVERY_SITE = "SELECT * { ?s ?p ?o }"
TOKEN = "s3cret-t0ken"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def per_site(metrics, name):
    return sum(value for key, value in metrics.items() if key.startswith(f"site_{name}_total "))


def test_metrics_count_what_happened_and_the_default_log_is_silent(library, tmp_path):
    with (
        open(tmp_path / "log", "w") as log,
        serving(library, "--no-answer-cache", "--slow-query", "300", stderr=log) as server,
    ):
        rows = sum(len(server.rows(query)) for query in (ONE_SITE, ONE_SITE, ONE_SITE, EVERY_SITE))
        assert server.post("nonsense").status_code == 400
        metrics = server.metrics()
    assert (metrics["requests_total 200"], metrics["requests_total 400"]) == (4, 1)
    assert (metrics["plan_cache_total hit"], metrics["plan_cache_total miss"]) == (2, 2)
    assert metrics["single_site_ratio"] == 0.75
    assert metrics["query_duration_seconds_count"] == 5
    assert metrics["query_duration_seconds_sum"] > 0
    assert (per_site(metrics, "requests"), per_site(metrics, "rows")) == (7, rows)
    assert (tmp_path / "log").read_text() == ""
    assert not (library / "logs").exists()


def test_workers_share_their_counts_and_one_minable_log(library, tmp_path):
    path = tmp_path / "logs" / "queries.jsonl"
    flags = ["--workers", "2", "--query-log-file", path, "--query-log-size", "4KB"]
    with serving(library, *flags, "--prefix", "my=http://example.org/library/") as server:
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(server.post, ["SELECT * { ?b my:award ?a }"] * 60))
        server.post("not a query")
        ids = {answer.headers["X-Query-Id"] for answer in answers}
        assert len(ids) == 60
        wait_for(lambda: server.metrics()["requests_total 200"] == 60)
        assert [server.metrics()["requests_total 200"] for _ in range(3)] == [60] * 3
        victim = server.workers()[0]
        victim.kill()
        wait_for(lambda: not victim.is_running())
        assert server.metrics()["requests_total 200"] == 60
    files = sorted(path.parent.glob("queries*"))
    assert [file.name for file in files[:2]] == ["queries.jsonl", "queries.jsonl.1"]
    assert max(file.stat().st_size for file in files) <= 4096
    logged = [json.loads(line)["id"] for file in files for line in file.read_text().splitlines()]
    assert sorted(logged) == sorted(ids)
    workload = summarise([path.parent])
    assert (workload.queries, workload.report.skipped_total) == (60, 0)


def test_the_query_log_has_a_requests_default_graphs_and_its_repeats(library, tmp_path):
    with serving(library, "--query-log-file", tmp_path / "log") as server:
        for graphs in ([], ["urn:ex:g1", "urn:ex:g2"], []):
            assert server.post(EVERY_SITE, params={"default-graph-uri": graphs}).ok
    entries = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    graphs = [entry.get("default-graph-uri") for entry in entries]
    assert graphs == [None, ["urn:ex:g1", "urn:ex:g2"], None]
    assert [bool(entry["sites"]) for entry in entries] == [True, True, False]


def test_logs_cannot_be_forged_and_hold_no_secret(library, tmp_path):
    forged = (
        f'ASK {{ ?s ?p <http://me:hunter2@localhost/> }} # {TOKEN} " \u2028\x1b[2J\n# level=error'
    )
    flags = ["--slow-query", "0.000001", "--query-log-file", tmp_path / "queries"]
    environment = {"SPARQL_FEDERATOR_QUERY_TOKEN": TOKEN}
    with (
        open(tmp_path / "log", "w") as log,
        serving(library, *flags, env=environment, stderr=log) as server,
    ):
        query_id = server.post(forged, headers=BEARER).headers["X-Query-Id"]
        with socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as client:
            client.sendall(b"GET / HTTP/1.1\r\nAuthorization: Basic hunter2\0\r\n\r\n")
            assert b" 400 " in client.recv(100)

        assert server.health().json() == {"status": "ok"}
        assert len(requests.get(f"{server.root}/health", headers=BEARER).json()["sites"]) == 4
        for path in ("metrics", "page/vocabulary"):
            assert requests.get(f"{server.root}/{path}").status_code == 401
        assert server.metrics(headers=BEARER)["slow_requests_total"] == 1
    text = (tmp_path / "log").read_text()
    assert f"level=warning message=slow id={query_id} status=200" in text
    assert all(line.startswith("time=") and line.isprintable() for line in text.splitlines())
    for written in (text, (tmp_path / "queries").read_text()):
        assert "me:***@localhost" in written
        assert TOKEN not in written and "hunter2" not in written


def test_a_dead_site_shows_in_metrics_and_the_json_log(tmp_path):
    folder, flags = tmp_path / "f", ["--log-format", "json", "--log-level", "info", "--query-log"]
    with (
        Store("oxigraph", tmp_path / "store", persistent=False) as store,
        open(tmp_path / "log", "w") as log,
    ):
        loader.load(people(tmp_path, 1, count=8000), dir=folder, sites=[store.site("only")])
        with serving(folder, "--no-answer-cache", *flags, stderr=log) as server:
            streamed = server.post(EVERY_SITE)
            assert streamed.headers["Transfer-Encoding"] == "chunked"
            store.kill()
            failed = server.post(EVERY_SITE)
            metrics = server.metrics()
            wait_for(lambda: (folder / "logs/queries.jsonl").read_text().count("\n") == 2)
    assert (metrics["site_errors_total only"], metrics["requests_total 503"]) == (1, 1)
    lines = map(json.loads, (tmp_path / "log").read_text().splitlines())
    by_id = {line.get("id"): line for line in lines}
    answered, failure = (by_id[each.headers["X-Query-Id"]] for each in (streamed, failed))
    assert (answered["message"], answered["sites"]) == ("answered", ["only"])
    assert "query" not in answered
    assert (failure["level"], failure["status"], failure["query"]) == ("error", 503, EVERY_SITE)
    assert failure["error"].startswith("site only")


def test_a_query_log_that_cannot_be_written_stops_the_start(library, tmp_path):
    command = [BIN / "sparql-federator", "serve", "--dir", library, "--port", "0"]
    done = subprocess.run([*command, "--query-log-file", tmp_path], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr == f"error: cannot write the query log {tmp_path}: Is a directory\n"


def test_the_query_log_survives_a_cut_line_and_a_failure_and_keeps_five_files(tmp_path):
    path = tmp_path / "log"
    path.write_text('{"query": "cut')
    log = QueryLog(path, 200, {})

    def write(numbers):
        for number in numbers:
            log.add(str(number), "ASK {}", 200, 1.0, [])
        log.write(log.take())

    write([0])
    assert json.loads(path.read_text().splitlines()[1])["id"] == "0"
    path.unlink()
    path.mkdir()
    write([1, 2])
    assert log.lost == 2
    path.rmdir()
    write(range(3, 20))
    kept = [json.loads(file.read_text())["id"] for file in sorted(tmp_path.glob("log*"))]
    assert kept == ["19", "18", "17", "16", "15"]
