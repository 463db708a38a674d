"""ORDER BY: sorting rows by the order of their terms."""

import asyncio
import heapq
from contextlib import AsyncExitStack, aclosing
from itertools import compress
from operator import itemgetter, neg

from federator.execution.context import ExecutionContext
from federator.execution.spill.sort import spilled_sort
from federator.execution.spill.tables import SpilledTable
from federator.execution.streams import (
    BATCH_ROWS,
    Bindings,
    Chunk,
    Chunks,
    count_of,
    in_batches,
    rearranged,
    rows_of,
    size_of,
)
from federator.expressions.order import ranks
from federator.planner.physical.sort import Sort
from federator.sites.results.rows import Row


async def sort_chunks(
    node: Sort, bindings: Bindings | None, columns: tuple[str, ...], context: ExecutionContext
) -> Chunks:
    """The child's rows in order, once it has been read to its end."""
    have, top, width = node.variables, node.top, len(node.variables)
    keys = [(have.index(v), descending) for v, descending in node.keys if v in have]
    kept: list[Chunk] = []
    held = count = 0
    patient = top is not None and top <= BATCH_ROWS

    async def first_rows() -> list[Row]:
        rows: list[Row] = []
        for number, chunk in enumerate(kept):
            if number and isinstance(chunk, bytes):
                await asyncio.sleep(0)
            rows += rows_of(chunk, width)
        return await _sorted(rows, keys, top, context)

    try:
        async with AsyncExitStack() as stack:
            chunks = await stack.enter_async_context(aclosing(context.chunks(node.child, bindings)))
            async for chunk in chunks:
                kept.append(chunk)
                if top is not None and (count := count + count_of(chunk)) > 2 * top + BATCH_ROWS:
                    kept = [chunk := await first_rows()]
                    context.release(held)
                    held, count = 0, top
                if not context.fits(held, size := size_of(chunk, width), patient):
                    table = stack.enter_context(SpilledTable(width, node, context))
                    await table.add_all(kept)
                    context.release(held)
                    kept, held = [], 0
                    await table.add_rest(chunks)
                    positions = [have.index(v) if v in have else None for v in columns]
                    results = spilled_sort(table, keys, positions, top, context)
                    break
                held += context.hold_bytes(size)
            else:
                results = rearranged(in_batches(await first_rows()), have, columns)
            async for chunk in await stack.enter_async_context(aclosing(results)):
                yield chunk
    finally:
        context.release(held)


async def _sorted(
    rows: list[Row], keys: list[tuple[int, bool]], top: int | None, context: ExecutionContext
) -> list[Row]:
    def places_of(some: list[Row], position: int, descending: bool) -> list[int]:
        column = list(map(itemgetter(position), some))
        places = map(ranks(set(column), context.jena_order).__getitem__, column)
        return list(map(neg, places) if descending else places)

    def sort() -> list[Row]:
        if not keys:
            return rows[:top]
        kept, first = rows, places_of(rows, *keys[0])
        if top and top < len(rows):  # the other keys matter only among those that can make it
            last = heapq.nsmallest(int(top), first)[-1]
            can_make_it = [place <= last for place in first]
            kept, first = list(compress(rows, can_make_it)), list(compress(first, can_make_it))
        order = list(range(len(kept)))
        for places in reversed([first, *[places_of(kept, *key) for key in keys[1:]]]):
            order.sort(key=places.__getitem__)
        return [kept[index] for index in order[:top]]

    return await asyncio.to_thread(sort) if len(rows) > BATCH_ROWS // 4 else sort()
