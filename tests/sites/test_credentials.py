"""Basic, Digest and Bearer credentials and TLS, through the loader and the federator."""

import base64

import pytest
from msgspec.structs import replace

import loader
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.engine.engine import Engine
from federator.errors import InputError, SiteError
from tests.support.gateway import gateway, self_signed
from tests.support.reference import PREFIXES, answer, assert_answers_like, one_store
from tests.support.stores import Store

DATA = ':a :knows :b . :b :name "B" .'
QUERY = "SELECT * { ?a :knows ?b . ?b :name ?name }"
SECRET = "s3cret-of-the-site"
BASIC = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("tls"))


def load(folder, site):
    (folder / "data.ttl").write_text(PREFIXES + DATA)
    loader.load(folder / "data.ttl", sites=[site], dir=folder / "federation")
    return folder / "federation"


async def check_credentials(site, variable, secret, folder, monkeypatch):
    """The right secret works and is stored nowhere; a wrong or missing one is named."""
    monkeypatch.setenv(variable, secret)
    federation = load(folder, site)
    await assert_answers_like(one_store(DATA), federation, [QUERY, QUERY])
    files = [path for path in federation.rglob("*") if path.is_file()]
    assert not any(secret.encode() in path.read_bytes() for path in files)

    monkeypatch.setenv(variable, "n0t-the-one")
    with pytest.raises(SiteError, match=f"401.*{variable}") as loading:
        load(folder, site)
    async with Engine.open(federation) as engine:
        with pytest.raises(SiteError, match="401") as querying:
            await answer(engine, QUERY)
    assert "n0t-the-one" not in f"{loading.value} {querying.value}"

    monkeypatch.delenv(variable)
    with pytest.raises(InputError, match=variable):
        async with Engine.open(federation):
            pass


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        (BASIC, {"user": "me", "password_env": "SECRET"}),
        (f"Bearer {SECRET}", {"token_env": "SECRET"}),
    ],
    ids=["basic", "bearer"],
)
async def test_behind_tls(oxigraph_sites, certificate, tmp_path, monkeypatch, header, settings):
    with gateway(oxigraph_sites[0].endpoints[0].url, header, *certificate) as url:
        endpoint = Endpoint(url=url, ca_file=str(certificate[0]), **settings)
        site = SiteConfig(name="s", kind="oxigraph", endpoints=(endpoint,))
        await check_credentials(site, "SECRET", SECRET, tmp_path, monkeypatch)


async def test_digest_on_virtuoso(virtuoso, virtuoso_site, tmp_path, monkeypatch):
    endpoint = replace(virtuoso_site.endpoints[0], query_url=f"{virtuoso.url}/sparql-auth")
    site = replace(virtuoso_site, endpoints=(endpoint,))
    await check_credentials(site, "VIRTUOSO_PASSWORD", virtuoso.password, tmp_path, monkeypatch)


async def test_digest_on_fuseki(tmp_path, monkeypatch):
    (tmp_path / "users").write_text(f"me: {SECRET}\n")
    options = (f"--passwd={tmp_path / 'users'}", "--auth=digest")
    with Store("fuseki", tmp_path / "store", persistent=False, arguments=options) as store:
        endpoint = replace(store.endpoint(), auth="digest", user="me", password_env="SECRET")
        site = SiteConfig(name="s", kind="fuseki", endpoints=(endpoint,))
        await check_credentials(site, "SECRET", SECRET, tmp_path, monkeypatch)


async def test_an_unknown_certificate_is_refused(oxigraph_sites, certificate, tmp_path):
    trusted = tmp_path / "trusted.pem"
    trusted.write_bytes(certificate[0].read_bytes())
    with gateway(oxigraph_sites[0].endpoints[0].url, None, *certificate) as url:
        site = SiteConfig(name="s", kind="oxigraph", endpoints=(Endpoint(url=url),))
        with pytest.raises(SiteError, match="certificate is not trusted"):
            load(tmp_path, site)

        endpoint = Endpoint(url=url, ca_file=str(trusted))
        federation = load(tmp_path, replace(site, endpoints=(endpoint,)))
        trusted.write_bytes(self_signed(tmp_path)[0].read_bytes())
        async with Engine.open(federation) as engine:
            with pytest.raises(SiteError, match="certificate"):
                await answer(engine, QUERY)
