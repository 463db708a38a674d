"""LIMIT and OFFSET."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.limit import Limit


async def limit_rows(node: Limit, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """A slice of the child's rows. The child is stopped once the slice is full."""
    context.is_paged = True
    start, end = node.offset, None if node.limit is None else node.offset + node.limit
    async with aclosing(context.rows(node.child)) as batches:
        async for rows in batches:
            yield rows[start:end]
            start = max(start - len(rows), 0)
            if end is not None and (end := end - len(rows)) <= 0:
                return
