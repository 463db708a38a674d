"""Where the workload's queries would go under a layout. A forecast: the planner decides by cost."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from federator.catalog.dictionary import AccessPattern, Predicate
from loader.design.reads import Item, Read, workload_reads
from loader.workload.model import Workload

# "gathered": each of several sites answers alone. "crossing": the federator combines their parts.
Outcome: TypeAlias = Literal["one site", "gathered", "crossing", "no data"]


class Placement(Protocol):
    """A layout or a dictionary."""

    @property
    def predicates(self) -> Mapping[str, Predicate]:
        """Statistics and homes, by predicate."""

    @property
    def patterns(self) -> Mapping[str, AccessPattern]:
        """The stored patterns, by key."""

    @property
    def buckets(self) -> Sequence[str]:
        """The site of each subject bucket."""


class Route(NamedTuple):
    """The sites that some queries go to, and how their answers are put together."""

    read: Read
    outcome: Outcome
    sites: dict[str, float]  # the chance that a query is sent to each


def routes(workload: Workload, placement: Placement) -> list[Route]:
    """Where each form of query goes."""
    router = _Router(placement)
    reads = workload_reads(workload, placement.patterns, placement.predicates)
    return [router.route(read) for read in reads]


def single_site_share(workload: Workload, placement: Placement) -> float:
    """Of the queries that read any data, those answered by one site."""
    found = routes(workload, placement)
    return share_of((r.read for r in found if r.outcome == "one site"), (r.read for r in found))


def fragment_share(workload: Workload, placement: Placement) -> float:
    """Of the queries that read any data, those with joins that each have their own fragment."""
    reads = workload_reads(workload, placement.patterns, placement.predicates)
    return share_of(filter(Read.has_fragments_for_joins, reads), reads)


def share_of(some: Iterable[Read], reads: Iterable[Read]) -> float:
    """The queries in `some`, over all in `reads` that read any data."""
    total = sum(read.queries for read in reads if not read.reads_nothing())
    return round(sum(read.queries for read in some) / total, 6) if total else 0.0


class _Router:
    def __init__(self, placement: Placement) -> None:
        buckets = placement.buckets
        self.bucket_shares = {s: buckets.count(s) / len(buckets) for s in sorted(set(buckets))}
        self.spread = {label for label, entry in placement.predicates.items() if not entry.sites}
        self.sites: dict[Item, frozenset[str]] = {
            label: frozenset(entry.sites or self.bucket_shares)
            for label, entry in placement.predicates.items()
        }
        self.base_sites = frozenset().union(*self.sites.values())
        self.all_spread = len(self.spread) == len(placement.predicates)
        for code, pattern in placement.patterns.items():
            for index, fragment in enumerate(pattern.fragments):
                self.sites[code, index] = frozenset([fragment.site])

    def route(self, read: Read) -> Route:
        if read.reads_nothing():
            return Route(read, "no data", {})
        form, items = read.form, read.items()
        sites = self._sites_of(items) | (self.base_sites if form.any_predicate else set())
        if len(sites) <= 1:
            return Route(read, "one site", dict.fromkeys(sites, 1.0))
        for site in sorted(sites):
            if self._answers_alone(site, read):
                return Route(read, "one site", {site: 1.0})
        labels = {edge[1] for part in read.parts for edge in part.edges}.union(read.base_predicates)
        is_spread = labels <= self.spread and (self.all_spread or not form.any_predicate)
        if is_spread and form.subject == "constant":
            return Route(read, "one site", self.bucket_shares)
        if is_spread and form.subject == "variable":
            return Route(read, "gathered", dict.fromkeys(self.bucket_shares, 1.0))
        return Route(
            read, "gathered" if _is_one_piece(read) else "crossing", dict.fromkeys(sites, 1.0)
        )

    def _sites_of(self, items: Iterable[Item]) -> set[str]:
        return {site for item in items for site in self.sites[item]}

    def _answers_alone(self, site: str, read: Read) -> bool:
        here = {site}
        if read.form.any_predicate and self.base_sites != here:
            return False
        for part in read.parts:
            local = [c.edges for c in part.covers if self._sites_of(c.fragments) == here]
            if any(self.sites[edge[1]] != here for edge in set(part.edges).difference(*local)):
                return False
        return self._sites_of(read.base_predicates) <= here


def _is_one_piece(read: Read) -> bool:
    """Whether it is a lone triple pattern, DESCRIBE or fragment, with nothing to join."""
    if not read.parts:
        pieces = len(read.base_predicates) + read.form.any_predicate
        return pieces == 1 and read.form.subject != "several"
    part, *others = read.parts
    alone = not (others or read.base_predicates or read.form.any_predicate)
    return alone and (len(part.edges) == 1 or part.is_one_fragment())
