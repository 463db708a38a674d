import pytest
from msgspec.structs import replace

import loader
from federator.catalog.folder import Folder
from federator.errors import InputError, SiteError
from federator.locks import locked
from federator.sites.blocking import BlockingClient
from federator.sites.local import running
from loader.deploy.checks.inspection import status_of
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.rollback import roll_back
from tests.support.loads import generations_on, holds, people, workload
from tests.support.stores import Store, started


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "federation")


@pytest.fixture
def load(tmp_path, folder):
    def load(version, sites=None, **options):
        data = people(tmp_path, version)
        loader.load(data, workload=workload(tmp_path), dir=folder.path, sites=sites, **options)
        return data

    return load


def problems(folder, count=True):
    return [copy.problem for copy in status_of(folder, count=count).sites if copy.problem]


def adapted(folder):
    """Publish a generation that uses the current one's base, and none of its fragments."""
    old = folder.read()
    sites = {
        name: replace(site, graphs={old.base_graph: site.graphs[old.base_graph]})
        for name, site in old.sites.items()
    }
    new = replace(old, generation=history.next_number(folder), patterns={}, sites=sites)
    with locked(folder.write_lock_path):
        history.switch(folder, new, same_data=True)
    return cleanup.clean(folder)


def test_two_generations_are_kept_and_other_data_is_not_touched(load, folder, oxigraph_sites):
    theirs = "<urn:x> <urn:name> 'theirs' GRAPH <urn:theirs> { <urn:x> <urn:name> 'theirs' }"
    with BlockingClient(oxigraph_sites[0]) as client:
        client.update(f"INSERT DATA {{ {theirs} }}")
        _, second, third = (load(version, oxigraph_sites) for version in (1, 2, 3))
        assert client.ask(f"ASK {{ {theirs} }}")
        client.update(f"DELETE DATA {{ {theirs} }}")
    assert folder.read().patterns
    assert generations_on(oxigraph_sites, folder.read().federation) == {"2", "3"}
    assert holds(folder.path, third)
    assert roll_back(folder).generation == 2
    assert holds(folder.path, second)
    load(4, oxigraph_sites)
    assert generations_on(oxigraph_sites, folder.read().federation) == {"2", "4"}
    assert folder.numbers() == [2, 4]


def test_a_number_is_not_used_twice(load, folder, oxigraph_sites):
    load(1, oxigraph_sites[:1])
    load(2, oxigraph_sites[:1])
    roll_back(folder)
    history.forget_previous(folder, 1)
    assert cleanup.clean(folder).removed == [2]
    assert history.next_number(folder) == 3


def test_rollback_needs_a_generation_that_is_still_whole(load, folder, oxigraph_sites):
    load(1, oxigraph_sites)
    with pytest.raises(InputError, match="no earlier generation"):
        roll_back(folder)
    first = folder.read()
    load(2, oxigraph_sites)
    with BlockingClient(oxigraph_sites[1]) as client:
        client.update(f"DROP GRAPH <{first.base_graph}>")
    with pytest.raises(InputError, match="cannot be served: site s1: has lost"):
        roll_back(folder)
    assert folder.read().generation == 2


def test_writes_are_discarded_only_when_told(load, folder, oxigraph_sites):
    def write_meanwhile(step, *_):
        if step == "Publishing":
            folder.written_path(2).touch()

    load(1, oxigraph_sites)
    load(2, oxigraph_sites)
    for attempt in (
        lambda: load(3, oxigraph_sites, progress=write_meanwhile),
        lambda: load(3, oxigraph_sites),
        lambda: roll_back(folder),
    ):
        with pytest.raises(InputError, match="generation 2 holds writes.*--discard-writes"):
            attempt()
        assert folder.read().generation == 2
    assert holds(folder.path, load(3, oxigraph_sites, discard_writes=True))


def test_no_rollback_to_fragments_that_missed_writes(load, folder, oxigraph_sites):
    load(1, oxigraph_sites)
    adapted(folder)
    folder.written_path(2).touch()
    with pytest.raises(InputError, match="out of date"):
        roll_back(folder, discard_writes=True)


