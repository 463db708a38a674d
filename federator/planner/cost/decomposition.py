"""Cut a basic graph pattern into subqueries on fragments and the base (the paper's Algorithm 3)."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from federator.catalog.patterns import components
from federator.planner.cost.estimates import Estimate, Statistics
from federator.planner.cost.fragment_choice import FragmentRead, choose_fragments
from federator.planner.cost.locality import BASE, Embedding, Home, Locality
from federator.planner.cost.rounds import round_cost, triples_read
from federator.sparql.algebra import Triple
from federator.terms import is_variable

EXACT_UP_TO = 14
_LOCAL_UP_TO = 64  # triples; in a longer pattern, only single fragments are looked for
# Another subquery must at least halve the product of cardinalities to be worth its join.
_SUBQUERY_PENALTY = math.log(2)
_ROUTED_SHARE = 0.6
_FEW_DEAD_ENDS = 10_000


class Subquery(NamedTuple):
    """Triple patterns that are matched together: on the fragments of one pattern (`reads`), or at
    a `home`, each in its graph there. With neither, it is one triple on the base."""

    triples: tuple[Triple, ...]
    estimate: Estimate
    reads: Sequence[FragmentRead] = ()
    home: Home | None = None
    graphs: Mapping[Triple, str] = MappingProxyType({})
    time: float = 0.0  # decides between subqueries of the same triples
    triples_read: float = 0.0  # on the fragments

    @property
    def cost(self) -> float:
        """The paper multiplies cardinalities; these are their logarithms, to be added."""
        return math.log(max(self.estimate.rows, 1.0) * max(len(self.reads), 1)) + _SUBQUERY_PENALTY


def decompose(
    triples: Sequence[Triple], locality: Locality, statistics: Statistics, bound: Container[str]
) -> list[Subquery]:
    """Subqueries that share no triple and together have them all. They will be joined with rows
    that have the `bound` variables."""

    def timed(option: Subquery) -> Subquery:
        return option._replace(time=bound_time(option.time, option.home, bound))

    if not locality.patterns:
        return [_on_base(triple, statistics) for triple in triples]
    return [
        subquery
        for part in components(triples)
        for subquery in cheapest_cover(part, [*map(timed, candidates(part, locality, statistics))])
    ]


def candidates(
    triples: Sequence[Triple], locality: Locality, statistics: Statistics
) -> Iterator[Subquery]:
    """Each triple on the base, each set that a pattern maps onto, and each that is local."""
    for triple in triples:
        yield _on_base(triple, statistics)
    for embedding in locality.embeddings(triples):
        if embedding.pattern.centre is None and len(embedding.triples) > 1:
            yield (subquery := _on_fragments(embedding, statistics))
            if len(subquery.triples) == len(triples) and subquery.time < round_cost(2, 0):
                return  # nothing else can be as quick
    if len(triples) > _LOCAL_UP_TO:
        return
    # Local sets overlap, so what each of the largest leaves is searched again.
    pending, seen = [tuple(triples)], set[tuple[Triple, ...]]()
    while pending and len(seen) < EXACT_UP_TO:
        if (rest := pending.pop()) in seen:
            continue
        seen.add(rest)
        found = sorted(_local(rest, locality, statistics), key=lambda each: len(each.triples))
        yield from found
        if found and len(found[-1].triples) < len(rest):
            pending += [tuple(t for t in rest if t not in each.graphs) for each in found[-2:]]


def bound_time(time: float, home: Home | None, bound: Container[str]) -> float:
    """Bindings of a home's key go to one site each, where any others go to all."""
    return time * _ROUTED_SHARE if home and home.key in bound else time


def local_time(
    graphs: Mapping[Triple, str], home: Home, locality: Locality, statistics: Statistics
) -> float:
    """The cost of matching the triples at a home, each in its graph there."""
    return _at_home(graphs, home, locality, statistics).time


