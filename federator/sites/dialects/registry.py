"""The kinds of store, by their name in sites.toml."""

from collections.abc import Collection

from federator.catalog.site_config import SiteConfig
from federator.errors import InputError
from federator.sites.dialects.base import Dialect
from federator.sites.dialects.blazegraph import Blazegraph
from federator.sites.dialects.fuseki import Fuseki
from federator.sites.dialects.generic import Generic
from federator.sites.dialects.graphdb import GraphDb
from federator.sites.dialects.neptune import Neptune
from federator.sites.dialects.oxigraph import Oxigraph
from federator.sites.dialects.qlever import QLever
from federator.sites.dialects.rdf4j import Rdf4j
from federator.sites.dialects.virtuoso import Virtuoso

# A store is recognised in this order, so one that is built on another comes before it.
DIALECTS: dict[str, type[Dialect]] = {
    "fuseki": Fuseki,
    "oxigraph": Oxigraph,
    "virtuoso": Virtuoso,
    "blazegraph": Blazegraph,
    "graphdb": GraphDb,
    "rdf4j": Rdf4j,
    "neptune": Neptune,
    "qlever": QLever,
    "generic": Generic,
}


def dialect_of(site: SiteConfig, adopted_graphs: Collection[str] | None = None) -> Dialect:
    """The dialect of a site that we loaded or, with the names of its graphs, of an adopted one."""
    if site.kind not in DIALECTS:
        raise InputError(f"site {site.name}: kind must be one of {', '.join(DIALECTS)}")
    return DIALECTS[site.kind](site, adopted_graphs, DIALECTS.get(site.traits.recognised))
