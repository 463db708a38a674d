"""Federators and loaders that share nothing but PostgreSQL and the sites."""

import asyncio
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import requests
from msgspec.structs import replace

import loader
from federator import Federation
from federator.catalog.opening import open_catalog
from federator.catalog.postgres import locks
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import FederationError, InputError, NotStored
from federator.updates import recovery
from federator.updates.replicas.replica import Replica
from loader.adapt.adaptation import adapt
from loader.adopt.adoption import adopt
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.rollback import roll_back
from tests.support.loads import WORKLOAD, generations_on, people, run_loader, workload
from tests.support.postgres import PASSWORD, sql
from tests.support.serving import BIN, answer_of
from tests.support.stores import Store, wait_for, write_sites_toml
from tests.support.writing import PREFIX, check_sites, loaded, opened, post_update, writable

ADD_ONE = "DELETE { :c :n ?n } INSERT { :c :n ?m } WHERE { :c :n ?n BIND(?n + 1 AS ?m) }"
COUNTER = PREFIX + "SELECT ?n { :c :n ?n }"
NAME = "SELECT ?name { <urn:p0> <urn:name> ?name }"


def counter(server):
    [row] = server.rows(COUNTER)
    return int(row["n"]["value"])


@pytest.fixture(scope="module")
def hosts(postgres, oxigraph_sites, tmp_path_factory):
    """Two federators, each with a folder that does not exist."""
    folder, url = tmp_path_factory.mktemp("hosts"), postgres.new_catalog()
    loaded(folder, ":c :n 0 .", sites=oxigraph_sites[:2], catalog=url)
    without_password = url.replace(f":{PASSWORD}", "")
    with ExitStack() as stack:
        yield [
            stack.enter_context(writable(folder / "a", "--catalog", url, "--workers", "2")),
            stack.enter_context(
                writable(folder / "b", "--catalog", without_password, env={"PGPASSWORD": PASSWORD})
            ),
        ]


def test_no_increment_is_lost(hosts):
    def add_ten(server):
        return [post_update(server, ADD_ONE).status_code for _ in range(10)]

    before = counter(hosts[0])
    with ThreadPoolExecutor(8) as clients:
        assert list(clients.map(add_ten, hosts * 4)) == [[204] * 10] * 8
    assert [counter(server) for server in hosts] == [before + 80] * 2


def test_a_cached_answer_is_dropped_by_a_write_on_another_host(hosts):
    writer, reader = hosts
    hits = reader.metrics().get("answer_cache_total hit", 0)
    for step in range(5):
        before = counter(reader)
        assert counter(reader) == before
        assert post_update(writer, ADD_ONE).ok
        assert counter(reader) == before + 1

        new = f"{PREFIX} SELECT * {{ GRAPH ?g {{ ?s :new{step} ?o }} }}"
        assert reader.rows(new) == reader.rows(new) == []
        assert post_update(writer, f"INSERT DATA {{ GRAPH :g{step} {{ :a :new{step} 1 }} }}").ok
        assert len(reader.rows(new)) == 1
    assert reader.metrics()["answer_cache_total hit"] >= hits + 5


def test_everything_is_a_503_while_postgres_is_down(hosts, postgres):
    [before] = {counter(server) for server in hosts * 3}
    postgres.kill()
    try:
        for server in hosts:
            for response in (server.post(COUNTER), post_update(server, ADD_ONE), server.health()):
                assert response.status_code == 503
                assert "catalog postgresql://federator@127.0.0.1" in response.text
                assert PASSWORD not in response.text
            assert server.metrics()
    finally:
        postgres.start()
    assert post_update(hosts[0], ADD_ONE).ok
    assert counter(hosts[1]) == before + 1


@pytest.fixture
def on(url, tmp_path):
    """The catalog as a host sees it."""
    return lambda host: open_catalog(tmp_path / host, url)


@pytest.fixture
def load(url, oxigraph_sites, tmp_path):
    def load(version, host="loader", **options):
        options = {"sites": oxigraph_sites[:2], "dir": tmp_path / host, "catalog": url} | options
        return loader.load(people(tmp_path, version), **options)

    return load


def end_sessions(url):
    """What a waiter does to a holder that is frozen, and the kernel to one that has died."""
    sql(url, f"SELECT pg_terminate_backend(pid, 9000) FROM ({locks.holders(locks.WRITE, 'pid')}) h")


