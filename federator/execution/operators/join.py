"""Join, OPTIONAL and MINUS. The left side streams; the right side is looked up."""

from collections.abc import Sequence
from contextlib import aclosing
from itertools import compress

from federator.execution.context import ExecutionContext
from federator.execution.expressions.batches import holds
from federator.execution.hash_join.probe import Probe
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, regrouped
from federator.planner.physical.join import Join
from federator.sites.results.rows import Row

_FIRST_ROWS_UNDER_LIMIT = 32
# A join of hundreds of operands must not open hundreds of connections.
_MOST_FETCHED_AHEAD = 8


async def join_rows(node: Join, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The joined rows, in the order of the left side."""
    probe = Probe(node.left.variables, node.left.certain, node.right, context)
    fetching = sum(not task.done() for task in context.tasks)
    if not node.bind and bindings is None and fetching < _MOST_FETCHED_AHEAD:
        probe.build_side.fetch_whole()
    first = _FIRST_ROWS_UNDER_LIMIT if node.stops_early else BATCH_ROWS
    async with aclosing(
        regrouped(context.rows(node.left, bindings), first, node.stops_early)
    ) as left:
        async for rows in left:
            async with probe.matches(rows, must_overlap=node.kind == "minus") as matches:
                if node.kind == "minus":
                    yield [row for row, found in zip(rows, matches, strict=True) if not found]
                    continue
                async with aclosing(_combined(node, probe, rows, matches, context)) as batches:
                    async for combined in batches:
                        yield combined


async def _combined(
    node: Join,
    probe: Probe,
    rows: list[Row],
    matches: list[Sequence[Row]],
    context: ExecutionContext,
) -> Batches:
    """In the order of the left rows, which an ordered subquery may have given them."""
    unbound = ("",) * (len(node.variables) - len(node.left.variables))
    done = 0  # left rows up to here have been given
    async with aclosing(probe.pairs(rows, matches)) as batches:
        async for pairs, owners in batches:
            if node.condition:
                passed = await holds(node.condition, node.variables, pairs, context)
                pairs, owners = list(compress(pairs, passed)), list(compress(owners, passed))
            if node.kind == "inner":
                yield pairs
                continue
            combined: list[Row] = []
            for pair, owner in zip(pairs, owners, strict=True):
                if owner > done:
                    combined += [row + unbound for row in rows[done:owner]]
                combined.append(pair)
                done = owner + 1
            yield combined
    if node.kind == "optional":
        yield [row + unbound for row in rows[done:]]
