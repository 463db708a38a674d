"""Public data on Blazegraph and RDF4J, and behind nginx, checked against one store."""

import pytest
from msgspec.structs import replace

from federator.catalog.site_config import Endpoint
from tests.engine.test_real_data import assert_no_wrong_answer, load
from tests.support.nginx import nginx


@pytest.mark.parametrize("name", ["traps", "watdiv-100k"])
@pytest.mark.parametrize("kind", ["blazegraph", "rdf4j"])
def test_behind_nginx_with_its_defaults(empty_store, tmp_path, kind, name):
    stores = [empty_store(kind, dataset) for dataset in "ab"]
    with nginx(tmp_path / "nginx", [store.url for store in stores]) as urls:
        sites = [
            replace(store.site, endpoints=(Endpoint(url=url),))
            for store, url in zip(stores, urls, strict=True)
        ]
        load(name, tmp_path / "federation", sites=sites)
        assert_no_wrong_answer(tmp_path / "federation", name)
