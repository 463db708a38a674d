"""Paths with `*`, `+` and `?`: one round of requests per frontier, for all starts together."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.build_side import HashTable, build_side_of
from federator.execution.spill.path import connected_pairs, distinct_terms, edges_on_disk
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, in_batches, selector, size_of
from federator.planner.physical.node import Node
from federator.planner.physical.path import PathClosure
from federator.sites.results.rows import Row
from federator.terms import is_variable

_BYTES_PER_NODE = 300  # its key, and the table of its edges


async def path_rows(
    node: PathClosure, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The pairs of terms that the path connects."""
    backward, ends = is_walked_backward(node, bindings), (node.subject, node.object)
    origin, target = reversed(ends) if backward else ends
    walk = _Walk(node, backward, context)
    try:
        starts, in_graph = list[str](), set[str]()
        try:
            starts, in_graph = await starts_of(
                node, origin, target, bindings, walk.all_starts, context, walk.collect
            )
            await walk.explore(starts, one_step=node.modifier == "?")
        except _Outgrown:
            walk.forget()
            spilled = _on_disk(node, backward, bindings, starts, in_graph, context)
            async with aclosing(spilled):
                async for rows in spilled:
                    yield rows
            return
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
        walk.forget()


async def _on_disk(
    node: PathClosure,
    backward: bool,
    bindings: Bindings | None,
    starts: list[str],
    in_graph: set[str],
    context: ExecutionContext,
) -> Batches:
    """The same pairs, from all edges on disk. With no `starts`, there were too many to keep."""
    origin, target = (node.object, node.subject) if backward else (node.subject, node.object)
    edges, key = await edges_on_disk(node, backward, context), context.cluster.term_key
    to_columns = selector((origin, target), node.variables)
    if starts:
        batches = in_batches([(start,) for start in starts])
    elif node.modifier == "+":
        step = node.backward if backward else node.forward
        batches = distinct_terms(step, node.ends[backward], node, context)
    else:
        batches = distinct_terms(node.nodes, node.ends[0], node, context)
    async with aclosing(batches):
        async for rows in batches:
            some = [start for (start,) in rows]
            pairs = connected_pairs(node, edges, some, in_graph if starts else set(some), context)
            async with aclosing(pairs):
                async for found in pairs:
                    if target == origin:
                        found = [pair for pair in found if key(pair[0]) == key(pair[1])]
                    elif not is_variable(target):
                        found = [pair for pair in found if key(pair[1]) == key(target)]
                    yield to_columns(found)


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
    collect: Callable[[Node], Awaitable[tuple[list[Row], int]]],
) -> tuple[list[str], set[str]]:
    """Where to walk from, and which of those match the path of length zero."""
    if not is_variable(origin):
        return [origin], {origin}
    if bindings is None or origin not in bindings.variables:
        if node.modifier == "+":
            starts = await all_starts()
        else:
            starts = _first_column(*await collect(node.nodes), context)
        return starts, set(starts)
    starts = _distinct(
        (row[0] for row in selector(bindings.variables, (origin,))(bindings.rows)), context
    )
    if node.modifier == "+" or origin in node.known_nodes or not is_variable(target):
        return starts, set(starts)
    # Between two variables, the path of length zero only matches terms that are in the graph.
    asked = Bindings(node.ends[:1], [(start,) for start in starts])
    found = _first_column(*await context.collect(node.nodes, asked), context)
    present = set(map(context.cluster.term_key, found))
    return starts, {start for start in starts if context.cluster.term_key(start) in present}


def _first_column(rows: list[Row], held: int, context: ExecutionContext) -> list[str]:
    context.release(held)
    return _distinct((row[0] for row in rows), context)


def _distinct(terms: Iterable[str], context: ExecutionContext) -> list[str]:
    key = context.cluster.term_key
    return list({key(term): term for term in terms}.values())


class _Outgrown(Exception):
    """The edges or the starts do not fit in memory. No pair has been given yet."""


class _Walk:
    """The edges found so far, by the key of the term they leave."""

    def __init__(self, node: PathClosure, backward: bool, context: ExecutionContext) -> None:
        self._step = node.backward if backward else node.forward
        self._from, self._to = reversed(node.ends) if backward else node.ends
        self._context, self._key = context, context.cluster.term_key
        self._build_side = build_side_of(self._step, (self._from,), (self._to,), context)
        self._next: dict[str, dict[str, str]] = {}
        self._is_on_disk = (node, backward) in context.spilled_edges
        self._held = 0

    def forget(self) -> None:
        self._context.release(self._held)
        self._next, self._held = {}, 0

    async def collect(self, node: Node) -> tuple[list[Row], int]:
        """As `ExecutionContext.collect`, but the memory is the walk's."""
        collected: list[Row] = []
        async with aclosing(self._context.rows(node)) as batches:
            async for rows in batches:
                self._hold(size_of(rows, len(node.variables)))
                collected += rows
        return collected, 0

    def _hold(self, size: int) -> None:
        context = self._context
        # Pairs come in another order from disk, and pages must not depend on other queries.
        if not context.fits(self._held, size, patient=True, steady=context.is_paged):
            raise _Outgrown
        self._held += context.hold_bytes(size)

    async def all_starts(self) -> list[str]:
        rows, _ = await self.collect(self._step)
        edges = selector(self._step.variables, (self._from, self._to))(rows)
        for start, end in edges:
            self._next.setdefault(self._key(start), {})[self._key(end)] = end
        for _, end in edges:
            self._next.setdefault(self._key(end), {})
        return _distinct((start for start, _ in edges), self._context)

    async def explore(self, starts: list[str], one_step: bool) -> None:
        frontier = [key for key in map(self._key, starts) if key not in self._next]
        while frontier:
            if self._is_on_disk:  # an earlier run has put all edges there
                raise _Outgrown
            found: dict[str, None] = {}
            for offset in range(0, len(frontier), BATCH_ROWS):
                keys: list[Row] = [(key,) for key in frontier[offset : offset + BATCH_ROWS]]
                async with self._build_side.rows_for(keys) as table:
                    if not isinstance(table, HashTable):
                        raise _Outgrown
                    matches = table.matches(keys)
                    size = sum([size_of(ends, 1) for ends in matches if ends])
                    self._hold(size + _BYTES_PER_NODE * len(keys))
                    for (key,), ends in zip(keys, matches, strict=True):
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
