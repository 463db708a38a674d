"""Wrong URLs and kinds, and stores that take no notice of a graph's name, lose nothing."""

import asyncio

import pytest
from msgspec.structs import replace

import loader
from federator.catalog.folder import Folder
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import SiteError, SiteUnavailable
from federator.sites.local.ports import is_listening
from federator.sites.local.server import SharedServer
from loader.adopt.adoption import adopt
from loader.deploy.generations import cleanup, history
from tests.sites.test_contract import PEOPLE, QUERIES, UNNAMED, contents, load, with_stranger
from tests.support.loads import processes_in
from tests.support.reference import answer, assert_answers_like, one_store
from tests.support.relay import relay
from tests.support.stores import Store, wait_for

EVERYTHING = "SELECT * { ?s ?p ?o }"


def site(kind, url, **urls):
    return SiteConfig(name="x", kind=kind, endpoints=(Endpoint(url=url, **urls),))


@pytest.mark.parametrize(
    ("real", "given", "urls", "message"),
    [
        ("blazegraph", "generic", {}, 'set kind = "blazegraph"'),
        ("blazegraph", "fuseki", {}, 'set kind = "blazegraph"'),
        ("rdf4j", "generic", {"store_url": "/statements"}, 'no notice of .*kind = "rdf4j"'),
        ("rdf4j", "rdf4j", {"store_url": "/statements"}, "takes no notice of `.graph=`"),
        ("rdf4j", "generic", {"url": "/statements"}, 'set kind = "rdf4j"'),
        ("rdf4j", "fuseki", {}, 'set kind = "rdf4j"'),
        ("fuseki", "blazegraph", {}, 'set kind = "fuseki"'),
        ("fuseki", "fuseki", {"store_url": "?default"}, "cannot be written to|does not show"),
        ("oxigraph", "fuseki", {}, 'set kind = "oxigraph"'),
        ("virtuoso", "oxigraph", {}, 'set kind = "virtuoso"'),
    ],
)
def test_a_wrong_kind_or_url_is_named_and_harmless(
    empty_store, tmp_path, real, given, urls, message
):
    store = with_stranger(empty_store(real))
    before = contents(store)
    endpoint = Endpoint(**{"url": store.url} | {key: store.url + end for key, end in urls.items()})
    with pytest.raises(SiteError, match=message):
        load(tmp_path, [SiteConfig(name="x", kind=given, endpoints=(endpoint,))])
    assert contents(store) == before


def test_an_empty_store_that_ignores_graphs_keeps_no_probe(empty_store, tmp_path):
    store = empty_store("rdf4j")
    with pytest.raises(SiteError, match="does not show what is uploaded"):
        load(tmp_path, [site("generic", store.url, store_url=store.update_url)])
    assert store.rows(EVERYTHING) == []


@pytest.mark.parametrize("service", ["update_url", "store_url"])
def test_a_url_that_leads_to_another_store_leaves_nothing_in_either(empty_store, tmp_path, service):
    stores = [with_stranger(empty_store("fuseki", name)) for name in "ab"]
    before = list(map(contents, stores))
    with pytest.raises(SiteError, match="does not show"):
        load(tmp_path, [site("fuseki", stores[0].url, **{service: stores[1].url})])
    assert list(map(contents, stores)) == before


async def test_rdf4j_can_be_given_by_its_statements_url(empty_store, tmp_path):
    store = with_stranger(empty_store("rdf4j"))
    before = contents(store)
    load(tmp_path, [site("rdf4j", store.update_url)], PEOPLE)
    await assert_answers_like(one_store(PEOPLE), tmp_path, QUERIES[:2])
    assert contents(store) == before


async def test_blazegraph_in_triples_mode_is_adopted_and_never_loaded(empty_store, tmp_path):
    triples, quads = empty_store("blazegraph", "triples"), empty_store("oxigraph")
    triples.update(f"INSERT DATA {{ {PEOPLE} }}")
    quads.update(f"INSERT DATA {{ GRAPH :g {{ {UNNAMED} }} }}")
    before = triples.rows(EVERYTHING)
    with pytest.raises(SiteError, match="has no named graphs"):
        load(tmp_path, [triples.site])
    sites = [replace(triples.site, kind="generic"), quads.site]
    _, warnings = await asyncio.to_thread(adopt, sites, dir=tmp_path)
    assert 'set kind = "blazegraph"' in warnings[0]
    await assert_answers_like(one_store(f"{PEOPLE} :g {{ {UNNAMED} }}"), tmp_path, QUERIES)
    assert triples.rows(EVERYTHING) == before


def test_clean_up_drops_nothing_from_a_store_that_has_taken_a_sites_url(empty_store, tmp_path):
    """On Blazegraph in triples mode, DROP SILENT GRAPH removes every statement."""
    quads, triples = (empty_store("blazegraph", name) for name in ("a", "triples"))
    triples.update(f"INSERT DATA {{ {UNNAMED} }}")
    behind = [quads]

    def gateway(request):
        request.target = request.target.replace("/", behind[0].url, 1)
        return request.sent_to(quads.url)

    with relay(gateway) as url:
        for _ in range(2):
            load(tmp_path, [site("blazegraph", url)], PEOPLE)
        behind[0] = triples
        history.forget_previous(Folder(tmp_path), 2)
        assert "has no named graphs" in cleanup.clean(Folder(tmp_path)).left[1]
    assert len(triples.rows(EVERYTHING)) == 2


def test_a_store_with_no_updates_is_loaded_and_cleaned_by_its_graph_store(empty_store, tmp_path):
    store = with_stranger(empty_store("oxigraph"))
    before = contents(store)
    generic = site("generic", "", query_url=store.query_url, store_url=f"{store.url}/store")
    for _ in range(3):
        warnings = load(tmp_path, [generic], PEOPLE).warnings
    assert any("cannot take writes" in warning for warning in warnings)
    assert not store.rows('SELECT ?g { GRAPH ?g { ?s ?p ?o } FILTER(CONTAINS(STR(?g), ":1:")) }')
    assert contents(store) == before


async def test_a_stranger_on_a_local_sites_port_is_neither_read_nor_written(tmp_path, monkeypatch):
    (tmp_path / "data.nt").write_text("<urn:a> <urn:secret> <urn:b> .\n")
    loader.load(tmp_path / "data.nt", dir=tmp_path / "federation", local=1)
    async with Engine.open(tmp_path / "federation") as engine:
        monkeypatch.setattr(SharedServer, "revive", lambda _: False)
        stranger = Store("oxigraph", tmp_path / "stranger", persistent=False)
        stranger.port = int(next(tmp_path.rglob("s0.run/port")).read_text())
        for process in processes_in(tmp_path / "federation"):
            process.kill()
        wait_for(lambda: not is_listening(stranger.port))
        with stranger:
            with pytest.raises(SiteUnavailable, match="another program"):
                await answer(engine, EVERYTHING)
            with pytest.raises(SiteUnavailable, match="another program"):
                await update(engine, "CLEAR DEFAULT")