def cheapest_cover(triples: Sequence[Triple], options: Sequence[Subquery]) -> list[Subquery]:
    """The options of least total cost that have each triple exactly once."""
    bit = {triple: 1 << index for index, triple in enumerate(triples)}
    by_mask: dict[int, Subquery] = {}
    for option in options:
        mask = sum(bit[triple] for triple in option.triples)
        best = by_mask.get(mask)
        if best is None or (option.time, option.cost) < (best.time, best.cost):
            by_mask[mask] = option
    everything = (1 << len(triples)) - 1
    # One round beats any join, whatever the estimates say.
    if everything in by_mask and len(by_mask[everything].reads) <= 1:
        return [by_mask[everything]]
    if len(triples) > EXACT_UP_TO:
        return _greedy_cover(by_mask)

    @cache
    def cover(uncovered: int) -> tuple[float, list[Subquery]]:
        if not uncovered:
            return 0.0, []
        first = uncovered & -uncovered
        choices = []
        for mask, option in by_mask.items():
            if mask & first and not mask & ~uncovered:
                cost, rest = cover(uncovered ^ mask)
                choices.append((cost + option.cost, [option, *rest]))
        return min(choices, key=lambda choice: choice[0])

    return cover(everything)[1]


def _greedy_cover(by_mask: dict[int, Subquery]) -> list[Subquery]:
    chosen, covered = [], 0
    for mask, option in sorted(by_mask.items(), key=lambda m: (-m[0].bit_count(), m[1].cost)):
        if not mask & covered:
            chosen.append(option)
            covered |= mask
    return chosen


def _on_base(triple: Triple, statistics: Statistics) -> Subquery:
    estimate = statistics.triple(triple)
    sites = len(statistics.spread_sites) if is_variable(triple[0]) else 1
    entry = statistics.entry(triple[1])
    requests = len(entry.sites) if entry and entry.sites else sites
    return Subquery((triple,), estimate, time=round_cost(max(requests, 1), estimate.rows))


def _local(
    triples: Sequence[Triple], locality: Locality, statistics: Statistics
) -> Iterator[Subquery]:
    seen = set()  # copies of one fragment are as good as each other
    for home in locality.homes(triples):
        for found in locality.subqueries(triples, home):
            if (key := (home.key, frozenset(found.graphs.items()))) not in seen:
                seen.add(key)
                yield _at_home(found.graphs, home, locality, statistics)


def _at_home(
    graphs: Mapping[Triple, str], home: Home, locality: Locality, statistics: Statistics
) -> Subquery:
    triples = tuple(graphs)
    requests = len(locality.sites) if home.key else 1
    whole = [each for each in locality.embeddings(triples)[:1] if len(each.triples) == len(triples)]
    exact = _on_fragments(whole[0], statistics) if whole else None
    estimate = exact.estimate if exact else statistics.bgp(triples)
    read = exact.triples_read if exact else estimate.rows * len(triples)
    if not whole or BASE in graphs.values():  # then it also reads triples that lead nowhere
        read = max(read, triples_read(triples, statistics))
    return Subquery(triples, estimate, (), home, graphs, round_cost(requests, read))


def _on_fragments(embedding: Embedding, statistics: Statistics) -> Subquery:
    pattern, terms, triples = embedding
    reads = choose_fragments(pattern, terms) if pattern.centre is None else []
    rows = float(sum(read.fragment.matches for read in reads) if reads else pattern.matches)
    settled = reads[0].fragment.equals or {} if len(reads) == 1 else {}
    distinct: dict[str, float] = {}
    matches = started = rows
    for vertex, term in enumerate(terms):
        values = float(max(pattern.distinct[vertex], 1))
        if is_variable(term) and term not in distinct:
            distinct[term] = values
        elif vertex not in settled:
            share = 1 / max(values / _popularity(term, triples, statistics), 1.0)
            rows, started = rows * share, min(started, matches * share)
    most = math.prod(max(statistics.triple(triple).rows, 1.0) for triple in triples)
    estimate = Estimate(max(rows, 0.1), distinct).capped(most)
    # A site starts from one constant, and is about half way before another rules a match out.
    dead_ends = started - rows if started - rows > _FEW_DEAD_ENDS else 0.0
    read = (estimate.rows + dead_ends / 2) * len(triples)
    time = round_cost(max(len(reads), 1), read)
    return Subquery(triples, estimate, reads, time=time, triples_read=read)


def _popularity(term: str, triples: Sequence[Triple], statistics: Statistics) -> float:
    """How many times more often than the average object the term is one, if it is notable."""
    for _, predicate, object_ in triples:
        if object_ == term and (entry := statistics.entry(predicate)):
            if term in entry.frequent_objects:
                return statistics.object_share(predicate, term) * entry.objects
    return 1.0
