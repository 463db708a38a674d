"""The time that a template would take, and the triples that would be stored, under some pieces.

Time is the slowest site's, plus rounds, plus rows shipped, in the planner's units. The subqueries
are those that the planner would choose.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from statistics import fmean

from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern, Dictionary, Predicate
from federator.catalog.patterns import canonical, code_of, components
from federator.planner.cost.decomposition import Subquery, candidates, cheapest_cover
from federator.planner.cost.estimates import BINDING_COST, ONE_ROW, Estimate, Statistics
from federator.planner.cost.homes import local_homes
from federator.planner.cost.locality import Locality
from federator.planner.cost.rounds import round_cost, triples_read
from federator.sparql import algebra as a
from federator.terms import is_variable
from loader.design.candidates import Piece, patterns_of
from loader.design.measures import GraphMeasures, measured
from loader.design.minterms import stored_triples
from loader.workload.model import Block, QueryShape, Workload, as_algebra

MAX_TEMPLATES = 100  # that the model is run on, the most frequent first
_MOST_MEASURED = 200  # pieces


class CostModel:
    """Estimates for one data set on one set of sites."""

    def __init__(
        self, workload: Workload, measures: GraphMeasures, buckets: tuple[str, ...]
    ) -> None:
        self._measures = measures
        self._sites = len(set(buckets))
        # One site is taken for two, so that its fragments are those that a second would call for.
        self._buckets = buckets if self._sites > 1 else (buckets[0], "") * (len(buckets) // 2)
        self._statistics = Statistics(
            Dictionary(
                federation="",
                generation=0,
                sites={},
                buckets=self._buckets,
                predicates=_with_typical_objects(workload, measures.predicates),
                characteristic_sets=measures.characteristic_sets,
            )
        )
        self._spread = cache(self._estimated_spread)
        self._measured: dict[Piece, float] = {}

    def time(self, blocks: Sequence[Block], pieces: Iterable[Piece]) -> float:
        """The time of a tree of blocks, if these pieces were stored."""
        patterns = [
            self._with_counts(pattern, graph=str(number))
            for number, pattern in enumerate(patterns_of(pieces, self._buckets).values())
        ]
        locality = Locality(self._measures.predicates, self._buckets, patterns)
        return self._time(as_algebra(blocks), locality, ONE_ROW)[0]

    def size(self, piece: Piece) -> float:
        """The triples that the piece adds on all sites: an estimate, until it is measured."""
        return self._measured[piece] if piece in self._measured else self._spread(piece)[0]

    def measure(self, pieces: Collection[Piece]) -> bool:
        """Correct the sizes of these pieces by a pass over the data. False if they were known."""
        is_new = False
        for core, pattern in patterns_of(pieces, self._buckets).items():
            own = [piece for piece in pieces if piece.core == core]
            is_exact = core.centre < 0 or len(core.edges) == 1
            unsure = [p for p in own if p not in self._measured and (p.path or not is_exact)]
            if unsure and len(self._measured) < _MOST_MEASURED:
                triples = stored_triples(measured(pattern, self._measures))
                rest = triples - math.fsum(self.size(each) for each in own if each not in unsure)
                factor = max(rest, 0) / max(math.fsum(map(self.size, unsure)), 1)
                self._measured |= {piece: self.size(piece) * factor for piece in unsure}
                is_new = True
        return is_new

    def _with_counts(self, pattern: AccessPattern, graph: str) -> AccessPattern:
        _, matches, distinct = self._measures.measure(pattern.edges, pattern.scope)
        fragments = tuple(replace(each, graph=graph, matches=matches) for each in pattern.fragments)
        return replace(pattern, fragments=fragments, matches=matches, distinct=distinct)

    def _time(
        self, pattern: a.Pattern, locality: Locality, outer: Estimate
    ) -> tuple[float, Estimate]:
        if isinstance(pattern, a.Bgp):
            return self._join_time(pattern.triples, locality, outer)
        assert isinstance(pattern, a.LeftJoin)
        time, rows = self._time(pattern.left, locality, outer)
        # Its left side is shipped, to be joined by the federator.
        time += rows.rows + self._time(pattern.right, locality, rows)[0]
        homes = local_homes(pattern, locality, lambda _: True)
        return min([time, *(each.time(locality, self._statistics) for each in homes)]), rows

    def _join_time(
        self, triples: Sequence[a.Triple], locality: Locality, outer: Estimate
    ) -> tuple[float, Estimate]:
        """The subqueries one after another, each time the one that is quickest to fetch."""
        waiting = [
            subquery
            for part in components(triples)
            for subquery in cheapest_cover(part, list(candidates(part, locality, self._statistics)))
        ]
        # The rows of a lone subquery are the answer, which no layout makes smaller.
        is_shipped = len(waiting) > 1 or bool(outer.distinct)
        total, joined = 0.0, outer
        while waiting:
            times = [self._fetch_time(subquery, joined, is_shipped) for subquery in waiting]
            total += min(times)
            joined = joined.join(waiting.pop(times.index(min(times))).estimate)
        return total, joined

    def _fetch_time(self, subquery: Subquery, known: Estimate, is_shipped: bool) -> float:
        whole = subquery.time + subquery.estimate.rows * is_shipped
        if not (shared := [v for v in subquery.estimate.distinct if v in known.distinct]):
            return whole
        count = max(known.combinations(shared), 1.0)
        bindings = Estimate(count, {v: min(known.distinct[v], count) for v in shared})
        key = subquery.home.key if subquery.home else subquery.triples[0][0]
        requests = float(len(set(self._buckets))) if key and is_variable(key) else 1.0
        if subquery.reads:
            requests = 1.0
        sent = count if key in shared else count * requests
        requests = min(requests, sent)
        read = triples_read(subquery.triples, self._statistics, bindings)
        rows = bindings.join(subquery.estimate).rows
        return min(whole, round_cost(requests, read) + sent * BINDING_COST + rows)

    def _estimated_spread(self, piece: Piece) -> tuple[float, float, float]:
        """The piece's triples; the terms at its end; and those terms counted once for each site."""
        core, vertex, path = piece
        sites = 1 if core.placement == "single site" else self._sites
        if not path:
            triples, matches, distinct = self._measures.measure(core.edges, core.scope)
            terms = float(distinct[vertex])
            if core.placement == "replicated":
                return triples * sites, terms, terms * sites
            # An edge away from the centre is on as many sites as have a match with it.
            away = sum(core.centre not in edge[::2] for edge in core.edges) / len(core.edges)
            copies = terms if vertex == core.centre else min(matches, terms * sites)
            return triples * (1 + away * (sites - 1) / 2), terms, copies
        _, terms, copies = self._spread(Piece(core, vertex, path[:-1]))
        predicate, forward = path[-1]
        entry = self._measures.predicates.get(predicate, Predicate())
        near, far = (entry.subjects, entry.objects) if forward else (entry.objects, entry.subjects)
        each = entry.triples_in(core.scope) / max(near, terms, 1)
        reached = min(far, terms * each)
        known = [(s, p) if forward else (o, p) for s, p, o in core.edges]
        is_stored = len(path) == 1 and (vertex, predicate) in known  # mostly, as a required edge
        return copies * each * (not is_stored), reached, min(copies * each, reached * sites)


