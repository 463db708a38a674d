"""Paths with `*`, `+` and `?`: one round of requests per frontier, for all starts together."""

import asyncio
from collections.abc import Iterable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.operators.build_side import lookup_of
from federator.execution.streams import BATCH_ROWS, Batches, Seed, in_batches, selector
from federator.planner import plan
from federator.sites.results.rows import Row
from federator.terms import is_variable


async def closure_rows(node: plan.Closure, seed: Seed | None, run: ExecutionContext) -> Batches:
    seeded = seed.variables if seed else ()
    ends = (node.subject, node.object)
    # Walk from an end that is known. A constant is one start, so it wins over many seeded ones.
    known = [(end in seeded, not is_variable(end)) for end in ends]
    if seed and len(seed.rows) > 1 and any(constant for _, constant in known):
        known = [(constant, False) for _, constant in known]
    backward = known[1] > known[0]
    origin, target = reversed(ends) if backward else ends
    walk = _Walk(node, backward, run)
    try:
        starts, in_graph = await _starts(node, origin, target, seed, walk, run)
        await walk.explore(starts, one_step=node.modifier == "?")
        key = run.federation.term_key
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
        run.release(walk.held)


async def _starts(
    node: plan.Closure,
    origin: str,
    target: str,
    seed: Seed | None,
    walk: "_Walk",
    run: ExecutionContext,
) -> tuple[list[str], set[str]]:
    """Where to walk from, and which of those match the path of length zero."""
    if not is_variable(origin):
        return [origin], {origin}
    if seed is None or origin not in seed.variables:
        starts = (
            await walk.all_starts() if node.modifier == "+" else await _graph_nodes(node, None, run)
        )
        return starts, set(starts)
    starts = _distinct((row[0] for row in selector(seed.variables, (origin,))(seed.rows)), run)
    if node.modifier == "+" or origin in node.known_nodes or not is_variable(target):
        return starts, set(starts)
    # Between two variables, the path of length zero only matches terms that are in the graph.
    found = await _graph_nodes(node, Seed(node.ends[:1], [(start,) for start in starts]), run)
    present = set(map(run.federation.term_key, found))
    return starts, {start for start in starts if run.federation.term_key(start) in present}


async def _graph_nodes(node: plan.Closure, seed: Seed | None, run: ExecutionContext) -> list[str]:
    rows, held = await run.collect(node.nodes, seed)
    run.release(held)
    return _distinct((row[0] for row in rows), run)


def _distinct(terms: Iterable[str], run: ExecutionContext) -> list[str]:
    key = run.federation.term_key
    return list({key(term): term for term in terms}.values())


class _Walk:
    """The edges found so far, by the key of the term they leave."""

    def __init__(self, node: plan.Closure, backward: bool, run: ExecutionContext) -> None:
        self._step = node.backward if backward else node.forward
        self._from, self._to = reversed(node.ends) if backward else node.ends
        self._run, self._key = run, run.federation.term_key
        self._lookup = lookup_of(self._step, (self._from,), (self._to,), run)
        self._next: dict[str, dict[str, str]] = {}
        self.held = 0

    async def all_starts(self) -> list[str]:
        rows, held = await self._run.collect(self._step)
        self.held += held
        edges = selector(self._step.variables, (self._from, self._to))(rows)
        for start, end in edges:
            self._next.setdefault(self._key(start), {})[self._key(end)] = end
        for _, end in edges:
            self._next.setdefault(self._key(end), {})
        return _distinct((start for start, _ in edges), self._run)

    async def explore(self, starts: list[str], one_step: bool) -> None:
        frontier = [key for key in map(self._key, starts) if key not in self._next]
        while frontier:
            found: dict[str, None] = {}
            for offset in range(0, len(frontier), BATCH_ROWS):
                keys: list[Row] = [(key,) for key in frontier[offset : offset + BATCH_ROWS]]
                async with self._lookup.index_for(keys) as index:
                    for (key,), ends in zip(keys, index.matches(keys), strict=True):
                        self.held += self._run.hold(ends)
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
