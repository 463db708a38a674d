"""The paper's Algorithm 1: the patterns of most benefit that fit in the storage budget.

A shape benefits by its queries times the edges of the largest chosen pattern in it. The base
already gives every shape one edge, and takes nothing from the budget.
"""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence

from loader.design.mining import FrequentPattern

# Fragments under this share of the budget rank as equally cheap. That gives an unmeasured pattern
# a highest possible rank, so it is measured only if that rank comes up.
_SMALL_SHARE = 0.001


def select(
    candidates: Sequence[FrequentPattern],
    weights: Mapping[str, int],
    size: Callable[[FrequentPattern], int],
    budget: int,
    min_queries: int = 1,
) -> list[FrequentPattern]:
    """The patterns to store. `size` is costly and should remember its answers. A chosen pattern is
    the best one for at least `min_queries` queries."""
    ideal = without_redundant(candidates, weights, min_queries)
    if _fit(ideal, size, budget):
        return ideal

    def grown(start: list[FrequentPattern]) -> list[FrequentPattern]:
        chosen = _greedy(start, candidates, weights, size, budget, min_queries)
        return without_redundant(chosen, weights, min_queries)

    chosen = grown([])
    # Cheap patterns can crowd out one that is worth more than all of them.
    to_beat = benefit(chosen, weights)
    for pattern in sorted(candidates, key=lambda p: -benefit([p], weights)):
        if benefit([pattern], weights) <= to_beat:
            break
        if size(pattern) <= budget:
            return grown([pattern])
    return chosen


def benefit(patterns: Iterable[FrequentPattern], weights: Mapping[str, int]) -> int:
    """Queries times edges covered, beyond the one edge that the base covers."""
    return sum(weights[shape] * (len(p.edges) - 1) for shape, p in best_by_shape(patterns).items())


def best_by_shape(patterns: Iterable[FrequentPattern]) -> dict[str, FrequentPattern]:
    """For each shape, the largest of the patterns that it contains."""
    ascending = sorted(patterns, key=lambda pattern: (len(pattern.edges), pattern.support))
    return {shape: pattern for pattern in ascending for shape in pattern.shapes}


def without_redundant(
    patterns: Iterable[FrequentPattern], weights: Mapping[str, int], min_queries: int
) -> list[FrequentPattern]:
    """The patterns that are the best one for at least `min_queries` queries."""
    kept = []
    users: dict[str, list[FrequentPattern]] = {}
    for pattern in sorted(patterns, key=lambda p: (-len(p.edges), -p.support, p.code)):
        if sum(weights[shape] for shape in pattern.shapes if shape not in users) >= min_queries:
            kept.append(pattern)
            for shape in pattern.shapes:
                users.setdefault(shape, []).append(pattern)
    # Later patterns of the same size may, between them, have replaced an earlier one.
    for pattern in kept.copy():
        alone = [
            shape
            for shape in pattern.shapes
            if all(p is pattern or len(p.edges) < len(pattern.edges) for p in users[shape])
        ]
        if sum(weights[shape] for shape in alone) < min_queries:
            kept.remove(pattern)
            for shape in pattern.shapes:
                users[shape].remove(pattern)
    return kept


def _fit(
    patterns: Iterable[FrequentPattern], size: Callable[[FrequentPattern], int], budget: int
) -> bool:
    for pattern in patterns:
        budget -= size(pattern)
        if budget < 0:
            return False
    return True


def _greedy(
    start: list[FrequentPattern],
    candidates: Sequence[FrequentPattern],
    weights: Mapping[str, int],
    size: Callable[[FrequentPattern], int],
    budget: int,
    min_queries: int,
) -> list[FrequentPattern]:
    """By gain per stored triple. Gains only fall, so a rank is refreshed only when it is on top."""
    chosen = list(start)
    covered = {shape: len(pattern.edges) for pattern in start for shape in pattern.shapes}
    room = budget - sum(map(size, start))
    small = max(budget * _SMALL_SHARE, 0.5)
    queue = [(-benefit([p], weights) / small, index) for index, p in enumerate(candidates)]
    heapq.heapify(queue)
    while queue:
        _, index = heapq.heappop(queue)
        pattern = candidates[index]
        edges = len(pattern.edges)
        improved = [shape for shape in pattern.shapes if covered.get(shape, 1) < edges]
        if sum(weights[shape] for shape in improved) < min_queries:
            continue
        gain = sum(weights[shape] * (edges - covered.get(shape, 1)) for shape in improved)
        rank = (-gain / small, index)
        if not queue or rank < queue[0]:
            if size(pattern) > room:
                continue
            rank = (-gain / max(size(pattern), small), index)
        if queue and rank > queue[0]:
            heapq.heappush(queue, rank)
            continue
        chosen.append(pattern)
        room -= size(pattern)
        covered |= dict.fromkeys(improved, edges)
    return chosen
