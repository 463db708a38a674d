"""Sites that die, freeze, lose their data or cut an answer, on real processes."""

import subprocess
import threading
from collections import Counter, deque
from contextlib import contextmanager

import msgspec
import pytest
import requests

import loader
from federator.catalog.folder import Folder
from federator.catalog.site_config import Endpoint
from tests.support.scripted import scripted
from tests.support.serving import serving
from tests.support.stores import Store, started, wait_for

ITEMS = 400
JOIN = "SELECT * { ?a <urn:ex:next> ?b . ?b <urn:ex:size> ?n }"
_CUBE = "?a ?p ?x . ?b ?p ?y . ?c ?p ?z"
# A row at first, and then none for a long time, so the store times out early in its answer.
STALLING = f"""SELECT * {{ {{ ?a <urn:ex:size> 1 }}
    UNION {{ {_CUBE} FILTER(CONCAT(STR(?a), STR(?b), STR(?c)) = "") }} }}"""
ENDLESS = f'SELECT * {{ {_CUBE} BIND("{"x" * 4000}" AS ?fill) }}'


def load(folder, sites):
    lines = (
        f"<urn:ex:{n}> <urn:ex:next> <urn:ex:{(n + 1) % ITEMS}> ; <urn:ex:size> {n} .\n"
        for n in range(ITEMS)
    )
    (data := folder / "data.ttl").write_text("".join(lines))
    loader.load(data, dir=folder / "federation", sites=sites)
    return folder / "federation"


def lookup_on(folder, site):
    dictionary = Folder(folder).read()
    subject = next(s for n in range(ITEMS) if dictionary.subject_site(s := f"<urn:ex:{n}>") == site)
    return f"SELECT * {{ {subject} <urn:ex:size> ?n }}"


@contextmanager
def continuous_queries(server):
    """Counts answers as "right", "wrong" or "failed". Yields the counts, and a wait for more."""
    outcomes, done = Counter(), threading.Event()
    expected = sorted(map(str, server.rows(JOIN)))

    def ask():
        while not done.is_set():
            response = server.post(JOIN)
            if response.ok:
                right = sorted(map(str, response.json()["results"]["bindings"])) == expected
                outcomes["right" if right else "wrong"] += 1
            else:
                # A deadline can also pass just after the site is back, with no site to blame.
                is_clear = "site s1" in response.text or "timed out" in response.text
                expected_failure = response.status_code in (502, 503) and is_clear
                outcomes["failed" if expected_failure else response.text] += 1

    def some_more(outcome):
        enough = outcomes[outcome] + 4
        wait_for(lambda: outcomes[outcome] >= enough)

    threads = [threading.Thread(target=ask) for _ in range(2)]
    for thread in threads:
        thread.start()
    try:
        yield outcomes, some_more
    finally:
        done.set()
        for thread in threads:
            thread.join()


def test_a_dead_frozen_or_emptied_site_gives_errors_and_never_a_wrong_answer(tmp_path):
    with started("oxigraph", tmp_path, 2) as (steady, shaky):
        folder = load(tmp_path, [steady.site("s0"), shaky.site("s1")])
        with (
            serving(folder, "--no-answer-cache", "--timeout", "4") as server,
            continuous_queries(server) as (outcomes, more),
        ):
            for fault, repair in ((shaky.kill, shaky.restart), (shaky.pause, shaky.resume)):
                fault()
                more("failed")
                assert "site s1" in server.post(lookup_on(folder, "s1")).text
                assert len(server.rows(lookup_on(folder, "s0"))) == 1
                assert server.health().status_code == 503
                repair()
                more("right")
                assert server.health().status_code == 200
            shaky.restart(empty=True)
            more("failed")
            response = server.post(lookup_on(folder, "s1"))
            assert (response.status_code, "lost its graphs" in response.text) == (502, True)
            assert server.health().status_code == 503
    assert outcomes.keys() == {"right", "failed"}


def test_with_a_replica_no_query_fails(tmp_path):
    with started("oxigraph", tmp_path, 3) as (steady, first, second):
        folder = load(tmp_path, [steady.site("s0"), first.site("s1", second)])
        with (
            serving(folder, "--no-answer-cache") as server,
            continuous_queries(server) as (outcomes, more),
        ):
            for fault, repair in (
                (first.kill, first.restart),
                (second.pause, second.resume),
                (lambda: first.restart(empty=True), lambda: None),
            ):
                fault()
                more("right")
                assert server.health().json()["sites"]["s1"]["status"] == "degraded"
                repair()
                more("right")
    assert outcomes.keys() == {"right"}


@pytest.mark.parametrize(
    ("kind", "limit"), [("fuseki", "--timeout=3000"), ("oxigraph", "--timeout-s=2")]
)
def test_a_store_that_times_out_mid_answer(kind, limit, tmp_path):
    with Store(kind, tmp_path / "store") as store:
        folder = load(tmp_path, [store.site("s0")])
        store.arguments = (limit,)
        store.restart()
        with serving(folder, "--no-answer-cache") as server:
            wait_for(lambda: server.post(JOIN).ok)  # a cold store may need more than its limit
            small = server.post(STALLING)
            assert small.status_code == 502
            assert "site s0: it cut its answer short" in small.text
            for format_ in ("json", "tsv"):
                answer = server.post(ENDLESS, params={"format": format_}, stream=True)
                with pytest.raises(requests.exceptions.ChunkedEncodingError):
                    deque(answer.iter_content(1 << 20), maxlen=0)
            old_client = [
                "curl",
                "-s",
                "--http1.0",
                "--noproxy",
                "*",
                "-o",
                "/dev/null",
                server.url,
            ]
            assert subprocess.run([*old_client, "--data-urlencode", f"query={ENDLESS}"]).returncode


def test_an_answer_cut_at_a_row_boundary_and_the_deadline_passed_on(fuseki_sites, tmp_path):
    """Fuseki ends this way on an internal error, which cannot be caused from outside."""
    real = fuseki_sites[0].endpoints[0].url

    def without_last_rows(path, headers, body):
        wanted = {name: headers[name] for name in ("Accept", "Content-Type")}
        lines = requests.post(real, body, headers=wanted).content.splitlines(keepends=True)
        return 200, {}, b"".join(lines[:-2])

    folder = Folder(load(tmp_path, fuseki_sites[:1]))
    with scripted(without_last_rows) as (url, seen):
        dictionary, replace = folder.read(), msgspec.structs.replace
        site = dictionary.sites["s0"]
        site = replace(site, config=replace(site.config, endpoints=(Endpoint(url=url),)))
        folder.publish(replace(dictionary, sites={"s0": site}))
        with serving(folder.path, "--no-answer-cache") as server:
            response = server.post(JOIN, params={"timeout": "40"})
    assert (response.status_code, "site s0" in response.text) == (502, True)
    assert 20 < int(seen[-1].removeprefix("/?timeout=")) <= 40
