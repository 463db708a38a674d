"""Our graphs on a running site: naming, uploading and counting them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError
from federator.sites.blocking import BlockingClient, triples_in
from federator.terms import literal_parts
from loader.deploy.tasks import in_parallel

_COUNTS_PER_QUERY = 25


def graphs_of(dictionary: Dictionary, site: str) -> set[str]:
    """Every graph that the dictionary reads or may write on the site, empty ones included."""
    graphs = set(dictionary.sites[site].graphs)
    if not dictionary.adopted:
        graphs.add(dictionary.base_graph)
        graphs.update(map(dictionary.site_graph, dictionary.named_graphs))
        for pattern in dictionary.patterns.values():
            graphs.update(part.graph for part in pattern.fragments if part.site == site)
    return graphs


def upload(
    site: SiteConfig, files: Mapping[str, Iterable[Path]], progress: Callable[[int], None]
) -> None:
    """Add N-Triples files to their graphs on every replica of the site."""

    def upload_replica(endpoint: Endpoint) -> None:
        with BlockingClient(site, endpoint) as client:
            for graph, paths in files.items():
                for path in paths:
                    client.upload(graph, path, progress)

    in_parallel(upload_replica, site.endpoints)


def count(client: BlockingClient, graphs: Collection[str]) -> dict[str, int]:
    """The number of triples in each graph."""
    if not client.dialect.counts_rightly:
        return {graph: client.count(graph) for graph in graphs}
    counts = dict.fromkeys(graphs, 0)
    for batch in _batches(list(graphs), _COUNTS_PER_QUERY):
        patterns = map(triples_in, batch)
        parts = [
            f"{{ {{ SELECT (COUNT(*) AS ?n) WHERE {{ {pattern} }} }} BIND({index} AS ?i) }}"
            for index, pattern in enumerate(patterns)
        ]
        for row in client.select(f"SELECT ?i ?n WHERE {{ {' UNION '.join(parts)} }}"):
            index, size = (int(literal_parts(row[name]).lexical) for name in "in")
            counts[batch[index]] = size
    return counts


def verified_counts(site: SiteConfig, expected: Mapping[str, tuple[int, int]]) -> dict[str, int]:
    """The graphs' sizes, which must be the same on every replica and within (most, least).

    There is a range because a store merges literals that it takes for the same value.
    """

    def count_replica(endpoint: Endpoint) -> dict[str, int]:
        with BlockingClient(site, endpoint) as client:
            counts = count(client, expected)
        for graph, (most, least) in expected.items():
            if not least <= counts[graph] <= most:
                raise client.error(
                    f"{client.url} holds {counts[graph]:,} triples in {graph}, not {most:,}"
                )
        return counts

    first, *replicas = in_parallel(count_replica, site.endpoints)
    if any(counts != first for counts in replicas):
        raise SiteError(site.name, "its replicas keep different triples: run one release on all")
    return first


def _batches(items: Sequence[str], size: int) -> Iterator[Sequence[str]]:
    return (items[start : start + size] for start in range(0, len(items), size))
