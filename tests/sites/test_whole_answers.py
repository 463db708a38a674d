"""Stores that cut answers in silence, and stores that keep the spelling of literals."""

import asyncio

import pytest
from msgspec.structs import replace

from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import SiteError
from federator.sites.results import row_cap
from loader.adopt.adoption import adopt
from tests.sites.test_contract import PEOPLE, QUERIES, load
from tests.sites.test_isolation import site
from tests.support.loads import holds
from tests.support.reference import PREFIXES, answer, assert_answers_like, expected, one_store
from tests.support.relay import cut_rows, relay

FORTY = "".join(f":s :p{n} {n} . GRAPH :g{n % 15} {{ :s :q{n} {n} }} " for n in range(40))
SPELLINGS = ":a :v 1, 01, 1.0 . :b :w 1, 01, 001, 1.0, 1.00 . :c :w 1 . "


def capping(store, cap, reverse=False):
    """With `reverse`, an answer's last rows come first, as its end marker may on any store."""

    def gateway(request):
        is_paged = "OFFSET" in request.parameters.get("query", "")
        return cut_rows(request.sent_to(store.url), cap(), reverse and not is_paged)

    return relay(gateway)


def behind(url, store, kind):
    urls = {f"{name}_url": f"{url}/{name}" for name in ("query", "update", "store")}
    return site(kind, url, **urls) if store.site.kind == "oxigraph" else site(kind, f"{url}/a")


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("real", "kind"), [("oxigraph", "generic"), ("oxigraph", "oxigraph"), ("fuseki", "fuseki")]
)
async def test_a_capped_store_is_surveyed_and_read_in_pages(
    empty_store, tmp_path, real, kind, reverse
):
    store = empty_store(real)
    store.update(f"INSERT DATA {{ {PEOPLE} {FORTY} }}")
    with capping(store, lambda: 12, reverse) as url:
        dictionary, _ = await asyncio.to_thread(adopt, [behind(url, store, kind)], dir=tmp_path)
        assert (len(dictionary.predicates), len(dictionary.named_graphs)) == (83, 15)
        assert dictionary.sites["x"].config.traits.row_cap == 12
        queries = [*QUERIES[:3], "SELECT ?c { ?s :city ?c }", "SELECT * { ?s :p39 ?o }"]
        await assert_answers_like(one_store(PEOPLE + FORTY), tmp_path, queries)


async def test_a_capped_store_is_loaded_and_exported_whole(empty_store, tmp_path):
    store = empty_store("oxigraph")
    with capping(store, lambda: 12, reverse=True) as url:
        load(tmp_path, [behind(url, store, "generic")], PEOPLE + FORTY + ":a :b [ :c [] ] .")
        assert holds(tmp_path, tmp_path / "data.trig")
        await assert_answers_like(one_store(PEOPLE + FORTY), tmp_path, [QUERIES[0], QUERIES[2]])


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("kind", ["generic", "oxigraph"])
async def test_a_cap_that_comes_later_never_shortens_an_answer(
    empty_store, tmp_path, monkeypatch, kind, reverse
):
    monkeypatch.setattr(row_cap, "_TRUSTED_SECONDS", 0)
    store, cap, query = empty_store("oxigraph"), None, "SELECT ?c { ?s :city ?c }"
    with capping(store, lambda: cap, reverse) as url:
        load(tmp_path, [behind(url, store, kind)], PEOPLE)
        cap = 12
        async with Engine.open(tmp_path) as engine:
            if kind == "generic":
                assert await answer(engine, query) == expected(one_store(PEOPLE), query)
            else:
                with pytest.raises(SiteError, match="cuts answers at 12 rows|no end marker"):
                    await answer(engine, query)


async def test_blank_nodes_with_labels_of_their_page_are_refused(empty_store, tmp_path):
    store = empty_store("fuseki")
    store.update("INSERT DATA { " + ":a :p [] . " * 20 + "}")
    with capping(store, lambda: 12) as url:
        await asyncio.to_thread(adopt, [behind(url, store, "generic")], dir=tmp_path)
        async with Engine.open(tmp_path) as engine:
            with pytest.raises(SiteError, match="label blank nodes anew"):
                await answer(engine, "SELECT * { ?s :p ?o }")


async def counts(folder):
    queries = ("?s :v ?o . ?t :w ?o", "SELECT DISTINCT ?o { ?s :w ?o }", "?s :w 01")
    async with Engine.open(folder) as engine:
        found = [await answer(engine, f"SELECT (COUNT(*) AS ?n) {{ {q} }}") for q in queries]
    return [int(next(iter(rows))[0][1].split('"')[1]) for rows, _ in found]


@pytest.mark.parametrize("kind", ["generic", "rdf4j"])
async def test_stores_that_keep_spellings_are_joined_by_spelling(empty_store, tmp_path, kind):
    stores = [empty_store(kind, name) for name in "ab"]
    for store, part in zip(stores, SPELLINGS.split(" . ", 1), strict=True):
        store.update(f"INSERT DATA {{ {part} }}")
    await asyncio.to_thread(adopt, [store.site for store in stores], dir=tmp_path / "adopted")
    assert await counts(tmp_path / "adopted") == [4, 5, 1]

    load(tmp_path, [store.site for store in stores], SPELLINGS)
    assert await counts(tmp_path) == [4, 5, 1]
    assert holds(tmp_path, tmp_path / "data.trig")
    async with Engine.open(tmp_path) as engine:
        await update(engine, PREFIXES + "DELETE DATA { :b :w 01 }; INSERT DATA { :a :v 001 }")
    assert await counts(tmp_path) == [4, 4, 0]


async def test_beside_a_store_that_keeps_values_the_answer_does_not_depend_on_the_site(
    empty_store, tmp_path
):
    sites = [empty_store("rdf4j").site, replace(empty_store("oxigraph").site, name="o")]
    for order in (sites, sites[::-1]):
        load(tmp_path, order, SPELLINGS)
        assert await counts(tmp_path) == [3, 2, 2]


async def test_a_store_adopted_without_probes_gets_them(empty_store, tmp_path):
    store = empty_store("generic")
    store.update(f"INSERT DATA {{ {SPELLINGS} }}")
    dictionary, _ = await asyncio.to_thread(adopt, [store.site], dir=tmp_path)
    unprobed = replace(dictionary.sites["a"], config=store.site)
    Folder(tmp_path).publish(replace(dictionary, sites={"a": unprobed}))
    assert await counts(tmp_path) == [4, 5, 1]
    assert Folder(tmp_path).read().sites["a"].config.traits.keeps_spelling
