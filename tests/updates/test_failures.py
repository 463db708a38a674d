"""kill -9 of the federator or a site in the middle of a write, and sites that are out of step."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests
from msgspec.structs import replace

from federator.catalog.folder import Folder
from federator.errors import SiteError, SiteUnavailable
from federator.sites.blocking import BlockingClient
from loader.deploy.checks.inspection import status_of
from loader.deploy.export import exported
from tests.support.serving import serving
from tests.support.stores import Store, started, wait_for
from tests.support.writing import (
    PREFIX,
    check_sites,
    loaded,
    log_state,
    opened,
    post_update,
    writable,
)

JOIN = "?a :p ?b . ?b :q ?c"


def batch(name, size=20):
    return " ".join(f":{name}{n} :p :{name}_{n} . :{name}_{n} :q {n} ." for n in range(size))


SWAP = f"DELETE DATA {{ {batch('old')} }}; INSERT DATA {{ {batch('new', 30)} }}"
BEFORE, AFTER = 25, 35  # matches of JOIN, with an acknowledged write of 5


class Valve:
    """Stands before a site's update URL, to stop a write at a known point."""

    def __init__(self):
        self.reached, self.released = threading.Event(), threading.Event()
        self.holding = self.refusing = None  # text that marks the updates to hold or refuse
        self.held = None
        self.passes = False  # what it has held, once released


@contextmanager
def valve_before(store):
    valve = Valve()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status = 403 if valve.refusing and valve.refusing in body.decode() else 503
            if valve.holding and valve.holding in body.decode():
                valve.holding, valve.held = None, body
                valve.reached.set()
                valve.released.wait(60)
            if status != 403 and (valve.passes or body is not valve.held):
                with suppress(requests.ConnectionError):
                    headers = {"Content-Type": self.headers["Content-Type"]}
                    url = store.service_url("update")
                    status = requests.post(url, body, headers=headers, timeout=60).status_code
            with suppress(OSError):
                self.send_response(status)
                self.send_header("Content-Length", "0")
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        valve.url = f"http://127.0.0.1:{server.server_port}/"
        try:
            yield valve
        finally:
            valve.released.set()
            server.shutdown()


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    with started("oxigraph", tmp_path_factory.mktemp("stores"), 3) as running:
        yield running


@pytest.fixture
def rig(stores, tmp_path):
    """A federation with one acknowledged write, the valve before site s1, and that site's store."""
    first, replica, valved = stores
    with valve_before(valved) as valve:
        site = valved.site("s1")
        site = replace(site, endpoints=(replace(site.endpoints[0], update_url=valve.url),))
        sites = [first.site("s0", replica), site]
        folder = loaded(tmp_path, batch("old"), [f"ASK {{ {JOIN} }}"], sites=sites)
        with opened(folder) as client:
            # A new predicate is spread by subject, so this reaches both sites.
            client.update(f"INSERT DATA {{ {batch('acknowledged', 5)} {spread('mark')} }}")
        yield folder, valve, valved
    for store in stores:
        if store.process.poll() is not None:
            store.restart()


def spread(predicate):
    return " ".join(f":m{n} :{predicate} {n} ." for n in range(20))


def is_in_a_write(folder):
    return bool(log_state(folder).steps)


def matches(folder):
    with opened(folder) as client:
        found = client.count(JOIN)
    check_sites(folder)
    return found


@contextmanager
def held_write(server, valve, text, holding=":late"):
    """The answer to come, to a write that has reached the valve."""
    valve.holding = holding
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(post_update, server, text)
        assert valve.reached.wait(60)
        try:
            yield answer
        finally:
            valve.released.set()


def half_done(folder, store):
    base = Folder(folder).read().base_graph
    with BlockingClient(store.site("s0")) as client:
        return client.ask(f"ASK {{ GRAPH <{base}> {{ ?s <urn:x:late> ?o }} }}")


LATE = f"INSERT DATA {{ {spread('late')} }}"


@pytest.mark.parametrize("next_user", ["engine", "read-only server", "export"])
def test_a_killed_federators_write_is_finished_by_whoever_comes_next(rig, stores, next_user):
    folder, valve, _ = rig
    with ExitStack() as stack:
        other = stack.enter_context(serving(folder)) if next_user == "read-only server" else None
        with writable(folder) as server, held_write(server, valve, f"{SWAP}; {LATE}"):
            wait_for(lambda: half_done(folder, stores[0]))
            server.process.kill()
        assert is_in_a_write(folder)
        if other:
            assert len(other.rows(PREFIX + "SELECT * { ?s :late ?o }")) == 20
        elif next_user == "export":
            with exported(Folder(folder)) as lines:
                assert sum("<urn:x:late>" in line for line in lines) == 20
    assert matches(folder) == AFTER


def test_a_federator_killed_between_two_operations_leaves_neither(rig):
    folder, valve, _ = rig
    text = f"{SWAP}; DELETE WHERE {{ ?s :mark ?o }}; {LATE}; DELETE WHERE {{ ?s :q 3 }}"
    with writable(folder) as server, held_write(server, valve, text):
        server.process.kill()
    with (Folder(folder).log_path(Folder(folder).read()) / "1").open("ab") as segment:
        segment.write(b'0a1b2c3d\t9\t0\t{"type":"Step","bef')
    assert matches(folder) == BEFORE
    with opened(folder) as client:
        assert (client.count("?s :mark ?o"), client.count("?s :late ?o")) == (20, 0)


