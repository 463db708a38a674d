"""LATERAL."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, in_batches, merged, regrouped, selector
from federator.planner.physical.lateral import Lateral
from federator.sites.results.rows import Row
from federator.sparql import algebra as a

_PLANS_AT_ONCE = 8
_FIRST_ROWS = 32  # a LIMIT above may need no more

_Call = tuple[Row, list[int]]  # values of the outer variables, and the rows that have them


async def lateral_rows(
    node: Lateral, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The joined rows, in the order of the left side."""
    async with aclosing(regrouped(context.rows(node.child, bindings), _FIRST_ROWS, True)) as left:
        async for rows in left:
            joined: list[list[Row]] = [[] for _ in rows]
            runs = [
                _run(node, block, rows, joined, context) for block in _blocks(node, rows, context)
            ]
            async with aclosing(merged(runs, _PLANS_AT_ONCE, in_order=False)) as sizes:
                held = sum([size async for size in sizes])
            try:
                async with aclosing(
                    in_batches([row for some in joined for row in some])
                ) as batches:
                    async for batch in batches:
                        yield batch
            finally:
                context.release(held)


def _blocks(node: Lateral, rows: list[Row], context: ExecutionContext) -> Iterator[list[_Call]]:
    """The calls that one plan can serve: they bind the same variables."""
    values = selector(node.child.variables, node.outer)(rows)
    calls: dict[object, _Call] = {}
    for index, key in enumerate(context.keys(values, range(len(node.outer)))):
        calls.setdefault(index if node.is_volatile else key, (values[index], []))[1].append(index)
    alike: dict[tuple[bool, ...], list[_Call]] = defaultdict(list)
    for call in calls.values():
        alike[tuple(map(bool, call[0]))].append(call)
    for group in alike.values():
        for start in range(0, len(group), node.rows_per_plan):
            yield group[start : start + node.rows_per_plan]


async def _run(
    node: Lateral,
    calls: list[_Call],
    left: list[Row],
    joined: list[list[Row]],
    context: ExecutionContext,
) -> AsyncGenerator[int, None]:
    """Put the joined rows of each left row in its place in `joined`. Yields the memory held."""
    await asyncio.sleep(0)
    bound = tuple(variable for variable, term in zip(node.outer, calls[0][0], strict=True) if term)
    given = selector(node.outer, bound)([values for values, _ in calls])
    owners = dict(zip(context.keys(given, range(len(bound))), calls, strict=True))
    right = context.planned(node.plan_for, a.Values(bound, tuple(given)))
    widen = selector(right.variables, node.variables)
    padding = ("",) * (len(node.variables) - len(node.child.variables))
    async with aclosing(context.rows(right)) as batches:
        async for rows in batches:
            rows = widen(rows)
            keys = context.keys(rows, [node.variables.index(variable) for variable in bound])
            held = 0
            for key, row in zip(keys, rows, strict=True):
                indexes = (calls[0] if len(calls) == 1 else owners[key])[1]
                pairs = [
                    tuple([x or y for x, y in zip(left[index] + padding, row, strict=True)])
                    for index in indexes
                ]
                for index, pair in zip(indexes, pairs, strict=True):
                    joined[index].append(pair)
                held += context.hold(pairs)
            yield held
