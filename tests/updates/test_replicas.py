"""Replicas that die, freeze, come back old or empty, and are added and removed."""

import asyncio
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import requests
from msgspec.structs import replace

from federator.catalog.folder import Folder
from federator.catalog.site_config import Endpoint
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.writing import update
from federator.errors import InputError, SiteError
from federator.updates import compaction
from federator.updates.log import marks
from federator.updates.replicas.replica import Replica
from loader.adapt.adaptation import adapt
from loader.deploy.checks.inspection import status_of
from loader.deploy.export import exported
from loader.deploy.replicas import add_replica, remove_replica
from tests.support.relay import relay
from tests.support.serving import answer_of
from tests.support.stores import require_fuseki, started, wait_for
from tests.support.writing import (
    PREFIX,
    check_sites,
    loaded,
    log_state,
    opened,
    post_update,
    writable,
    write_workload,
)

JOIN = "?a :p ?b . ?b :q ?c"
DATA = " ".join(f":a{n} :p :b{n} . :b{n} :q {n}.50 ." for n in range(12)) + ":c :count 0 ."
DATA += " :g { :a0 :label 'a name'@en }"
RAISE = "DELETE { :c :count ?n } INSERT { :c :count ?m } WHERE { :c :count ?n BIND(?n + 1 AS ?m) }"
COUNT = "SELECT (STR(?n) AS ?text) { :c :count ?n }"


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with started("oxigraph", tmp_path_factory.mktemp("stores"), 3, persistent=False) as running:
        yield running


@pytest.fixture
def stores(servers):
    yield servers
    for store in servers:
        store.restart()


@pytest.fixture
def folder(stores, tmp_path):
    """One site, on the first two stores."""
    return loaded(tmp_path, DATA, [f"ASK {{ {JOIN} }}"], sites=[stores[0].site("s0", stores[1])])


def backup_of(store):
    headers = {"Accept": "application/n-quads"}
    return requests.get(store.service_url("store"), headers=headers, timeout=60).content


def restore(store, backup):
    """While it is down, as far as any request can tell."""
    store.restart()
    headers = {"Content-Type": "application/n-quads"}
    assert requests.post(store.service_url("store"), backup, headers=headers, timeout=60).ok


def count(client):
    [(text,)] = client.rows(COUNT).elements()
    return int(text.strip('"'))


def repaired(client):
    """Let the engine's background work run until every replica is in sync."""

    async def wait():
        async with asyncio.timeout(60):
            client.engine.watcher.suspect()
            while any(finding.fault for finding in await client.engine.replicas()):
                await asyncio.sleep(0.1)

    client.loop.run(wait())


def test_a_replica_from_an_older_backup_never_answers_and_catches_up(folder, stores, caplog):
    with opened(folder, repairs=False) as client:
        client.update(RAISE)
        backup = backup_of(stores[1])
        client.update(f"{RAISE}; INSERT DATA {{ :new :p :b1 }}")
        restore(stores[1], backup)
        assert [count(client) for _ in range(4)] == [2] * 4
        assert [(r.lag, bool(r.problem)) for r in status_of(Folder(folder)).sites] == [
            (0, False),
            (1, True),
        ]
        for _ in range(2):
            client.update(RAISE)
        assert count(client) == 4 and len(log_state(folder).absent) == 1
    with opened(folder) as client:
        repaired(client)
        assert "catching up on 3 writes" in caplog.text
    check_sites(folder)


@pytest.mark.parametrize("age", [0, 1, 5], ids=["before any write", "recent", "old"])
def test_with_no_other_replica_the_query_is_an_error(folder, stores, age, monkeypatch):
    monkeypatch.setattr(marks, "_WRITES_PER_PREDICATE", 2)
    with opened(folder, repairs=False) as client:
        for _ in range(bool(age)):
            client.update(RAISE)
        backup = backup_of(stores[0])
        for _ in range(age or 1):
            client.update(RAISE)
        restore(stores[0], backup)
        stores[1].kill()
        for attempt in (count, lambda client: client.update(RAISE)):
            with pytest.raises(SiteError, match="restored from a backup|cannot reach"):
                attempt(client)
        with pytest.raises(SiteError, match="lacks writes"), exported(Folder(folder)):
            pass
    with opened(folder) as client:
        client.engine.watcher.suspect()
        while client.loop.run(client.engine.health())["s0"][0]:
            client.loop.run(asyncio.sleep(0.1))
        assert count(client) == age + 1


async def test_a_query_that_stops_before_the_end_marker_is_checked_too(stores, tmp_path):
    data = " ".join(f":s{n} :text '{'x' * 2000}' ." for n in range(200))
    folder = await asyncio.to_thread(loaded, tmp_path, data, sites=[stores[0].site("s0")])
    async with Engine.open(folder, EngineOptions(repairs=False)) as engine:
        backup = backup_of(stores[0])
        await update(engine, PREFIX + "DELETE WHERE { :s1 :text ?o }")
        restore(stores[0], backup)
        with pytest.raises(SiteError, match="has 0 of the site's 1 writes"):
            async with engine.query(PREFIX + "SELECT * { ?s :text ?o }") as answer:
                await anext(answer.lines())


