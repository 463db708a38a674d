"""ORDER BY: sorting rows by the order of their terms."""

import asyncio
import heapq
from collections.abc import Iterable
from contextlib import aclosing
from typing import Any

from federator.execution.context import ExecutionContext
from federator.execution.expressions.term_order import order_of
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, in_batches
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
    key_of = order_of(context)

    def sort() -> list[Row]:
        for position, descending in reversed(keys):
            by_term = {term: key_of(term) for term in {row[position] for row in rows}}
            rank = {
                key: index for index, key in enumerate(_merge_sorted(list(set(by_term.values()))))
            }
            ranks = [rank[by_term[row[position]]] for row in rows]
            order = sorted(range(len(rows)), key=ranks.__getitem__, reverse=descending)
            rows[:] = [rows[index] for index in order]
        return rows

    return await asyncio.to_thread(sort) if len(rows) > BATCH_ROWS // 4 else sort()


def _merge_sorted(keys: list[tuple[Any, ...]]) -> Iterable[tuple[Any, ...]]:
    """One `sorted` call would hold the interpreter, and every other query, until it ends."""
    run_length = 4 * BATCH_ROWS
    return heapq.merge(*[sorted(keys[i : i + run_length]) for i in range(0, len(keys), run_length)])