def test_what_later_generations_use_is_kept(load, folder):
    data = load(1, local=2)
    first = folder.read()
    adapted(folder)
    assert adapted(folder).removed == [1]
    assert holds(folder.path, data)
    [fragment] = [part for pattern in first.patterns.values() for part in pattern.fragments]
    sites = running(folder, [first.sites[fragment.site].config])
    with sites as configs, BlockingClient(configs[fragment.site]) as client:
        assert fragment.triples > client.count(fragment.graph) == 0
    load(2, local=1)
    load(3, local=1)
    assert folder.numbers() == [4, 5]


def test_a_store_in_use_is_removed_later(load, folder):
    load(1, local=1)
    with running(folder, [folder.read().sites["s0"].config]) as sites:
        load(2, local=1)
        load(3, local=1)
        assert "still uses" in cleanup.clean(folder).left[1]
        with BlockingClient(sites["s0"]) as client:
            assert client.ask("ASK { GRAPH ?g { ?s ?p <urn:c1> } }")
    assert cleanup.clean(folder).removed == [1]


def test_a_dead_site_holds_up_only_its_own_clean_up(load, folder, tmp_path, oxigraph_sites):
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        load(1, [store.site("old")])
    load(2, oxigraph_sites)
    load(3, oxigraph_sites)
    assert "site old: cannot reach" in cleanup.clean(folder).left[1]
    assert cleanup.clean(folder, forget=True).removed == [1]


def test_two_loads_cannot_collide(load, oxigraph_sites):
    refusals = []

    def start_another(step, *_):
        if step == "Publishing":
            with pytest.raises(InputError, match="another sparql-loader") as refusal:
                load(2, oxigraph_sites)
            refusals.append(refusal)

    load(1, oxigraph_sites, progress=start_another)
    assert len(refusals) == 1


def test_replicas_are_equal_and_a_difference_is_found(load, folder, tmp_path):
    with started("oxigraph", tmp_path, 2, persistent=False) as (first, second):
        data = load(1, [first.site("s", second)])
        assert problems(folder) == []
        base = folder.read().base_graph
        with BlockingClient(first.site("s")) as client:
            client.update(f"DELETE WHERE {{ GRAPH <{base}> {{ <urn:p3> ?p ?o }} }}")
        assert problems(folder) == [f"{base} has 49 triples, not 50"]
        assert holds(folder.path, data)
        folder.written_path(1).touch()
        assert len(problems(folder)) == 1
        first.restart(empty=True)
        assert problems(folder, count=False) == [f"has lost {base}"]


def test_a_site_that_loses_triples_is_not_published(load, folder, oxigraph_sites):
    def lose_a_graph(step, done, total):
        if step == "Loading s2" and done == total:
            base = history.unfinished(folder).dictionary.base_graph
            with BlockingClient(oxigraph_sites[2]) as client:
                client.update(f"DROP GRAPH <{base}>")

    data = load(1, oxigraph_sites)
    with pytest.raises(SiteError, match="site s2: .* holds 0 triples"):
        load(2, oxigraph_sites, progress=lose_a_graph)
    assert holds(folder.path, data)
    load(3, oxigraph_sites)
    assert generations_on(oxigraph_sites, folder.read().federation) == {"1", "3"}


def test_one_store_under_two_names_is_refused(load, folder, oxigraph_sites):
    site = oxigraph_sites[0]
    alias = replace(site.endpoints[0], url=site.endpoints[0].url.replace("127.0.0.1", "localhost"))
    with pytest.raises(SiteError, match="are the same store"):
        load(1, [site, replace(site, name="alias", endpoints=(alias,))])
    assert not folder.path.exists()


def test_a_read_only_site_is_found_before_the_data_is_read(load, oxigraph_sites):
    site, steps = oxigraph_sites[0], []
    endpoint = replace(site.endpoints[0], store_url=site.endpoints[0].url + "/query")
    with pytest.raises(SiteError, match="site s0: cannot be written to"):
        load(
            1, [replace(site, endpoints=(endpoint,))], progress=lambda step, *_: steps.append(step)
        )
    assert steps == ["Checking the sites"]


def test_fuseki_is_compacted_after_a_large_drop(load, tmp_path, monkeypatch):
    monkeypatch.setattr(cleanup, "COMPACT_AFTER_TRIPLES", 10)
    with Store("fuseki", tmp_path / "store", arguments=["--compact"]) as store:
        for version in (1, 2, 3):
            data = load(version, [store.site("s")])
        assert [path.name for path in store.folder.glob("data/ds/Data-*")] == ["Data-0002"]
        assert holds(tmp_path / "federation", data)
