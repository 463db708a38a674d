"""DISTINCT."""

from contextlib import aclosing
from itertools import filterfalse

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.distinct import Distinct
from federator.sites.results.rows import Row


def distinct_rows(node: Distinct, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The child's rows, each once."""
    return deduplicated(context.rows(node.child, bindings), len(node.variables), context)


async def deduplicated(batches: Batches, width: int, context: ExecutionContext) -> Batches:
    """The batches without rows that came before. Each row has `width` columns."""
    seen: set[Row] = set()
    held = 0
    try:
        async with aclosing(batches):
            async for rows in batches:
                keys = context.keys(rows, range(width), joining=False)
                if keys is rows:
                    fresh = list(filterfalse(seen.__contains__, dict.fromkeys(rows)))
                else:
                    first = dict(zip(reversed(keys), reversed(rows), strict=True))
                    fresh = [first[key] for key in dict.fromkeys(keys) if key not in seen]
                seen.update(keys)
                held += context.hold(fresh)
                yield fresh
    finally:
        context.release(held)