def _with_typical_objects(
    workload: Workload, predicates: Mapping[str, Predicate]
) -> dict[str, Predicate]:
    """A template has the constants of one query. They are given the geometric mean of the uses
    of all that its queries ask for, so that a rare or a huge class does not stand for the rest."""
    typical: dict[str, dict[str, int]] = {}
    for usage in islice(workload.forms.values(), MAX_TEMPLATES):
        for triples, scope, _ in usage.template:
            for _, edges, terms in map(canonical, components(triples)):
                shape = workload.shapes.get(code_of(edges, scope))
                for _, predicate, vertex in edges:
                    entry = predicates[predicate]
                    if shape and entry.frequent_objects and not is_variable(terms[vertex]):
                        uses = _mean_uses(entry, shape, vertex)
                        typical.setdefault(predicate, {}).setdefault(terms[vertex], uses)
    return {
        label: replace(entry, frequent_objects=entry.frequent_objects | typical.get(label, {}))
        for label, entry in predicates.items()
    }


def _mean_uses(entry: Predicate, shape: QueryShape, vertex: int) -> int:
    frequent = entry.frequent_objects
    rest = entry.triples + entry.named_triples - sum(frequent.values())
    usual = max(rest / max(entry.objects - len(frequent), 1), 1)
    uses = [frequent.get(dict(binding).get(vertex, ""), usual) for binding in shape.bindings]
    return round(math.exp(fmean(map(math.log, uses), list(shape.bindings.values()))))
