"""Finds out what a store's kind does not settle, with queries alone."""

import re
from contextlib import suppress

from msgspec.structs import replace

from federator.catalog.site_config import Endpoint, SiteConfig, Traits
from federator.errors import SiteError
from federator.sites.dialects import DIALECTS, dialect_of
from federator.sites.probes.kind import other_kind, wrong_kind
from federator.sites.replica import ReplicaClient
from federator.sites.transport.http import Refused
from federator.sites.transport.session import Session
from federator.terms import RESERVED_PREFIX, XSD, is_valid_iri, literal, literal_parts

# A higher cap is found by the first answer that meets it.
_PROBED_ROWS = 10_000
_NUMBERS = ", ".join(f"<{XSD}{name}>" for name in ("integer", "int", "long", "decimal", "double"))
_FIRST_DIGIT = re.compile(r"^[-+]?(?=\d)")


async def identified(
    session: Session, site: SiteConfig, endpoint: Endpoint, *, may_correct: bool = False
) -> tuple[SiteConfig, list[str]]:
    """The site with the traits that matter before any data is read, and warnings.

    A wrong `kind` is a SiteError, but for `generic`, and kinds known only from their documentation.
    With `may_correct`, a `generic` site that needs a dialect of its own gets it.
    """
    site, warnings = replace(site, traits=Traits(probed=True)), []
    if found := await other_kind(session, site, endpoint):
        given, message = DIALECTS[site.kind], wrong_kind(site, found)
        if DIALECTS[found].needs_own_dialect and given.fits_any_store and may_correct:
            urls = (replace(each, query_url=given.url(each, "query")) for each in site.endpoints)
            site = replace(site, kind=found, endpoints=tuple(urls))
            endpoint = replace(endpoint, query_url=given.url(endpoint, "query"))
            message += ". It is treated as one"
        elif given.is_tested and (DIALECTS[found].needs_own_dialect or not given.fits_any_store):
            raise SiteError(site.name, message)
        else:
            site = with_traits(site, recognised=found)
        warnings.append(f"site {site.name}: {message}")
    client = ReplicaClient(session, dialect_of(site, ()), endpoint)
    cap = 0 if client.dialect.row_cap_header else await client.cap_within(_PROBED_ROWS)
    return with_traits(site, row_cap=cap, triples_only=await _lacks_graphs(client)), warnings


async def examined(session: Session, site: SiteConfig) -> tuple[SiteConfig, list[str]]:
    """As `identified`, for a store to adopt: its data shows how it keeps terms."""
    site, warnings = await identified(session, site, site.endpoints[0], may_correct=True)
    client = ReplicaClient(session, dialect_of(site, ()), site.endpoints[0])
    triples = "?s ?p ?o"
    if not site.traits.triples_only:
        triples = f"{{ {triples} }} UNION {{ GRAPH ?g {{ {triples} }} }}"
    if client.dialect.identity_varies:
        site = with_traits(site, keeps_spelling=await _keeps_spelling(client, triples))
    if client.dialect.fits_any_store:
        site = with_traits(site, stable_blank_nodes=await _keeps_labels(client, triples))
    return site, warnings


def with_traits(site: SiteConfig, **traits: object) -> SiteConfig:
    """The site with these traits changed."""
    return replace(site, traits=replace(site.traits, **traits))


async def _lacks_graphs(client: ReplicaClient) -> bool:
    """It refuses GRAPH, or finds triples in a graph that does not exist."""
    try:
        return await client.ask(f"ASK {{ GRAPH <{RESERVED_PREFIX}no-graph> {{ ?s ?p ?o }} }}")
    except Refused as error:
        if error.status not in (400, 501):
            raise
        return True


async def _keeps_spelling(client: ReplicaClient, triples: str) -> bool:
    """A store that keeps values finds one of its numbers under another spelling."""
    numeric = f"{triples} FILTER(isLiteral(?o) && DATATYPE(?o) IN ({_NUMBERS}))"
    for row in await client.table(f"SELECT ?p ?o WHERE {{ {numeric} }} LIMIT 5", "p", "o"):
        lexical, datatype, _ = literal_parts(row["o"])
        padded = _FIRST_DIGIT.sub(r"\g<0>0000000", lexical)
        if padded != lexical and is_valid_iri(row["p"][1:-1]):
            other = triples.replace("?p ?o", f"{row['p']} {literal(padded, datatype)}")
            return not await client.ask(f"ASK {{ {other} }}")
    if not client.dialect.fits_any_store:
        return False
    return await client.count("SELECT DISTINCT ?o WHERE { VALUES ?o { 1 01 } }") == 2


async def _keeps_labels(client: ReplicaClient, triples: str) -> bool:
    """A blank node must keep its label in an answer of its own, where it comes first."""
    either = f"{{ {triples} BIND(?s AS ?node) }} UNION {{ {triples} BIND(?o AS ?node) }}"
    nodes = f"SELECT DISTINCT ?node WHERE {{ {either} FILTER(isBlank(?node)) }}"
    with suppress(SiteError):  # a cap of a row or two
        if len(both := await client.table(f"{nodes} LIMIT 2", "node")) == 2:
            return await client.table(f"{nodes} OFFSET 1 LIMIT 1", "node") == both[1:]
    return False
