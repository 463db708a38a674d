"""Where the workload's queries would go under a layout. A forecast: the planner decides by cost."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from federator.catalog.dictionary import AccessPattern, Predicate, Scope
from federator.planner.cost.homes import local_homes
from federator.planner.cost.locality import Locality
from loader.design.reads import Item, Read, workload_reads
from loader.workload.model import Block, Form, Workload, as_algebra, trees_of

# "gathered": each of several sites answers alone. "crossing": the federator combines their parts.
Outcome: TypeAlias = Literal["one site", "gathered", "crossing", "no data"]


class Stored(Protocol):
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

    @property
    def named_graphs(self) -> Collection[str]:
        """The user's named graphs."""


class Route(NamedTuple):
    """The sites that some queries go to, and how their answers are put together."""

    read: Read
    outcome: Outcome
    sites: dict[str, float]  # the chance that a query is sent to each
    on_fragments: bool = False  # it has joins, and fragments make each of them local


def routes(workload: Workload, layout: Stored, union: bool = False) -> list[Route]:
    """Where each form of query goes. With `union`, queries see all graphs as their default."""
    workload = workload.on_data(layout.predicates, layout.named_graphs, union)
    router = _Router(workload, layout)
    reads = workload_reads(workload, router.on_single_sites, layout.predicates)
    return [router.route(read) for read in reads]


def single_site_share(workload: Workload, layout: Stored, union: bool = False) -> float:
    """Of the queries that read any data, those answered by one site."""
    found = routes(workload, layout, union)
    return share_of((r.read for r in found if r.outcome == "one site"), (r.read for r in found))


def fragment_share(workload: Workload, layout: Stored, union: bool = False) -> float:
    """Of the queries that read any data, those with joins that fragments make local."""
    found = routes(workload, layout, union)
    return share_of((r.read for r in found if r.on_fragments), (r.read for r in found))


def share_of(some: Iterable[Read], reads: Iterable[Read]) -> float:
    """The queries in `some`, over all in `reads` that read any data."""
    total = sum(read.queries for read in reads if not read.reads_nothing())
    return round(sum(read.queries for read in some) / total, 6) if total else 0.0


class _Router:
    def __init__(self, workload: Workload, layout: Stored) -> None:
        self.workload, self.layout = workload, layout
        buckets = layout.buckets
        self.bucket_shares = {s: buckets.count(s) / len(buckets) for s in sorted(set(buckets))}
        self.spread = {label for label, entry in layout.predicates.items() if not entry.sites}
        self.sites: dict[Item, frozenset[str]] = {
            label: frozenset(entry.sites or self.bucket_shares)
            for label, entry in layout.predicates.items()
        }
        self.base_sites = frozenset().union(*self.sites.values())
        self.all_spread = len(self.spread) == len(layout.predicates)
        self.on_single_sites = {k: p for k, p in layout.patterns.items() if p.centre is None}
        self.copies: dict[Item, frozenset[str]] = {}
        for key, pattern in self.on_single_sites.items():
            for index, fragment in enumerate(pattern.originals):
                self.sites[key, index] = frozenset([fragment.site])
                self.copies[key, index] = frozenset(f.site for f in pattern.copies_of(fragment))
        self.localities: dict[Scope, Locality] = {}
        self.homes: dict[Form, tuple[Outcome, dict[str, float], bool] | None] = {}

    def route(self, read: Read) -> Route:
        """By the fragments of its own components if that keeps it on one site, as that knows the
        minterms; and otherwise by the home of its whole template, if it has one."""
        route = self._by_components(read)._replace(on_fragments=read.has_fragments_for_joins())
        form = read.form
        if route.outcome in ("no data", "one site") or form.any_predicate or read.base_predicates:
            return route
        if form not in self.homes:
            self.homes[form] = self._by_template(self.workload.forms[form].template)
        if (found := self.homes[form]) is None:
            return route
        outcome, sites, reads_fragments = found
        return Route(read, outcome, sites, route.on_fragments or reads_fragments)

    def _by_template(
        self, template: Sequence[Block]
    ) -> tuple[Outcome, dict[str, float], bool] | None:
        options = []
        for tree in trees_of(template):
            if (scope := tree[0].scope) not in self.localities:
                patterns = (p for p in self.layout.patterns.values() if p.scope == scope)
                locality = Locality(self.layout.predicates, self.layout.buckets, patterns)
                self.localities[scope] = locality
            homes = local_homes(as_algebra(tree), self.localities[scope], lambda _: True)
            options.append({found.home: set(found.graphs.values()) for found in homes})
        if not options or not all(options):
            return None
        common = [home for home in options[0] if all(home in each for each in options)]
        if not common:
            uses = all(any(map(any, each.values())) for each in options)
            return "crossing", dict.fromkeys(self.bucket_shares, 1.0), uses
        home = min(common, key=lambda home: bool(home.key))
        graphs = set[str]().union(*[each[home] for each in options])
        uses = any(graphs) and sum(len(block.triples) for block in template) > 1
        if home.key:
            return "gathered", dict.fromkeys(self.bucket_shares, 1.0), uses
        fixed = {
            fragment.site
            for pattern in self.on_single_sites.values()
            for fragment in pattern.fragments
            if fragment.graph in graphs and len(pattern.copies_of(fragment)) == 1
        }
        return "one site", {home.site: 1.0} if fixed else self.bucket_shares, uses

    def _by_components(self, read: Read) -> Route:
        if read.reads_nothing():
            return Route(read, "no data", {})
        form, items = read.form, read.items()
        if items and not form.any_predicate:
            holders = frozenset.intersection(*[self.copies.get(i, frozenset()) for i in items])
            if holders:
                return Route(read, "one site", dict.fromkeys(sorted(holders), 1 / len(holders)))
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
