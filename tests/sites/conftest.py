"""One server of each kind for all of this folder's tests, and stores on them that are emptied."""

from contextlib import ExitStack
from dataclasses import dataclass

import pytest
import requests
from requests.auth import HTTPDigestAuth

from federator.catalog.site_config import Endpoint, SiteConfig
from tests.support import stand_ins
from tests.support.engines import running_engine
from tests.support.reference import PREFIXES
from tests.support.relay import JSON, relay
from tests.support.stores import Store
from tests.support.virtuoso import USER, running_virtuoso

# Low, so that small data needs paging.
ROW_CAP = 50


@pytest.fixture(scope="session")
def virtuoso_server(tmp_path_factory):
    with running_virtuoso(tmp_path_factory.mktemp("virtuoso"), ROW_CAP) as server:
        yield server


@pytest.fixture
def virtuoso(virtuoso_server):
    """The server, which loses the test's graphs afterwards."""
    yield virtuoso_server
    virtuoso_server.drop_graphs("urn:")


@pytest.fixture
def virtuoso_site(virtuoso, monkeypatch):
    monkeypatch.setenv("VIRTUOSO_PASSWORD", virtuoso.password)
    endpoint = Endpoint(
        url=virtuoso.url, auth="digest", user=USER, password_env="VIRTUOSO_PASSWORD"
    )
    return SiteConfig(name="v", kind="virtuoso", endpoints=(endpoint,))


@dataclass
class Owned:
    """A store, as its owner reaches it without the product."""

    site: SiteConfig
    query_url: str
    update_url: str
    auth: object = None

    @property
    def url(self):
        return self.site.endpoints[0].url

    def update(self, text):
        headers = {"Content-Type": "application/sparql-update; charset=utf-8", "X-Owner": "yes"}
        body = (PREFIXES + text).encode()
        requests.post(self.update_url, body, headers=headers, auth=self.auth).raise_for_status()

    def rows(self, query):
        form = {"query": PREFIXES + query, "infer": "false"}
        response = requests.post(self.query_url, form, headers={"Accept": JSON, "X-Owner": "yes"})
        response.raise_for_status()
        rows = response.json()["results"]["bindings"]
        return sorted(sorted((name, term["value"]) for name, term in row.items()) for row in rows)


def _site(kind, url, name="x", **urls):
    return SiteConfig(name=name, kind=kind, endpoints=(Endpoint(url=url, **urls),))


@pytest.fixture(scope="session")
def server_of(tmp_path_factory):
    """Gives the root URL of a server, which is started when it is first asked for."""
    roots = {}

    def start(name):
        folder = tmp_path_factory.mktemp(name)
        if name in ("blazegraph", "rdf4j"):
            return stack.enter_context(running_engine(name, folder, "a", "b", "triples"))
        arguments = {
            "union-fuseki": ("--set=tdb2:unionDefaultGraph=true",),
            "union-oxigraph": ("--union-default-graph",),
        }.get(name, ())
        options = {"persistent": False, "datasets": ("a", "b"), "arguments": arguments}
        store = stack.enter_context(Store(name.removeprefix("union-"), folder, **options))
        return f"http://127.0.0.1:{store.port}"

    with ExitStack() as stack:
        yield lambda name: roots.get(name) or roots.setdefault(name, start(name))


@pytest.fixture
def empty_store(request, server_of, monkeypatch):
    """Gives an empty store of a kind. `generic` is an RDF4J, which keeps spellings."""

    def make(name, dataset="a"):
        kind = name.removeprefix("union-")
        if kind == "virtuoso":
            site, server = map(request.getfixturevalue, ("virtuoso_site", "virtuoso"))
            login = HTTPDigestAuth(USER, server.password)
            return Owned(site, f"{server.url}/sparql", f"{server.url}/sparql-auth", login)
        paths, urls = ("", ""), {}
        if kind in ("neptune", "qlever"):
            url, paths = stack.enter_context(relay(getattr(stand_ins, kind)())), ("/sparql",) * 2
            _give_aws_credentials(monkeypatch)
        elif kind == "oxigraph":
            url, paths = server_of(name), ("/query", "/update")
        elif kind == "fuseki":
            url = f"{server_of(name)}/{dataset}"
        elif kind == "blazegraph":
            url = f"{server_of(name)}/blazegraph/namespace/{dataset}/sparql"
        else:
            root, paths = server_of("rdf4j"), ("", "/statements")
            root = (
                stack.enter_context(relay(stand_ins.graphdb(root))) if kind == "graphdb" else root
            )
            url = f"{root}/repositories/{dataset}"
            if kind == "generic":
                urls = {"update_url": f"{url}/statements", "store_url": f"{url}/rdf-graphs/service"}
        store = Owned(_site(kind, url, dataset, **urls), url + paths[0], url + paths[1])
        store.update("DROP ALL")
        return store

    with ExitStack() as stack:
        yield make


def _give_aws_credentials(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")  # tests reach loopback only
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", stand_ins.AWS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", stand_ins.AWS_SECRET)
    monkeypatch.setenv("AWS_REGION", stand_ins.AWS_REGION)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
