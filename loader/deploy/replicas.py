"""Adds a replica to a site, or removes one, while queries and writes go on."""

import asyncio
import secrets
from contextlib import suppress

from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import Endpoint, SiteConfig, Traits
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.sites.blocking import BlockingClient
from federator.sites.dialects import dialect_of
from federator.sites.local import running
from federator.sites.replica import replica_key
from federator.sites.sites_file import check_sites
from federator.updates.log.counts import revised
from federator.updates.log.state import Absence, Membership
from federator.updates.replicas.examining import Condition, examine
from federator.updates.replicas.repairing import repair
from federator.updates.target import Target
from loader.deploy.checks.isolation import ProvenStore
from loader.deploy.checks.preflight import check_writable
from loader.deploy.generations import history
from loader.deploy.tasks import in_parallel

_OPTIONS = EngineOptions(timeout=None, recheck=0, repairs=False)
_POLL_SECONDS = 0.5


def add_replica(catalog: Catalog, site: str, endpoint: Endpoint, *, rebuild: bool = False) -> None:
    """Fill a new replica from the others, and return once it is in sync.

    One that the site has already is brought up to date or, with `rebuild`, filled again.
    """
    catalog.read()
    with history.exclusive(catalog):
        dictionary = catalog.read()
        config = site_config(dictionary, site)
        listed = _listed(config, endpoint)
        if not listed:
            config = _with_checked_replica(catalog, dictionary, config, endpoint)
        key = replica_key(config, listed or endpoint)
        in_parallel(asyncio.run, [_add(catalog, config, key, rebuild or not listed)])


def remove_replica(catalog: Catalog, site: str, url: str) -> None:
    """Stop using a replica. It need not answer, and its store is left as it is."""
    catalog.read()
    with history.exclusive(catalog):
        config = site_config(catalog.read(), site)
        if not (listed := _listed(config, Endpoint(url=url))):
            urls = ", ".join(each.url or each.query_url or "" for each in config.endpoints)
            raise InputError(f"site {site} has no such replica: it has {urls}")
        rest = tuple(each for each in config.endpoints if each is not listed)
        key = replica_key(config, listed)
        in_parallel(asyncio.run, [_remove(catalog, replace(config, endpoints=rest), key)])


def site_config(dictionary: Dictionary, site: str) -> SiteConfig:
    """The settings of a site whose replicas may be changed, or InputError."""
    if dictionary.adopted:
        raise InputError("adopted stores are not ours to fill: list the replica and adopt again")
    if site not in dictionary.sites:
        raise InputError(f"there is no site {site}: the sites are {', '.join(dictionary.sites)}")
    if not (config := dictionary.sites[site].config).endpoints:
        raise InputError(f"site {site} is local: only a site from --sites can have replicas")
    return config


def _listed(config: SiteConfig, wanted: Endpoint) -> Endpoint | None:
    url = dialect_of(config).url
    for each in config.endpoints:
        names = (each.url, each.query_url)
        if url(each, "query") == url(wanted, "query") or (wanted.url and wanted.url in names):
            return each
    return None


def _with_checked_replica(
    catalog: Catalog, dictionary: Dictionary, config: SiteConfig, endpoint: Endpoint
) -> SiteConfig:
    """Filling it starts by emptying our graphs there, so it must be no store that is in use."""
    larger = replace(config, endpoints=(*config.endpoints, endpoint))
    configs = [site.config for site in dictionary.sites.values()]
    check_sites([larger, *(each for each in configs if each.endpoints and each is not config)])
    alone = replace(config, endpoints=(endpoint,), traits=Traits())
    [found] = check_writable([alone], dictionary.federation).sites
    token = secrets.token_hex(8)
    with (
        running(catalog, configs) as sites,
        BlockingClient(found, endpoint) as client,
        ProvenStore(client, dictionary.federation, token) as new,
    ):
        new.prove()
        if new.update_refusal:
            raise client.error(f"a replica must take updates: {new.update_refusal.cause}")

        def check_apart(replica: tuple[SiteConfig, Endpoint]) -> None:
            with BlockingClient(*replica) as other, suppress(SiteUnavailable):
                if ProvenStore(other, dictionary.federation, token).shares_store_with(new):
                    raise InputError(
                        f"{client.url} and {other.url} ({other.site.name}) are the same store: "
                        "each site and replica needs one of its own"
                    )

        in_parallel(check_apart, [(s, each) for s in sites.values() for each in s.endpoints])
    old, traits = config.traits, found.traits
    if traits.keeps_spelling != old.keeps_spelling:
        raise SiteError(config.name, f"{client.url} tells literals apart differently than the site")
    cap = min(filter(None, (old.row_cap, traits.row_cap)), default=0)
    return replace(larger, traits=replace(old, row_cap=cap))


async def _add(catalog: Catalog, config: SiteConfig, key: str, must_rebuild: bool) -> None:
    async with Engine.open(catalog, _OPTIONS) as engine:
        async with engine.lock.write() as (generation, appender):
            target = generation.target
            if must_rebuild:
                await _require_another(target, config.name, key)
                absence = Absence("it is being filled", 0, must_rebuild=True)
                await appender.append(Membership(left={key: absence}))
            if config != target.dictionary.sites[config.name].config:
                await appender.writer.publish(_revised_with(target, config))
        while True:
            try:
                async with target.log.store.repairing():
                    return await repair(engine.lock, config.name, key)
            except BlockingIOError:  # a federator is at it
                await asyncio.sleep(_POLL_SECONDS)


async def _remove(catalog: Catalog, config: SiteConfig, key: str) -> None:
    async with (
        Engine.open(catalog, _OPTIONS) as engine,
        engine.lock.write() as (generation, appender),
    ):
        await _require_another(generation.target, config.name, key)
        await appender.writer.publish(_revised_with(generation.target, config))
        await appender.append(Membership(joined=(key,)))


async def _require_another(target: Target, site: str, key: str) -> None:
    others = [replica for replica in target.in_sync(site) if replica.key != key]
    findings = await asyncio.gather(*[examine(target, each, True, 10) for each in others])
    if not any(finding.condition is Condition.CURRENT for finding in findings):
        faults = "".join(f": {finding.fault}" for finding in findings[:1])
        raise SiteError(site, f"no other replica is in sync and answers{faults}")


def _revised_with(target: Target, config: SiteConfig) -> Dictionary:
    exact = target.exact_dictionary()
    site = replace(exact.sites[config.name], config=config)
    return revised(replace(exact, sites=exact.sites | {config.name: site}))