def test_writes_go_on_without_a_dead_replica_and_its_lag_is_shown(folder, stores):
    def site():
        return server.health().json()["sites"]["s0"]

    with writable(folder) as server:
        assert post_update(server, RAISE).status_code == 204
        backup = backup_of(stores[1])
        stores[1].kill()
        assert [post_update(server, RAISE).status_code for _ in range(3)] == [204] * 3
        assert site()["status"] == "degraded"
        assert [(r["in_sync"], r["lag"]) for r in site()["replicas"]] == [(True, 0), (False, 3)]
        labels = f'{{replica="{stores[1].endpoint().url}",site="s0"}}'
        metrics = requests.get(f"{server.root}/metrics", timeout=60).text
        assert f"replica_lag_writes{labels} 3.0" in metrics
        assert f"replica_in_sync{labels} 0.0" in metrics
        dead = status_of(Folder(folder)).sites[1]
        assert (dead.in_sync, dead.lag) == (False, 3)
        restore(stores[1], backup)
        wait_for(lambda: site()["status"] == "ok")
    check_sites(folder)


async def test_a_frozen_replica_holds_up_neither_a_write_nor_queries(folder, stores):
    """Their deadlines are far below the minute for which an update to a site is waited."""
    async with Engine.open(folder, EngineOptions(timeout=20)) as engine:
        stores[1].pause()
        writing = asyncio.ensure_future(update(engine, PREFIX + RAISE))
        while not writing.done():
            await answer_of(engine, PREFIX + COUNT)
        await writing
        await update(engine, PREFIX + RAISE)
        assert len(log_state(folder).absent) == 1
        stores[1].resume()  # it now carries out what it was sent
        while any(finding.fault for finding in await engine.replicas()):
            await asyncio.sleep(0.1)
        assert b'"2"' in (await answer_of(engine, PREFIX + COUNT))[0]
    await asyncio.to_thread(check_sites, folder)


@pytest.mark.parametrize("why", ["empty", "past the log", "older than the layout"])
def test_a_replica_that_the_log_cannot_help_is_rebuilt(folder, stores, why, caplog, tmp_path):
    size = 30_000
    with opened(folder, write_log_size=size, repairs=False) as client:
        client.update(f"{RAISE}; INSERT DATA {{ GRAPH :gone {{ :a :p :b }} }}")
        backup = b"" if why == "empty" else backup_of(stores[1])
        if why == "older than the layout":
            adapt(dir=folder, workload=write_workload(tmp_path / "w", ["ASK { ?a :p ?b ; :p ?c }"]))
        stores[1].kill()
        client.update("DROP GRAPH :gone")
        for _ in range(40 if why == "past the log" else 1):
            client.update(RAISE)
    log = Folder(folder).log_path(Folder(folder).read())
    assert why != "past the log" or sum(p.stat().st_size for p in log.iterdir()) < 2 * size
    restore(stores[1], backup)
    with opened(folder) as client:
        repaired(client)
    assert "is being rebuilt" in caplog.text
    check_sites(folder)


def test_the_log_is_kept_for_an_absent_replica_and_trimmed_once_it_is_back(folder, stores, caplog):
    log = Folder(folder).log_path(Folder(folder).read())
    with opened(folder, write_log_size=100_000) as client:
        backup = backup_of(stores[1])
        stores[1].kill()
        for _ in range(30):
            client.update(RAISE)
        assert (log / "1").exists()
        restore(stores[1], backup)
        repaired(client)
        for _ in range(10):
            client.update(RAISE)
        assert not (log / "1").exists() and "rebuilt" not in caplog.text
    with opened(folder) as client:
        assert count(client) == 40
    check_sites(folder)


@contextmanager
def being_written(server):
    """Gives the list of the writes that were acknowledged."""
    done, acknowledged = [], []

    def write():
        while not done:
            link = f"INSERT DATA {{ :n{len(acknowledged)} :p :b1 }}"
            post_update(server, f"{RAISE}; {link}").raise_for_status()
            acknowledged.append(server.rows(PREFIX + COUNT)[0]["text"]["value"])

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            yield acknowledged
        finally:
            done.append(True)
        writer.result()


