"""What stands in front of stores: limits on size and rate, and proxies."""

import asyncio
import time
from email.utils import formatdate

import pytest

from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.sites.transport.limits import ServerLimits, limits_of
from federator.sites.transport.proxies import proxy_for
from loader.adopt.adoption import adopt
from tests.sites.test_contract import PEOPLE, QUERIES, load
from tests.sites.test_isolation import site
from tests.support.loads import holds
from tests.support.nginx import nginx
from tests.support.reference import PREFIXES, answer, assert_answers_like, expected, one_store
from tests.support.relay import relay

LONG = [f"<urn:{'long' * 250}{n}>" for n in range(1200)]
CHAIN = "".join(f":a{n} :to {iri} . {iri} :size {n} . " for n, iri in enumerate(LONG))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("oxigraph", ""),
        ("fuseki", "client_max_body_size 100k;"),
        ("rdf4j", "client_max_body_size 400k;"),
    ],
)
async def test_behind_nginx_requests_shrink_until_they_pass(empty_store, tmp_path, kind, settings):
    log, reference = tmp_path / "nginx" / "access.log", one_store(CHAIN)
    bind_join = f"SELECT ?n {{ VALUES ?x {{ {' '.join(LONG)} }} ?x :size ?n }}"
    more = "".join(f"{iri} :size -1 . " for iri in LONG)

    def refusals():
        return [line.split()[0] for line in log.read_text().splitlines()].count("413")

    with nginx(tmp_path / "nginx", [empty_store(kind).url], settings) as (url,):
        load(
            tmp_path, [site(kind, url)], CHAIN + "".join(f":b{n} :size 0 . " for n in range(20_000))
        )
        dictionary = Folder(tmp_path).read()
        assert 1 <= refusals() <= 5
        assert 0 < dictionary.sites["x"].config.traits.body_limit <= 1_000_000
        assert holds(tmp_path, tmp_path / "data.trig")
        async with Engine.open(tmp_path) as engine:
            limits = limits_of(url + "/query" * (kind == "oxigraph"))
            for forget in (True, False):  # as if the gateway were new, and then known
                limits.body_bytes, before = limits.body_bytes * (not forget), refusals()
                assert await answer(engine, bind_join) == expected(reference, bind_join)
                assert (refusals() > before) == forget
            limits.body_bytes = 0
            await update(engine, PREFIXES + f"INSERT DATA {{ {more} }}")
            assert (await answer(engine, "SELECT ?s { ?s :size -1 }"))[0].total() == len(LONG)
            with pytest.raises(SiteError, match="413.*raise the limit"):
                await update(engine, f'INSERT DATA {{ <urn:a> <urn:b> "{"x" * 2_000_000}" }}')
    assert {line.split()[2] for line in log.read_text().splitlines()} == {"sparql-federator"}


@pytest.mark.parametrize("kind", ["oxigraph", "rdf4j"])
async def test_a_429_is_waited_out_within_the_deadline(empty_store, tmp_path, kind):
    store, seen, retry_after = empty_store(kind), [], None

    def gateway(request):
        seen.append(time.monotonic())
        if retry_after is not None and (retry_after == "3600" or len(seen) == 1):
            return 429, {"Retry-After": retry_after}, b""
        return (429, {}, b"") if len(seen) % 5 == 0 else request.sent_to(store.url)

    with relay(gateway) as url:
        load(tmp_path, [site(kind, url + "/repositories/a" * (kind == "rdf4j"))], PEOPLE)
        async with Engine.open(tmp_path) as engine:
            await update(engine, "INSERT DATA { <urn:a> <urn:b> <urn:c> }")
            retry_after, seen[:] = "1", []
            assert await answer(engine, QUERIES[0]) == expected(one_store(PEOPLE), QUERIES[0])
            assert seen[1] - seen[0] >= 0.95
            retry_after = "3600"
            with pytest.raises(SiteUnavailable, match="HTTP 429"):
                await answer(engine, QUERIES[0])


def test_retry_after_may_be_a_date_or_nonsense():
    limits, now = ServerLimits(), time.monotonic()
    assert limits.back_off(formatdate(time.time() + 1000, usegmt=True), 0) > now + 990
    for nonsense in ("soon", "-5", "nan", formatdate(0, usegmt=True)):
        assert now < limits.back_off(nonsense, 0) < now + 100


@pytest.fixture
def proxy_variables(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    return monkeypatch


async def test_both_commands_use_the_proxy_but_never_for_loopback(
    empty_store, tmp_path, proxy_variables
):
    far, near, hosts = empty_store("oxigraph"), empty_store("fuseki"), set()

    def proxy(request):
        hosts.add(request.headers["Host"])
        return request.sent_to(far.url)

    # The name is never looked up: only the proxy knows it.
    sites = [site("oxigraph", "http://store.invalid"), near.site]
    with relay(proxy) as url:
        proxy_variables.setenv("http_proxy", url)
        load(tmp_path, sites, PEOPLE)
        await assert_answers_like(one_store(PEOPLE), tmp_path, QUERIES[:2])
        await asyncio.to_thread(adopt, sites, dir=tmp_path / "adopted")
    assert hosts == {"store.invalid"}
    proxy_variables.setenv("http_proxy", url.replace("//", "//me:hush@"))
    with pytest.raises(SiteUnavailable, match="cannot reach the proxy") as caught:
        load(tmp_path, sites, PEOPLE)
    assert "hush" not in str(caught.value)


def test_which_proxy_a_url_gets(proxy_variables):
    proxy_variables.setenv("ALL_PROXY", "127.0.0.1:3128")
    proxy_variables.setenv("NO_PROXY", ".inside.invalid,192.0.2.0/24")
    assert proxy_for("https://store.invalid/sparql") == "http://127.0.0.1:3128"
    for direct in ("http://a.inside.invalid", "http://192.0.2.7:3030", "http://[::1]:3030"):
        assert proxy_for(direct) is None
    proxy_variables.setenv("ALL_PROXY", "socks5://me:hush@127.0.0.1:1080")
    with pytest.raises(InputError, match="socks5 proxy for store.invalid: give an HTTP proxy"):
        proxy_for("http://store.invalid")
