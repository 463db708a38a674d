"""Compares an adopted store with the dictionary, counts included."""

from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.sites.adopted.holdings import ADOPT_AGAIN, change, graph_title, read_holdings
from federator.sites.blocking import BlockingClient


def difference(site: SiteConfig, endpoint: Endpoint, dictionary: Dictionary) -> str | None:
    """How one replica differs from what the dictionary says of its site, if it does."""
    with BlockingClient(site, endpoint, adopted_graphs=()) as client:
        holdings = client.run(read_holdings(client.replica, site))
    if cause := change(dictionary, site.name, holdings):
        return f"the dictionary is stale, as {cause}: {ADOPT_AGAIN}"
    for graph, size in dictionary.sites[site.name].graphs.items():
        if (found := holdings.graphs[graph]) != size:
            return f"{graph_title(graph)} has {found:,} triples, not {size:,}: {ADOPT_AGAIN}"
    return None
