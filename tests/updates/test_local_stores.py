"""Local stores keep the base as their default graph, and that never shows."""

import pytest

from federator.catalog.folder import Folder
from federator.errors import SiteError
from federator.sites.blocking import BlockingClient
from federator.sites.local import running
from loader.adapt.adaptation import adapt
from tests.support.stores import require_fuseki
from tests.support.writing import check_sites, loaded, opened

DATA = " ".join(f":a{n} :p :b{n} ; :name '{n}' . :b{n} :q {n} ." for n in range(20))
DATA += " :g { :a1 :p :b2 }"
PATTERN = "?a :p ?b . ?b :q ?c"


@pytest.mark.parametrize("store", ["oxigraph", "fuseki"])
def test_queries_writes_and_a_move_to_shared_stores(store, tmp_path, oxigraph_sites):
    if store == "fuseki":
        require_fuseki()
    folder = loaded(tmp_path, DATA, [f"SELECT * {{ {PATTERN} }}"], local=1, store=store)
    dictionary = Folder(folder).read()
    lookalike = f'"GRAPH <{dictionary.base_graph}> {{ }}"'
    with opened(folder) as client:
        with (
            running(folder, [dictionary.sites["s0"].config]) as configs,
            BlockingClient(configs["s0"]) as site,
        ):
            assert site.count("") == 60
        client.update(f"INSERT DATA {{ :new :p :b1 ; :name {lookalike} }}")
        client.update("DELETE DATA { :b2 :q 2 }")
        assert client.count(PATTERN) == 20
        assert client.count("GRAPH ?g { ?s ?p ?o }") == 1
        assert client.count("?a :p ?b OPTIONAL { ?b :q ?c } FILTER NOT EXISTS { ?b :q 1 }") == 19
        assert client.rows(f"SELECT ?s {{ ?s :name {lookalike} }}") == {("<urn:x:new>",): 1}
        check_sites(folder)

        shared = oxigraph_sites[1]
        with BlockingClient(shared) as site:
            others_data = site.count("")
            adapt(dir=folder, sites=[shared])
            assert site.count("") == others_data
        assert client.count("?s ?p ?o") == 61
    check_sites(folder)


@pytest.mark.parametrize("store", ["oxigraph", "fuseki"])
def test_a_lost_fragment_or_base_is_an_error(store, tmp_path):
    if store == "fuseki":
        require_fuseki()
    folder = loaded(tmp_path, DATA, [f"SELECT * {{ {PATTERN} }}"], local=1, store=store)
    with (
        running(folder, [Folder(folder).read().sites["s0"].config]) as configs,
        BlockingClient(configs["s0"]) as site,
        opened(folder) as client,
    ):
        for loss, pattern in (("CLEAR NAMED", PATTERN), ("CLEAR DEFAULT", "?a :name ?n")):
            assert client.count(pattern) == 20
            site.update(loss)
            with pytest.raises(SiteError, match="lost its graphs"):
                client.count(pattern)
