"""Mine, select and split: the patterns to store, with their sizes but no sites yet."""

from collections.abc import Mapping
from typing import NamedTuple

from federator.catalog.dictionary import AccessPattern, Fragment
from loader.design.measures import FragmentSize, GraphMeasures
from loader.design.mining import FrequentPattern, mine
from loader.design.minterms import bindings_of, split, stored_triples
from loader.design.options import DesignOptions
from loader.design.reads import can_match
from loader.design.selection import best_by_shape, select
from loader.workload.model import Workload

_MAX_MEASURED = 1000  # each is a pass over the data; the most promising come first


class Fragmentation(NamedTuple):
    """The chosen patterns, and what the search for them saw."""

    patterns: dict[str, AccessPattern]
    frequent: int  # closed frequent patterns found
    measured: dict[str, int]  # the vertical fragment's triples, for each one that was measured


def fragment(
    workload: Workload,
    measures: GraphMeasures,
    options: DesignOptions,
    budget: int,
    current: Mapping[str, AccessPattern],
) -> Fragmentation:
    """Choose patterns of at most `budget` triples, and split them if the strategy says so."""
    threshold = options.support_threshold(workload.queries)
    predicates = measures.predicates
    shapes = {code: s for code, s in workload.shapes.items() if can_match(s, predicates)}
    candidates = mine(shapes, threshold)
    sizes: dict[str, FragmentSize] = {}

    def size(pattern: FrequentPattern) -> int:
        if pattern.code not in sizes:
            if len(sizes) == _MAX_MEASURED:
                return budget + 1
            sizes[pattern.code] = measures.measure(pattern.edges)
        return sizes[pattern.code].triples

    weights = {code: shape.count for code, shape in shapes.items()}
    chosen = sorted(select(candidates, weights, size, budget, threshold), key=lambda p: -p.support)
    room = budget - sum(map(size, chosen))
    best = best_by_shape(chosen)
    patterns = {}
    for pattern in chosen:
        whole = patterns[pattern.code] = _vertical(pattern, sizes[pattern.code])
        if options.strategy == "horizontal":
            served = [(code, shapes[code]) for code in pattern.shapes if best[code] is pattern]
            bindings = bindings_of(pattern, served)
            cut = split(whole, bindings, measures, threshold, room, current.get(pattern.code))
            room -= stored_triples(cut) - stored_triples(whole)
            patterns[pattern.code] = cut
    return Fragmentation(patterns, len(candidates), {c: s.triples for c, s in sizes.items()})


def carried_over(current: Mapping[str, AccessPattern], budget: int) -> Fragmentation:
    """With no workload to judge by, the patterns in place stay, the most used first."""
    patterns = {}
    for code, pattern in sorted(current.items(), key=lambda entry: -entry[1].frequency):
        if stored_triples(pattern) <= budget:
            budget -= stored_triples(pattern)
            patterns[code] = pattern
    return Fragmentation(patterns, len(current), {})


def _vertical(pattern: FrequentPattern, size: FragmentSize) -> AccessPattern:
    return AccessPattern(
        edges=pattern.edges,
        fragments=(Fragment(graph="", site="", triples=size.triples, matches=size.matches),),
        matches=size.matches,
        distinct=tuple(size.distinct),
        frequency=pattern.support,
    )
