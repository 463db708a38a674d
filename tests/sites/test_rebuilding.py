"""A replica is filled and emptied by conditional updates, on the stores that answer in JSON too."""

import pytest

from federator.catalog.folder import Folder
from loader.deploy.checks.inspection import status_of
from loader.deploy.replicas import add_replica, remove_replica
from tests.support.writing import loaded, opened

DATA = ':a :p 1.5, "é"@fr, [] . :g { :a :p :b }'


@pytest.mark.parametrize("kind", ["blazegraph", "rdf4j"])
def test_a_new_replica_takes_the_place_of_the_first(empty_store, kind, tmp_path):
    first, second = empty_store(kind), empty_store(kind, "b")
    second.update("INSERT DATA { GRAPH :theirs { :x :y :z } }")
    folder, [endpoint] = Folder(loaded(tmp_path, DATA, sites=[first.site])), second.site.endpoints
    with opened(folder, union_default_graph=True) as client:
        add_replica(folder, "a", endpoint)
        assert [client.count("?s ?p ?o") for _ in range(2)] == [4, 4]
        client.update("INSERT DATA { :a :p 2 }")
        before = client.rows("SELECT * { ?s ?p ?o }")
        add_replica(folder, "a", endpoint, rebuild=True)
        remove_replica(folder, "a", first.url)
        assert client.rows("SELECT * { ?s ?p ?o }") == before
    assert [replica.problem for replica in status_of(folder, count=True).sites] == [None]
    assert second.rows("SELECT ?s { GRAPH :theirs { ?s ?p ?o } }")
