"""Compares an adopted store with the dictionary, counts included."""

from federator.catalog.dictionary import Dictionary
from federator.sites.adopted.holdings import ADOPT_AGAIN, graph_title, stale_because
from federator.sites.blocking import BlockingClient
from loader.deploy.survey import holdings_of


def difference(client: BlockingClient, dictionary: Dictionary) -> str | None:
    name = client.site.name
    holdings = holdings_of(client)
    if cause := stale_because(dictionary, name, holdings):
        return cause
    for graph, size in dictionary.sites[name].graphs.items():
        if (found := holdings.graphs[graph]) != size:
            return f"{graph_title(graph)} has {found:,} triples, not {size:,}: {ADOPT_AGAIN}"
    return None
