"""Paths with `*`, `+` and `?`: one round of requests per frontier, for all starts together."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.build_side import build_side_of
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, in_batches, selector
from federator.planner.physical.path import PathClosure
from federator.sites.results.rows import Row
from federator.terms import is_variable


async def path_rows(
    node: PathClosure, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The pairs of terms that the path connects."""
    backward, ends = is_walked_backward(node, bindings), (node.subject, node.object)
    origin, target = reversed(ends) if backward else ends
    walk = _Walk(node, backward, context)
    try:
        starts, in_graph = await starts_of(node, origin, target, bindings, walk.all_starts, context)
        await walk.explore(starts, one_step=node.modifier == "?")
        key = context.cluster.term_key
        to_columns = selector((origin, target), node.variables)
        pairs: list[Row] = []
        for count, start in enumerate(starts):
            reached = await walk.reachable(start, one_step=node.modifier == "?")
            if node.modifier != "+" and start in in_graph:
                reached.setdefault(key(start), start)
            if target == origin or not is_variable(target):
                wanted = key(start if target == origin else target)
                reached = {wanted: reached[wanted]} if wanted in reached else {}
            pairs += [(start, end) for end in reached.values()]
            if len(pairs) >= BATCH_ROWS or count % 256 == 255 or count == len(starts) - 1:
                async with aclosing(in_batches(to_columns(pairs))) as batches:
                    async for rows in batches:
                        yield rows
                pairs = []
                await asyncio.sleep(0)
    finally:
        context.release(walk.held)


def is_walked_backward(node: PathClosure, bindings: Bindings | None) -> bool:
    """Whether the path is walked from its object."""
    bound = bindings.variables if bindings else ()
    ends = (node.subject, node.object)
    # Walk from an end that is known. A constant is one start, so it wins over many bound ones.
    known = [(end in bound, not is_variable(end)) for end in ends]
    if bindings and len(bindings.rows) > 1 and any(constant for _, constant in known):
        known = [(constant, False) for _, constant in known]
    return known[1] > known[0]


async def starts_of(
    node: PathClosure,
    origin: str,
    target: str,
    bindings: Bindings | None,
    all_starts: Callable[[], Awaitable[list[str]]],
    context: ExecutionContext,
) -> tuple[list[str], set[str]]:
    """Where to walk from, and which of those match the path of length zero."""
    if not is_variable(origin):
        return [origin], {origin}
    if bindings is None or origin not in bindings.variables:
        starts = (
            await all_starts() if node.modifier == "+" else await _graph_nodes(node, None, context)
        )
        return starts, set(starts)
    starts = _distinct(
        (row[0] for row in selector(bindings.variables, (origin,))(bindings.rows)), context
    )
    if node.modifier == "+" or origin in node.known_nodes or not is_variable(target):
        return starts, set(starts)
    # Between two variables, the path of length zero only matches terms that are in the graph.
    found = await _graph_nodes(
        node, Bindings(node.ends[:1], [(start,) for start in starts]), context
    )
    present = set(map(context.cluster.term_key, found))
    return starts, {start for start in starts if context.cluster.term_key(start) in present}


async def _graph_nodes(
    node: PathClosure, bindings: Bindings | None, context: ExecutionContext
) -> list[str]:
    rows, held = await context.collect(node.nodes, bindings)
    context.release(held)
    return _distinct((row[0] for row in rows), context)


def _distinct(terms: Iterable[str], context: ExecutionContext) -> list[str]:
    key = context.cluster.term_key
    return list({key(term): term for term in terms}.values())


class _Walk:
    """The edges found so far, by the key of the term they leave."""

    def __init__(self, node: PathClosure, backward: bool, context: ExecutionContext) -> None:
        self._step = node.backward if backward else node.forward
        self._from, self._to = reversed(node.ends) if backward else node.ends
        self._context, self._key = context, context.cluster.term_key
        self._build_side = build_side_of(self._step, (self._from,), (self._to,), context)
        self._next: dict[str, dict[str, str]] = {}
        self.held = 0

    async def all_starts(self) -> list[str]:
        rows, held = await self._context.collect(self._step)
        self.held += held
        edges = selector(self._step.variables, (self._from, self._to))(rows)
        for start, end in edges:
            self._next.setdefault(self._key(start), {})[self._key(end)] = end
        for _, end in edges:
            self._next.setdefault(self._key(end), {})
        return _distinct((start for start, _ in edges), self._context)

    async def explore(self, starts: list[str], one_step: bool) -> None:
        frontier = [key for key in map(self._key, starts) if key not in self._next]
        while frontier:
            found: dict[str, None] = {}
            for offset in range(0, len(frontier), BATCH_ROWS):
                keys: list[Row] = [(key,) for key in frontier[offset : offset + BATCH_ROWS]]
                async with self._build_side.table_for(keys) as table:
                    for (key,), ends in zip(keys, table.matches(keys), strict=True):
                        self.held += self._context.hold(ends)
                        self._next[key] = {self._key(end): end for (end,) in ends}
                        found.update(dict.fromkeys(self._next[key]))
                await asyncio.sleep(0)
            frontier = [] if one_step else [key for key in found if key not in self._next]

    async def reachable(self, start: str, one_step: bool) -> dict[str, str]:
        """Terms at one or more steps from the start, by key."""
        reached = dict(self._next[self._key(start)])
        pending = [] if one_step else list(reached)
        while pending:
            for key, term in self._next[pending.pop()].items():
                if key not in reached:
                    reached[key] = term
                    pending.append(key)
                    if not len(reached) % BATCH_ROWS:
                        await asyncio.sleep(0)
        return reached