def test_commands_replace_a_dead_replica_while_writes_go_on(folder, stores):
    def loader(*arguments):
        command = [sys.executable, "-m", "loader.cli", *arguments, "--dir", folder, "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    first, dead, new = (store.endpoint().url for store in stores)
    with writable(folder) as server, being_written(server) as seen:
        stores[1].kill()
        assert loader("add-replica", "s0", new)["in_sync"]
        loader("remove-replica", "s0", dead)
    assert seen == [str(n + 1) for n in range(len(seen))] and seen
    assert [(r.location, r.problem) for r in status_of(Folder(folder), count=True).sites] == [
        (first, None),
        (new, None),
    ]
    assert not log_state(folder).absent
    check_sites(folder)


def test_a_change_of_replicas_that_would_lose_data_is_refused(folder, stores):
    catalog, (first, second, _) = Folder(folder), (store.endpoint().url for store in stores)
    with pytest.raises(InputError, match="are the same store"):
        add_replica(catalog, "s0", Endpoint(url=first.replace("127.0.0.1", "localhost")))
    with pytest.raises(InputError, match="there is no site s9"):
        remove_replica(catalog, "s9", first)
    with pytest.raises(InputError, match="no such replica"):
        remove_replica(catalog, "s0", stores[2].endpoint().url)
    check_sites(folder)
    stores[1].restart()
    with pytest.raises(SiteError, match="no other replica is in sync"):
        remove_replica(catalog, "s0", first)
    with pytest.raises(SiteError, match="no other replica is in sync"):
        add_replica(catalog, "s0", Endpoint(url=first), rebuild=True)
    add_replica(catalog, "s0", Endpoint(url=second))
    check_sites(folder)


def test_a_replica_that_is_ahead_of_the_log_is_neither_read_nor_rebuilt(folder, stores, tmp_path):
    with opened(folder) as client:
        client.update(RAISE)
        old, backup = shutil.copytree(folder, tmp_path / "restored"), backup_of(stores[0])
        client.update(RAISE)
    restore(stores[0], backup)
    ahead = backup_of(stores[1])
    with opened(old) as client:
        client.engine.watcher.suspect()
        client.loop.run(asyncio.sleep(1))
        for attempt in (count, lambda client: client.update(RAISE)):
            with pytest.raises(SiteError, match="not in the write log"):
                attempt(client)
    assert backup_of(stores[1]) == ahead


@pytest.mark.parametrize("is_written", [False, True])
def test_a_url_that_has_come_to_lead_to_another_site_is_not_rebuilt(stores, tmp_path, is_written):
    leads_to = [stores[1]]
    with relay(lambda request: request.sent_to(leads_to[0].endpoint().url)) as url:
        first = stores[0].site("s0")
        first = replace(first, endpoints=(*first.endpoints, Endpoint(url=url)))
        folder = loaded(tmp_path, DATA, sites=[first, stores[2].site("s1")])
        with opened(folder, repairs=False) as client:
            if is_written:
                client.update("INSERT { ?a :seen 1 } WHERE { ?a :p ?b }")
        leads_to[0], before = stores[2], backup_of(stores[2])
        with pytest.raises(SiteError, match="another site's data" if is_written else "same store"):
            add_replica(Folder(folder), "s0", Endpoint(url=url), rebuild=True)
    assert sorted(backup_of(stores[2]).splitlines()) == sorted(before.splitlines())


def test_a_fuseki_replica_is_rebuilt_with_every_literal(fuseki_sites, tmp_path):
    site, other = fuseki_sites[:2]
    site = replace(site, endpoints=site.endpoints + other.endpoints)
    literals = """:d :q "7"^^xsd:decimal, 0.000000000000000000, 1e3, "a b\\n\\"c"@en, _:x ."""
    folder = loaded(tmp_path, DATA + literals, [f"ASK {{ {JOIN} }}"], sites=[site])
    with opened(folder) as client:
        client.update(f"{RAISE}; INSERT DATA {{ :a :p :d }}")
        add_replica(Folder(folder), "s0", other.endpoints[0], rebuild=True)
        check_sites(folder)
        client.update("DELETE WHERE { :d :q ?o }")
    check_sites(folder)


def test_a_local_fuseki_is_compacted_when_writes_have_bloated_it(tmp_path, monkeypatch):
    require_fuseki()
    monkeypatch.setattr(compaction, "SLACK_BYTES", 4 << 20)
    folder = loaded(tmp_path, DATA, local=1, store="fuseki")
    store = folder / "generations/1/sites/s0"

    def size():
        return sum(path.stat().st_blocks * 512 for path in store.rglob("*"))

    with opened(folder, repairs=False) as client:
        target = client.loop.run(client.engine.current()).target
        while not compaction.bloated_sites(target):
            client.update(RAISE)
        writes, bloated = count(client), size()
        client.loop.run(compaction.compact_bloated(client.engine.lock, target))
        assert size() < bloated / 2 and not compaction.bloated_sites(target)
        client.update(RAISE)
        assert count(client) == writes + 1


def test_a_host_with_only_the_dictionary_does_not_read_a_half_rebuilt_replica(
    folder, stores, tmp_path, monkeypatch
):
    (other := tmp_path / "other-host").mkdir()
    shutil.copy(folder / "dictionary.json", other)
    change = Replica.change

    async def interrupted(replica, mark, parts):
        [(verb, graphs)] = parts
        await change(replica, mark, [(verb, {g: each[:1] for g, each in graphs.items()})])
        raise SiteError("s0", "interrupted")

    monkeypatch.setattr(Replica, "change", interrupted)
    with pytest.raises(SiteError, match="interrupted"):
        add_replica(Folder(folder), "s0", stores[1].endpoint(), rebuild=True)
    with opened(other) as client:
        assert [client.count("?s ?p ?o") for _ in range(4)] == [25] * 4
