import pytest

from tests.jena.support import OneFuseki
from tests.support.writing import loaded, writable


@pytest.fixture(scope="package")
def fuseki(tmp_path_factory):
    """The root URL of a real Fuseki."""
    with OneFuseki(tmp_path_factory.mktemp("plain")) as store:
        yield f"http://127.0.0.1:{store.port}"


@pytest.fixture(scope="package")
def folder(tmp_path_factory, oxigraph_sites):
    return loaded(tmp_path_factory.mktemp("routes"), ":a :p :b .", sites=oxigraph_sites[:2])


@pytest.fixture(scope="package")
def federator(folder):
    with writable(folder, env={"SPARQL_FEDERATOR_QUERY_TOKEN": "reader"}) as server:
        yield server.root
