"""ORDER BY: sorting rows by the order of their terms."""

import asyncio
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, in_batches
from federator.expressions.order import ranks
from federator.planner.physical.sort import Sort
from federator.sites.results.rows import Row


async def sort_rows(node: Sort, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The child's rows in order, once it has been read to its end."""
    keys = [
        (node.variables.index(v), descending) for v, descending in node.keys if v in node.variables
    ]
    kept: list[Row] = []
    held = 0
    try:
        async with aclosing(context.rows(node.child, bindings)) as batches:
            async for rows in batches:
                held += context.hold(rows)
                kept += rows
                if node.top is not None and len(kept) > 2 * node.top + BATCH_ROWS:
                    kept = (await _sorted(kept, keys, context))[: node.top]
                    context.release(held)
                    held = context.hold(kept)
        async for rows in in_batches((await _sorted(kept, keys, context))[: node.top]):
            yield rows
    finally:
        context.release(held)


async def _sorted(
    rows: list[Row], keys: list[tuple[int, bool]], context: ExecutionContext
) -> list[Row]:
    def sort() -> list[Row]:
        for position, descending in reversed(keys):
            column = [row[position] for row in rows]
            places = list(map(ranks(set(column), context.jena_order).__getitem__, column))
            order = sorted(range(len(rows)), key=places.__getitem__, reverse=descending)
            rows[:] = [rows[index] for index in order]
        return rows

    return await asyncio.to_thread(sort) if len(rows) > BATCH_ROWS // 4 else sort()
