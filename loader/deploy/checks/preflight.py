"""Finds out, before the long work, whether the sites can be reached, written and told apart."""

import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import InputError, SiteError
from federator.sites.blocking import BlockingClient
from federator.sites.dialects import DIALECTS, Identity, dialect_of
from federator.sites.probes.traits import identified, with_traits
from loader.deploy.checks.isolation import ANSWER_SECONDS, ProvenStore
from loader.deploy.tasks import in_parallel


class Checked(NamedTuple):
    """Sites that can be loaded, with their traits."""

    sites: list[SiteConfig]
    warnings: list[str]


def check_writable(sites: Sequence[SiteConfig], federation: str) -> Checked:
    """Identify each replica's store, and have it prove that it keeps our graphs apart."""
    token = secrets.token_hex(8)
    sites = [site for site in sites if site.endpoints]  # local ones are ours alone
    identities = in_parallel(_identify, sites)
    warnings = [warning for _, found in identities for warning in found]
    with ExitStack() as stack:
        stores = [
            stack.enter_context(
                ProvenStore(stack.enter_context(BlockingClient(site, endpoint)), federation, token)
            )
            for site, _ in identities
            for endpoint in site.endpoints
        ]
        # Each proof runs to its end, so that no probe is written after the clean-up.
        for failure in filter(None, in_parallel(_failure_to_prove, stores)):
            raise failure
        in_parallel(lambda store: _check_alone(store, stores), stores)
        first = {store.client.site.name: store for store in reversed(stores)}
        probed = in_parallel(lambda site: _with_probed_traits(first[site.name]), sites)
    warnings += [
        f"site {store.client.site.name} takes no SPARQL updates ({refusal.cause}), so this "
        "federation cannot take writes: give its update_url"
        for store in stores
        if (refusal := store.update_refusal)
    ]
    return Checked(probed, warnings)


def with_one_identity(sites: Sequence[SiteConfig]) -> list[SiteConfig]:
    """Beside a store that keeps values, one that keeps spellings is sent only one of each value.

    Otherwise 1 and 01 would join or not, depending on where they lie.
    """
    by_spelling = [dialect_of(site).identity is Identity.SPELLING for site in sites]
    return [
        with_traits(site, canonical_literals=True) if keeps and not all(by_spelling) else site
        for site, keeps in zip(sites, by_spelling, strict=True)
    ]


def _identify(site: SiteConfig) -> tuple[SiteConfig, list[str]]:
    def identify(endpoint: Endpoint) -> tuple[SiteConfig, list[str]]:
        if not (endpoint.url or endpoint.store_url):
            raise InputError(f"site {site.name}: loading needs url or store_url")
        with BlockingClient(site, endpoint) as client:
            return client.run(identified(client.session, site, endpoint), 2 * ANSWER_SECONDS)

    if not dialect_of(site).is_loadable:
        title = DIALECTS[site.kind].title
        raise InputError(f"site {site.name}: {title} cannot be loaded, only adopted")
    replicas = in_parallel(identify, site.endpoints)
    cap = min(filter(None, (found.traits.row_cap for found, _ in replicas)), default=0)
    return with_traits(replicas[0][0], row_cap=cap), replicas[0][1]


def _failure_to_prove(store: ProvenStore) -> SiteError | None:
    try:
        store.prove(uploads=True)
    except SiteError as error:
        shown = store.client.site.traits.recognised
        hint = f'. It is {DIALECTS[shown].title}: set kind = "{shown}"' if shown else ""
        return type(error)(error.site, error.cause + hint)
    return None


def _check_alone(store: ProvenStore, stores: Sequence[ProvenStore]) -> None:
    for other in stores:
        if other is not store and store.shares_store_with(other):
            raise store.client.error(
                f"{store.client.url} and {other.client.url} ({other.client.site.name}) are the "
                "same store: each site and replica needs one of its own"
            )


def _with_probed_traits(store: ProvenStore) -> SiteConfig:
    keeps_spelling = store.client.dialect.identity_varies and store.keeps_spelling()
    return with_traits(
        store.client.site, keeps_spelling=keeps_spelling, union_default_graph=store.is_union()
    )