def test_a_site_killed_in_a_write_has_it_undone_when_it_is_back(rig):
    folder, valve, store = rig
    with writable(folder, "--no-answer-cache") as server:
        with held_write(server, valve, f"{SWAP}; {LATE}") as answer:
            store.kill()
        assert answer.result().status_code == 503 and "site s1" in answer.result().text
        refused = server.post(PREFIX + "SELECT * { ?s :mark ?o }")
        assert refused.status_code == 503 and "interrupted write" in refused.text
        assert server.health().status_code == 503
        problems = {c.site: c.problem for c in status_of(Folder(folder)).sites if c.problem}
        assert "interrupted write" in problems["s1"]
        store.restart()
        wait_for(lambda: server.health().ok)
        assert len(server.rows(PREFIX + f"SELECT * {{ {JOIN} }}")) == BEFORE
        assert post_update(server, SWAP).status_code == 204
    assert matches(folder) == AFTER


def test_a_write_goes_on_without_a_replica_that_is_killed_in_it(rig, stores):
    folder, valve, _ = rig
    first, replica, _ = stores
    with writable(folder, "--no-answer-cache") as server:
        valve.passes = True
        with held_write(server, valve, f"{LATE}; DELETE WHERE {{ ?s :mark 3 }}") as answer:
            wait_for(lambda: half_done(folder, first) and half_done(folder, replica))
            replica.kill()
        assert answer.result().status_code == 204
        assert server.health().json()["sites"]["s0"]["status"] == "degraded"
        assert post_update(server, SWAP).status_code == 204
        replica.restart()
        while server.health().json()["sites"]["s0"]["status"] != "ok":
            assert len(server.rows(PREFIX + f"SELECT * {{ {JOIN} }}")) == AFTER
    assert matches(folder) == AFTER


def test_what_a_killed_federator_had_sent_changes_nothing_when_it_arrives_late(rig):
    folder, valve, store = rig
    with writable(folder) as server, held_write(server, valve, LATE):
        server.process.kill()
    with opened(folder) as client:
        client.update("DELETE WHERE { ?s :late ?o }")
        headers = {"Content-Type": "application/sparql-update"}
        assert requests.post(
            store.service_url("update"), valve.held, headers=headers, timeout=60
        ).ok
        assert client.count("?s ?p ?o") == 2 * BEFORE + 20
    assert matches(folder) == BEFORE


def test_a_site_that_comes_back_empty_is_not_made_to_look_alive(rig):
    folder, valve, store = rig
    with writable(folder) as server, held_write(server, valve, LATE):
        server.process.kill()
    store.restart(empty=True)
    with opened(folder) as client:
        with pytest.raises(SiteError, match="site s1.*lost"):
            client.count("?s :late ?o")
        with pytest.raises(SiteError, match="site s1.*lost"):
            client.update(f"INSERT DATA {{ {spread('more')} }}")


def test_a_site_that_is_down_fails_the_write_before_any_is_touched(rig):
    folder, _, store = rig
    with opened(folder) as client:
        store.kill()
        logged = log_state(folder).sequence
        with pytest.raises(SiteUnavailable):
            client.update(f"{SWAP}; {LATE}")
        assert log_state(folder).sequence == logged
    store.restart()
    assert matches(folder) == BEFORE


def test_a_write_that_one_site_refuses_is_undone_on_the_others(rig):
    folder, valve, _ = rig
    valve.refusing = "INSERT"
    with opened(folder) as client:
        with pytest.raises(SiteError, match="site s1: HTTP 403"):
            client.update(f"{SWAP}; {LATE}")
        assert client.count("?s :late ?o") == 0
    assert matches(folder) == BEFORE


def test_a_copy_of_the_folder_neither_writes_nor_answers_once_it_is_behind(rig, tmp_path):
    folder, _, _ = rig
    copy = shutil.copytree(folder, tmp_path / "other-host")
    with opened(folder) as client, opened(copy) as other:
        assert other.count(JOIN) == BEFORE
        client.update(LATE)
        with pytest.raises(SiteError, match="another copy of the folder"):
            other.update(SWAP)
    with opened(copy) as other, pytest.raises(SiteError, match="another copy of the folder"):
        other.count("?s :late ?o")
    assert matches(folder) == BEFORE


def test_an_emptied_site_is_told_from_a_lost_one(tmp_path):
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        folder = loaded(tmp_path, batch("old"), sites=[store.site("s0")])
        with opened(folder) as client:
            client.update("DROP ALL")
            assert client.count("?s ?p ?o") == 0
            store.restart()
            with pytest.raises(SiteError, match="lost"):
                client.update("INSERT DATA { :a :p :b }")


def test_kills_at_random_moments_keep_every_acknowledged_write_and_no_part_of_another(tmp_path):
    folder = loaded(tmp_path, batch("old"), [f"ASK {{ {JOIN} }}"], local=2)
    acknowledged = []

    def keep_writing(server, round_):
        with suppress(requests.ConnectionError):
            while True:
                name = f"r{round_}w{len(acknowledged)}x"
                post_update(server, f"INSERT DATA {{ {batch(name)} }}").raise_for_status()
                acknowledged.append(name)

    for round_ in range(2):
        with writable(folder) as server, ThreadPoolExecutor(1) as pool:
            writer, enough = pool.submit(keep_writing, server, round_), len(acknowledged) + 2
            wait_for(lambda n=enough, done=writer.done: len(acknowledged) >= n or done())
            wait_for(lambda: is_in_a_write(folder))
            server.process.kill()
            writer.result()
    with opened(folder) as client:
        names = [row[0].split(":")[2] for row in client.rows(f"SELECT ?a {{ {JOIN} }}")]
        assert client.count("?s ?p ?o") == 2 * len(names)
    written = [name.rstrip("0123456789>") for name in names]
    assert {*acknowledged, "old"} <= set(written)
    assert all(written.count(name) == 20 for name in written)
    check_sites(folder)
