"""Tells the kind of a store from its answers."""

from contextlib import suppress

from msgspec.structs import replace

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError, SiteUnavailable
from federator.sites.dialects import DIALECTS, dialect_of
from federator.sites.replica import ReplicaClient
from federator.sites.results.json_answers import json_boolean
from federator.sites.transport.http import GeneralResponse, read_all
from federator.sites.transport.session import Session


async def other_kind(session: Session, site: SiteConfig, endpoint: Endpoint) -> str | None:
    """The kind that the store shows, if that is not the site's. SiteError if it does not answer."""
    try:
        found = await _shown(session, site, endpoint)
    except SiteUnavailable:
        raise
    except SiteError as error:
        if not (found := await _shown_elsewhere(session, site, endpoint)):
            raise
        raise SiteError(site.name, f"{error.cause}. {wrong_kind(site, found)}") from None
    if not found:
        return None
    given, shown = DIALECTS[site.kind], DIALECTS[found]
    return None if issubclass(given, shown) else found


def wrong_kind(site: SiteConfig, found: str) -> str:
    """The message that names the kind which the site should have."""
    title = DIALECTS[found].title
    return (
        f'Its answers show that it is {title}, but its kind is "{site.kind}": set kind = "{found}"'
    )


async def _shown(session: Session, site: SiteConfig, endpoint: Endpoint) -> str | None:
    client = ReplicaClient(session, dialect_of(site, ()), endpoint)
    with client.http.failures_named(), await client.post_query("ASK {}") as response:
        json_boolean(site.name, await read_all(response))
    assert isinstance(response, GeneralResponse)
    headers = "\n".join(f"{name}: {value}" for name, value in response.headers.items()).lower()
    for kind, dialect in DIALECTS.items():
        if dialect.header_sign and dialect.header_sign in headers:
            return kind
    for kind in dict.fromkeys([site.kind, *DIALECTS]):
        with suppress(SiteError):  # a function of another store
            if (query := DIALECTS[kind].identifying_query) and await client.ask(query):
                return kind
    return None


async def _shown_elsewhere(session: Session, site: SiteConfig, endpoint: Endpoint) -> str | None:
    """Ask where other kinds would have their query service, below the URL that was given."""
    endpoint = replace(endpoint, url=endpoint.url or endpoint.query_url or "", query_url=None)
    for url in dict.fromkeys(dialect.url(endpoint, "query") for dialect in DIALECTS.values()):
        with suppress(SiteError):
            anything = replace(site, kind="generic")
            found = await _shown(session, anything, replace(endpoint, query_url=url))
            if found and not issubclass(DIALECTS[site.kind], DIALECTS[found]):
                return found
    return None
