"""Give single-site fragments their sites, within caps on each site's size and load."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from loader.design.clustering import Demand, cluster
from loader.design.reads import FragmentKey

# As multiples of the mean site.
SIZE_CAP = 1.15
LOAD_CAP = 1.25

_MAX_JOINT_DEMANDS = 500


def allocate(
    sizes: Mapping[FragmentKey, int],
    demands: Sequence[Demand],
    sites: Sequence[str],
    spread: int = 0,
    *,
    placed: Mapping[FragmentKey, str] | None = None,
    new_sites: Collection[str] = (),
) -> dict[FragmentKey, str]:
    """Each fragment's site, given the triples that are `spread` evenly over all sites.

    What is `placed` stays, unless its site is gone, or a new site can take over some load.
    """
    demands = _condensed(demands, sizes)
    board = _Board(sizes, demands, sites, spread)
    placed = placed or {}
    for item, site in placed.items():
        if item in sizes and site in sites:
            board.put([item], site)
    free = [item for item in sizes if item not in board.homes]
    for items in sorted(
        cluster(free, demands, board.fits_one_site), key=board.weight, reverse=True
    ):
        # What has to leave a site goes to a new one, which must be filled anyway.
        board.place(items, new_sites if items[0] in placed else ())
    for site in new_sites:
        board.take_over_load(site)
    return board.homes


def _condensed(demands: Iterable[Demand], placeable: Collection[FragmentKey]) -> list[Demand]:
    """The long tail of a varied workload adds to each item's load, but to no affinity."""
    queries: dict[tuple[FragmentKey, ...], float] = defaultdict(float)
    for demand in demands:
        queries[tuple(item for item in demand.items if item in placeable)] += demand.queries
    joint = sorted((items for items in queries if len(items) > 1), key=lambda i: -queries[i])
    for items in joint[_MAX_JOINT_DEMANDS:]:
        each = queries.pop(items) / len(items)
        for item in items:
            queries[item,] += each
    return [Demand(items, count) for items, count in queries.items() if items]


class _Board:
    def __init__(
        self,
        sizes: Mapping[FragmentKey, int],
        demands: Sequence[Demand],
        sites: Sequence[str],
        spread: int,
    ) -> None:
        self.sizes = sizes
        self.demands = demands
        self.readers: dict[FragmentKey, set[int]] = defaultdict(set)
        for number, demand in enumerate(demands):
            for item in demand.items:
                self.readers[item].add(number)
        self.item_load = {item: self._queries(self.readers[item]) for item in sizes}
        self.mean_size = max(spread + sum(sizes.values()), 1) / len(sites)
        self.room = SIZE_CAP * self.mean_size - spread / len(sites)  # for each site's fragments
        self.mean_load = (self._queries(self._readers_of(sizes)) or 1) / len(sites)
        self.homes: dict[FragmentKey, str] = {}
        self.size = dict.fromkeys(sites, 0)
        self.served: dict[str, set[int]] = {site: set() for site in sites}

    def weight(self, items: list[FragmentKey]) -> float:
        return max(self._size(items) / self.mean_size, self._load(items) / self.mean_load)

    def fits_one_site(self, items: list[FragmentKey]) -> bool:
        return self._size(items) <= self.room and self._load(items) <= self._load_cap(items)

    def place(self, items: list[FragmentKey], preferred: Collection[str]) -> None:
        size, readers = self._size(items), self._readers_of(items)
        roomy = [s for s, used in self.size.items() if used + size <= self.room]

        def rank(site: str) -> tuple[bool, float, float, int]:
            load = self._queries(self.served[site] | readers)
            overloaded = bool(readers) and load > self._load_cap(items)
            affinity = 0 if overloaded else self._queries(self.served[site] & readers)
            return overloaded, -affinity, load if readers else 0, self.size[site]

        if roomy:
            self.put(items, min([site for site in roomy if site in preferred] or roomy, key=rank))
        elif len(items) > 1:
            for item in sorted(items, key=self.sizes.__getitem__, reverse=True):
                self.place([item], preferred)
        else:
            self.put(items, min(self.size, key=self.size.__getitem__))

    def put(self, items: list[FragmentKey], site: str) -> None:
        self.homes |= dict.fromkeys(items, site)
        self.size[site] += self._size(items)
        self.served[site] |= self._readers_of(items)

    def take_over_load(self, new_site: str) -> None:
        """Move fragments that are read alone from the busiest sites, while that evens them out."""
        while True:
            loads = {site: self._queries(readers) for site, readers in self.served.items()}
            room = self.room - self.size[new_site]
            movable = [
                item
                for item, site in self.homes.items()
                if loads[site] > self.mean_load
                and 0 < self.item_load[item] < loads[site] - loads[new_site] - 1e-6
                and self.sizes[item] <= room
                and all(len(self.demands[reader].items) == 1 for reader in self.readers[item])
            ]
            if not movable or loads[new_site] >= self.mean_load:
                return
            item = max(movable, key=lambda item: (loads[self.homes[item]], -self.sizes[item]))
            self._take(item)
            self.put([item], new_site)

    def _take(self, item: FragmentKey) -> None:
        site = self.homes.pop(item)
        self.size[site] -= self.sizes[item]
        self.served[site] = self._readers_of(self._on(site))

    def _on(self, site: str) -> list[FragmentKey]:
        return [item for item, home in self.homes.items() if home == site]

    def _load_cap(self, items: Iterable[FragmentKey]) -> float:
        # One very popular item sets its own cap, or nothing could ever join it.
        return LOAD_CAP * max(self.mean_load, *(self.item_load[item] for item in items))

    def _size(self, items: Iterable[FragmentKey]) -> int:
        return sum(self.sizes[item] for item in items)

    def _load(self, items: Iterable[FragmentKey]) -> float:
        return self._queries(self._readers_of(items))

    def _readers_of(self, items: Iterable[FragmentKey]) -> set[int]:
        return set().union(*(self.readers[item] for item in items))

    def _queries(self, readers: Iterable[int]) -> float:
        return sum(self.demands[reader].queries for reader in readers)
