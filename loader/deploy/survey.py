"""Reads one store's predicates and statistics, with queries alone."""

import asyncio
from typing import NamedTuple

from federator.catalog.site_config import SiteConfig
from federator.sites.adopted.holdings import Holdings, number, read_holdings
from federator.sites.blocking import BlockingClient
from federator.terms import is_valid_iri

_SKEWED_PREDICATES = 40
_FREQUENT_OBJECTS = 50
_TRIPLES_PER_OBJECT = 20  # below this, the average is a good enough estimate


class Spread(NamedTuple):
    subjects: int
    objects: int


class Survey(NamedTuple):
    site: SiteConfig
    holdings: Holdings
    spreads: dict[str, Spread]  # by predicate
    frequent_objects: dict[str, dict[str, int]]


def holdings_of(client: BlockingClient) -> Holdings:
    async def select(query: str, _: tuple[str, ...]) -> list[dict[str, str]]:
        return client.select(query)

    return asyncio.run(read_holdings(client.site, select))


def survey(site: SiteConfig) -> Survey:
    with BlockingClient(site) as client:
        holdings = holdings_of(client)
        spreads = _spreads(client, holdings.default_pattern) if holdings.default else {}
        if holdings.named.keys() - spreads.keys():
            spreads = _spreads(client, holdings.named_pattern) | spreads
        frequent = {
            predicate: _frequent_objects(client, holdings.default_pattern, predicate)
            for predicate in _skewed(holdings, spreads)
        }
    return Survey(site, holdings, spreads, frequent)


def _spreads(client: BlockingClient, pattern: str) -> dict[str, Spread]:
    rows = client.select(
        "SELECT ?p (COUNT(DISTINCT ?s) AS ?subjects) (COUNT(DISTINCT ?o) AS ?objects) "
        f"{{ {pattern} }} GROUP BY ?p"
    )
    return {
        row["p"]: Spread(number(row["subjects"]), number(row["objects"]))
        for row in rows
        if "p" in row
    }


def _skewed(holdings: Holdings, spreads: dict[str, Spread]) -> list[str]:
    sizes = {
        predicate: usage.triples
        for predicate, usage in holdings.default.items()
        if predicate in spreads
        and usage.triples >= _TRIPLES_PER_OBJECT * spreads[predicate].objects
        and is_valid_iri(predicate[1:-1])
    }
    return sorted(sizes, key=sizes.__getitem__, reverse=True)[:_SKEWED_PREDICATES]


def _frequent_objects(client: BlockingClient, pattern: str, predicate: str) -> dict[str, int]:
    rows = client.select(
        f"SELECT ?o (COUNT(*) AS ?n) {{ {pattern.replace(' ?p ', f' {predicate} ', 1)} "
        f"FILTER(isIRI(?o)) }} GROUP BY ?o ORDER BY DESC(?n) LIMIT {_FREQUENT_OBJECTS}"
    )
    return {row["o"]: number(row["n"]) for row in rows if "o" in row}
