"""Copies of busy fragments, so that one popular template does not hold up the federation."""

from collections.abc import Mapping, Sequence

from loader.design.clustering import Demand
from loader.design.reads import FragmentKey

_EVEN_ENOUGH = 1.2  # times the mean site's load
_BUSY_QUERIES = 50  # fewer say nothing of where the load will be


def with_copies(
    homes: Mapping[FragmentKey, str],
    sizes: Mapping[FragmentKey, int],
    demands: Sequence[Demand],
    readers: Mapping[FragmentKey, float],
    sites: Sequence[str],
    room: int,
) -> dict[FragmentKey, list[str]]:
    """The sites of each fragment, its home first. The copies take at most `room` triples.

    What the busiest site's queries read is copied to an idle site, while that evens them out.
    `readers` counts the queries that read each fragment.
    """
    holders = {item: [site] for item, site in homes.items()}

    def servers(demand: Demand) -> list[str]:
        return [site for site in sites if all(site in holders[item] for item in demand.items)]

    while True:
        loads = dict.fromkeys(sites, 0.0)
        served = [(demand, servers(demand)) for demand in demands]
        for demand, able in served:
            for site in able or dict.fromkeys(homes[item] for item in demand.items):
                loads[site] += demand.queries / max(len(able), 1)
        busiest = max(sites, key=loads.__getitem__)
        if loads[busiest] <= _EVEN_ENOUGH * sum(loads.values()) / len(sites):
            return holders
        options = []
        for demand, able in served:
            is_popular = all(readers[item] >= _BUSY_QUERIES for item in demand.items)
            if busiest in able and len(able) < len(sites) and is_popular:
                target = min((site for site in sites if site not in able), key=loads.__getitem__)
                missing = [item for item in demand.items if target not in holders[item]]
                size, share = sum(sizes[item] for item in missing), demand.queries / (len(able) + 1)
                if size <= room and loads[target] + share < loads[busiest]:
                    options.append((share / len(able) / (size + 1), size, target, missing))
        if not options:
            return holders
        _, size, target, missing = max(options)
        room -= size
        for item in missing:
            holders[item].append(target)
