"""`adapt` as a user runs it."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from msgspec.structs import replace

from federator.catalog.folder import Folder
from federator.errors import InputError, SiteError
from loader.adapt.adaptation import adapt
from loader.deploy.checks.inspection import status_of
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.rollback import roll_back
from tests.support.loads import generations_on, run_loader
from tests.support.stores import wait_for
from tests.support.writing import (
    PREFIX,
    check_sites,
    loaded,
    opened,
    post_update,
    writable,
    write_workload,
)

DATA = " ".join(f":a{n} :p :b{n} ; :name '{n}' . :b{n} :q {n} ; :r :c ." for n in range(60))
DATA += " :g { :a1 :p :b2 . :a2 :name [] }"
FIRST, SECOND = "?a :p ?b . ?b :q ?c", "?a :p ?b . ?b :r ?c"


def select(pattern):
    return f"SELECT * {{ {pattern} }}"


def fragments(folder):
    return {f.graph for p in Folder(folder).read().patterns.values() for f in p.fragments}


def test_start_with_no_workload_then_adapt_and_resize_under_load(tmp_path):
    folder = loaded(tmp_path, DATA, local=2, storage=2)
    assert "--query-log" in run_loader("adapt", "--dir", folder).stderr
    done, written = threading.Event(), []

    def use(server):
        for n in count():
            post_update(server, f"INSERT DATA {{ :w{n} :p :b1 }}").raise_for_status()
            written.append(n)
            assert len(server.rows(PREFIX + select(FIRST))) == 60 + len(written)
            assert len(server.rows(PREFIX + select("?s ?p ?o"))) == 240 + len(written)
            if done.wait(0.05):
                return

    def run(*flags):
        result = run_loader("adapt", "--dir", folder, *flags)
        assert result.returncode == 0 and "warning: generation" not in result.stderr, result.stderr
        return result.stdout

    with (
        writable(folder, "--query-log", "--no-answer-cache") as server,
        ThreadPoolExecutor(1) as pool,
    ):
        user = pool.submit(use, server)
        try:
            log = folder / "logs/queries.jsonl"
            wait_for(lambda: log.exists() and log.stat().st_size)
            plan = run("--dry-run")
            assert "?0 urn:x:p ?1 . ?1 urn:x:q ?2" in plan and "Nothing was changed" in plan
            assert Folder(folder).read().generation == 1
            grown = json.loads(run("--local", "3", "--json"))
            assert grown["single_site_share"] > grown["single_site_share_before"]
            assert grown["added_sites"] == ["s2"] and Folder(folder).read().sites["s2"].graphs
            assert "s1, s2" in run("--local", "1")
        finally:
            done.set()
        user.result()
    assert [path.name for path in folder.glob("generations/*/sites/s?")] == ["s0"]
    assert Folder(folder).written_path(Folder(folder).read().generation).exists()
    check_sites(folder)


@pytest.fixture
def folder(tmp_path, oxigraph_sites):
    return loaded(tmp_path, DATA, [select(FIRST)], sites=oxigraph_sites[:3])


def test_only_what_changed_is_built_and_it_can_be_rolled_back(oxigraph_sites, tmp_path):
    folder = loaded(tmp_path, DATA, [select(FIRST)], sites=oxigraph_sites[:1])
    before = fragments(folder)
    both = write_workload(tmp_path / "log", [select(FIRST), select(SECOND)])
    result = adapt(dir=folder, workload=both)
    assert (result.kept_fragments, result.built_triples, result.dropped) == (1, 120, [])
    assert result.rehomed_triples == 0 and fragments(folder) > before
    assert adapt(dir=folder, workload=both).generation is None
    roll_back(Folder(folder))
    assert fragments(folder) == before
    check_sites(folder)


def test_a_fragment_swollen_by_deletes_is_rebuilt_to_keep_the_budget(folder):
    with opened(folder) as client:
        client.update("DELETE { ?b :q ?c } WHERE { ?b :q ?c FILTER(?c > 9) }")
    result = adapt(dir=folder, workload=folder.parent / "workload", storage=1.2)
    assert result.redundancy_before > 1.2 and result.built_triples == 20
    status = status_of(Folder(folder), count=True)
    assert sum(copy.triples for copy in status.sites) <= 1.2 * status.triples
    check_sites(folder)


def test_clean_up_spares_a_graph_that_is_made_again_meanwhile(
    oxigraph_sites, tmp_path, monkeypatch
):
    folder = loaded(tmp_path, DATA, sites=oxigraph_sites[:1])
    adapt(dir=folder, workload=write_workload(tmp_path / "log", [select(SECOND)]))
    history.forget_previous(Folder(folder), 2)
    with opened(folder) as client:
        client.update("DROP GRAPH :g")
        before_the_write = Folder(folder).read()
        client.update("INSERT DATA { GRAPH :g { :a1 :p :b2 } }")
        monkeypatch.setattr(history, "current", lambda _: before_the_write)
        assert cleanup.clean(Folder(folder)).removed == [1]
        assert client.count("GRAPH :g { ?s ?p ?o }") == 1


class Interruption(BaseException):
    pass


@pytest.mark.parametrize("step", ["Catching", "Moving"])
def test_an_interrupted_drain_leaves_right_answers_and_can_be_run_again(
    folder, oxigraph_sites, step, monkeypatch
):
    def progress(name, done, _):
        if name.startswith(step) and (done or step == "Catching"):
            raise Interruption

    monkeypatch.setattr("loader.adapt.rebalance._TRIPLES_PER_STEP", 20)
    with pytest.raises(Interruption):
        adapt(dir=folder, sites=oxigraph_sites[2:], progress=progress)
    with opened(folder) as client:
        client.update("INSERT DATA { :new :p :b1 }")
        assert client.count(FIRST) == 61
        adapt(dir=folder, sites=oxigraph_sites[2:])
        assert (client.count(FIRST), client.count("GRAPH ?g { ?s ?p ?o }")) == (61, 2)
    check_sites(folder)
    assert not generations_on(oxigraph_sites[:2], Folder(folder).read().federation)


def test_site_lists_that_would_lose_data_are_refused(folder, oxigraph_sites):
    s0, s1, s2, s3 = oxigraph_sites
    with pytest.raises(InputError, match="does not hold its data"):
        adapt(dir=folder, sites=[s0, s1, replace(s3, name="s2")])
    with pytest.raises(SiteError, match="same store"):
        adapt(dir=folder, sites=[s0, s1, replace(s2, name="renamed")])
    with pytest.raises(InputError, match="--sites"):
        adapt(dir=folder, local=2)
    assert Folder(folder).read().generation == 1
