"""DISTINCT."""

from contextlib import aclosing
from itertools import filterfalse

from federator.execution.context import ExecutionContext
from federator.execution.spill.distinct import spilled_distinct
from federator.execution.spill.tables import SpilledTable
from federator.execution.streams import (
    BATCH_ROWS,
    Bindings,
    Chunks,
    rearranged,
    rows_of,
    size_of,
)
from federator.planner.physical.distinct import Distinct
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row


def distinct_chunks(
    node: Distinct, bindings: Bindings | None, columns: tuple[str, ...], context: ExecutionContext
) -> Chunks:
    """The child's rows, each once."""
    chunks = context.chunks(node.child, bindings)
    patient = context.is_paged or bindings is not None
    unique = deduplicated(chunks, len(node.variables), node, context, patient)
    return rearranged(unique, node.variables, columns)


async def deduplicated(
    chunks: Chunks, width: int, owner: Node, context: ExecutionContext, patient: bool = True
) -> Chunks:
    """The chunks without rows that came before. Each row has `width` columns.

    Rows stream until those seen no longer fit. The others come once the input has ended.
    """
    seen: set[Row] = set()
    held = 0
    try:
        async with aclosing(chunks):
            async for chunk in chunks:
                rows = rows_of(chunk, width)
                keys = context.keys(rows, range(width), joining=False)
                if keys is rows:
                    fresh = list(filterfalse(seen.__contains__, dict.fromkeys(rows)))
                else:
                    first = dict(zip(reversed(keys), reversed(rows), strict=True))
                    fresh = [first[key] for key in dict.fromkeys(keys) if key not in seen]
                if fresh and not context.fits(held, size := size_of(fresh, width), patient):
                    break
                seen.update(keys)
                held += context.hold_bytes(size) if fresh else 0
                yield fresh
            else:
                return
            key, given = context.key_function(joining=False), len(seen)
            with SpilledTable(width, owner, context, range(width), key) as table:
                while seen:
                    await table.add([seen.pop() for _ in range(min(BATCH_ROWS, len(seen)))])
                seen.clear()
                context.release(held)
                held = 0
                await table.add(fresh)
                await table.add_rest(chunks)
                async with aclosing(spilled_distinct(table, given, context)) as rest:
                    async for chunk in rest:
                        yield chunk
    finally:
        context.release(held)
