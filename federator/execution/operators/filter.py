"""FILTER."""

from contextlib import aclosing
from itertools import compress

from federator.execution.context import ExecutionContext
from federator.execution.expressions.batches import holds
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.filter import Filter


async def filter_rows(
    node: Filter, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The child's rows that pass the condition."""
    async with aclosing(context.rows(node.child, bindings)) as batches:
        async for rows in batches:
            if rows:
                yield list(
                    compress(rows, await holds(node.condition, node.variables, rows, context))
                )
