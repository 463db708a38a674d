"""Jena's paths with `{n,m}` and `{*}`, which have a solution for each way from start to end."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.adjacency import AdjacencyList
from federator.execution.operators.path import is_walked_backward, starts_of
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, selector
from federator.planner.physical.path import CountedPath
from federator.sites.results.rows import Row
from federator.terms import is_variable

_Ways = AsyncGenerator[Iterable[tuple[str, int]], None]  # ends, each with its number of ways


async def counted_path_rows(
    node: CountedPath, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The pairs of terms that the path connects, each as often as there are ways."""
    backward = is_walked_backward(node, bindings)
    origin, target = (node.object, node.subject) if backward else (node.subject, node.object)
    step, (leaves, reaches) = (
        (node.backward, node.ends[::-1]) if backward else (node.forward, node.ends)
    )
    edges, key = AdjacencyList(step, leaves, (reaches,), context), context.cluster.term_key
    to_columns = selector((origin, target), node.variables)
    try:
        starts, in_graph = await starts_of(
            node, origin, target, bindings, edges.load_all, context, context.collect
        )
        await edges.explore(starts, node.most)
        pairs: list[Row] = []
        for start in starts:
            if not node.least and start not in in_graph:
                continue
            wanted = start if target == origin else None if is_variable(target) else target
            if node.most is None:
                ways = _without_cycles(start, edges, node.as_set, context)
            else:
                ways = _by_length(start, edges, node.least, node.most)
            async with aclosing(ways):
                async for ends in ways:
                    for end, count in ends:
                        if wanted and key(end) != key(wanted):
                            continue
                        count = 1 if node.as_set else count
                        while count:
                            pairs += [(start, end)] * (some := min(count, BATCH_ROWS))
                            count -= some
                            if len(pairs) >= BATCH_ROWS:
                                yield to_columns(pairs)
                                pairs = []
                                await asyncio.sleep(0)
                    await asyncio.sleep(0)
        yield to_columns(pairs)
    finally:
        edges.release()


async def _by_length(start: str, edges: AdjacencyList, least: int, most: int) -> _Ways:
    """The ends of the walks of each length in turn."""
    frontier, length = Counter({start: 1}), 0
    while frontier:
        yield frontier.items() if length >= least else ()
        if (length := length + 1) > most:
            return
        following: Counter[str] = Counter()
        for term, count in frontier.items():
            for (end,) in edges.of(term):
                following[end] += count
        frontier = following


async def _without_cycles(
    start: str, edges: AdjacencyList, as_set: bool, context: ExecutionContext
) -> _Ways:
    """The ends of the walks that visit no node twice. With `as_set`, of one walk to each."""
    key = context.cluster.term_key
    visited: set[str] = set()
    pending: list[tuple[str, bool]] = [(start, True)]  # a node, and whether it is entered or left
    ends: list[tuple[str, int]] = []
    while pending:
        term, entering = pending.pop()
        if not entering:
            visited.remove(key(term))
        elif key(term) not in visited:
            visited.add(key(term))
            ends.append((term, 1))
            pending += [] if as_set else [(term, False)]
            pending += [(end, True) for (end,) in edges.of(term)]
            if len(ends) >= BATCH_ROWS:
                yield ends
                ends = []
    yield ends
