"""The paper's Algorithm 2: merge what is read together, densest first, for as long as it fits."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import networkx as nx

from loader.design.reads import FragmentKey

_MAX_ITEMS_PAIRED = 40  # per demand


class Demand(NamedTuple):
    """Fragments that so many queries read together. A slow query counts as several."""

    items: tuple[FragmentKey, ...]
    queries: float


def cluster(
    items: Sequence[FragmentKey],
    demands: Iterable[Demand],
    fits: Callable[[list[FragmentKey]], bool],
) -> list[list[FragmentKey]]:
    """Group the items. Density is the affinity inside a cluster, per pair of its members."""
    numbers = {item: number for number, item in enumerate(items)}
    affinity = nx.MultiGraph()
    affinity.add_nodes_from((n, {"items": [item], "inside": 0.0}) for item, n in numbers.items())
    for demand in demands:
        together = [numbers[item] for item in demand.items if item in numbers]
        pairs = itertools.combinations(together[:_MAX_ITEMS_PAIRED], 2)
        affinity.add_edges_from(pairs, weight=demand.queries)

    def merger(a: int, b: int) -> tuple[float, int, int, list[FragmentKey], float]:
        first, second = affinity.nodes[a], affinity.nodes[b]
        between = sum(edge["weight"] for edge in affinity[a][b].values())
        members = first["items"] + second["items"]
        inside = first["inside"] + second["inside"] + between
        return -inside / math.comb(len(members), 2), a, b, members, inside

    queue = sorted(merger(a, b) for a, b in set(affinity.edges()))
    unused = itertools.count(len(items))
    while queue:
        _, a, b, members, inside = heapq.heappop(queue)
        if a in affinity and b in affinity and fits(members):
            affinity.remove_edges_from(list(affinity.subgraph((a, b)).edges))
            nx.relabel_nodes(affinity, dict.fromkeys((a, b), merged := next(unused)), copy=False)
            affinity.add_node(merged, items=members, inside=inside)
            for other in affinity[merged]:
                heapq.heappush(queue, merger(other, merged))
    return [members for _, members in affinity.nodes(data="items")]
