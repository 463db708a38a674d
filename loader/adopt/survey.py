"""Reads one store's predicates and statistics, with queries alone."""

from typing import NamedTuple

from federator.catalog.site_config import SiteConfig
from federator.sites.adopted.graphs import number
from federator.sites.adopted.holdings import Holdings, read_holdings
from federator.sites.blocking import BlockingClient
from federator.sites.probes.traits import examined
from federator.terms import is_valid_iri

_SKEWED_PREDICATES = 40
_FREQUENT_OBJECTS = 50
_TRIPLES_PER_OBJECT = 20  # below this, the average is a good enough estimate


class Spread(NamedTuple):
    """The distinct terms that a predicate is used with."""

    subjects: int
    objects: int


class Survey(NamedTuple):
    """All that was read from one store."""

    site: SiteConfig
    holdings: Holdings
    spreads: dict[str, Spread]  # by predicate
    frequent_objects: dict[str, dict[str, int]]
    warnings: list[str]


def survey(site: SiteConfig) -> Survey:
    """Probe the site's first replica, and read what it holds."""
    with BlockingClient(site, adopted_graphs=()) as client:
        site, warnings = client.run(examined(client.session, site))
    with BlockingClient(site, adopted_graphs=()) as client:
        holdings = client.run(read_holdings(client.replica, site))
        layout = holdings.layout
        spreads = _spreads(client, layout.default_pattern) if holdings.default else {}
        if holdings.named.keys() - spreads.keys():
            spreads = _spreads(client, layout.named_pattern) | spreads
        frequent = {
            predicate: _frequent_objects(client, layout.default_pattern, predicate)
            for predicate in _skewed(holdings, spreads)
        }
    return Survey(layout.site, holdings, spreads, frequent, warnings)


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
    # A pattern with a subquery keeps its ?p.
    narrowed = pattern.replace(" ?p ", f" {predicate} ")
    if "SELECT" in pattern:
        narrowed = f"{pattern} FILTER(?p = {predicate})"
    rows = client.select(
        f"SELECT ?o (COUNT(*) AS ?n) {{ {narrowed} FILTER(isIRI(?o)) }} "
        f"GROUP BY ?o ORDER BY DESC(?n) ?o LIMIT {_FREQUENT_OBJECTS}"
    )
    return {row["o"]: number(row["n"]) for row in rows if "o" in row}