@pytest.mark.parametrize(
    "paused_in", [(Replica, "update"), (recovery, "finish")], ids=["send", "end"]
)
async def test_another_host_finishes_a_write_and_the_first_cannot_act_late(
    paused_in, on, url, oxigraph_sites, tmp_path, monkeypatch
):
    loaded(tmp_path, ":c :n 0 .", sites=oxigraph_sites[:2], catalog=url)
    paused, woken, original = asyncio.Event(), asyncio.Event(), getattr(*paused_in)

    async def late(*arguments):
        paused.set()
        await woken.wait()
        await original(*arguments)

    async with Engine.open(on("a")) as first, Engine.open(on("b")) as second:
        with monkeypatch.context() as patch:
            patch.setattr(*paused_in, late)
            sleeper = asyncio.ensure_future(update(first, PREFIX + ADD_ONE))
            await paused.wait()
        end_sessions(url)
        assert b'"value":"1"' in (await answer_of(second, COUNTER))[0].replace(b" ", b"")
        await update(second, PREFIX + ADD_ONE)
        woken.set()
        with pytest.raises(FederationError):
            await sleeper
        [row] = json.loads((await answer_of(first, COUNTER))[0])["results"]["bindings"]
        assert row["n"]["value"] == "2"
    check_sites(on("c"))


def test_a_loader_that_has_lost_the_write_lock_publishes_nothing(load, on, url):
    load(1)
    catalog = on("a")
    with pytest.raises(NotStored, match="has passed to another"), catalog.between_writes():
        end_sessions(url)
        catalog.publish(catalog.read())


def test_a_generation_reaches_every_host(load, on, url, tmp_path):
    load(1)
    with Federation(tmp_path / "a", catalog=url) as a, opened(on("b")) as b:

        def names():
            return {str(row.name) for row in a.query(NAME)} | {r[0][1:-1] for r in b.rows(NAME)}

        assert names() == {"name 0 of 1"}
        assert load(2, host="another loader").generation == 2
        assert names() == {"name 0 of 2"}
        roll_back(on("a third"))
        assert names() == {"name 0 of 1"}

        b.update("INSERT DATA { <urn:p3> <urn:knows> <urn:p0> }")
        with pytest.raises(InputError, match="holds writes"):
            load(3)
        adapt(workload=workload(tmp_path), dir=tmp_path / "a fourth", catalog=url, storage=3)
        b.update("INSERT DATA { <urn:p4> <urn:knows> <urn:p0> }")
        assert on("a").read().patterns
        assert {str(row.a) for row in a.query(WORKLOAD)} >= {"urn:p3", "urn:p4"}
    check_sites(on("c"))


async def test_clean_up_spares_the_generation_that_a_query_reads(load, on, oxigraph_sites):
    def clean():
        with history.exclusive(catalog := on("loader")):
            return cleanup.clean(catalog)

    load(1)
    async with Engine.open(on("a")) as engine:
        async with engine.query(NAME) as answer:
            await asyncio.to_thread(load, 2)
            summary = await asyncio.to_thread(load, 3)
            assert any("a query still reads it" in warning for warning in summary.warnings)
            assert [row async for rows in answer.rows() for row in rows] == [('"name 0 of 1"',)]
        await asyncio.to_thread(wait_for, lambda: clean().removed == [1])
    federation = on("a").read().federation
    assert generations_on(oxigraph_sites[:2], federation) == {"2", "3", "switches"}


def test_adopted_stores_and_no_secret_in_the_catalog(on, url, postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("SITE_TOKEN", "the-site's-secret")
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        requests.post(store.service_url("update"), {"update": "INSERT DATA { <urn:a> <urn:b> 1 }"})
        site = store.site("s")
        site = replace(site, endpoints=(replace(site.endpoints[0], token_env="SITE_TOKEN"),))
        adopt([site], dir=tmp_path / "loader", catalog=url)
        with opened(on("a")) as client:
            assert client.count("?s ?p ?o") == 1
    stored = b"".join(
        content for (content,) in sql(url, "SELECT content FROM sparql_federator_records")
    )
    assert b"SITE_TOKEN" in stored
    assert b"secret" not in stored and PASSWORD.encode() not in stored


def test_the_commands_need_only_the_url(url, oxigraph_sites, tmp_path):
    def run(*arguments):
        done = run_loader(*arguments, "--dir", tmp_path / arguments[0], "--catalog", url)
        assert PASSWORD not in done.stdout + done.stderr
        return done

    (data := tmp_path / "data.ttl").write_text("<urn:a> <urn:b> 007 .")
    assert "--catalog needs --sites" in run("load", data).stderr
    sites = write_sites_toml(tmp_path / "sites.toml", oxigraph_sites[:2])
    assert run("load", data, "--sites", sites).returncode == 0
    assert '"007"' in run("export").stdout
    assert json.loads(run("verify", "--json").stdout)["triples"] == 1
    explained = subprocess.run(
        [BIN / "sparql-federator", "explain", "SELECT * { ?s <urn:b> ?o }"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"SPARQL_FEDERATOR_CATALOG": url},
    )
    assert "<urn:b>" in explained.stdout
