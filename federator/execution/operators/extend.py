"""BIND."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.expressions.batches import values
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.extend import Extend


async def extend_rows(
    node: Extend, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The child's rows, each with the expression's value added."""
    async with aclosing(context.rows(node.child, bindings)) as batches:
        async for rows in batches:
            if rows:
                computed = await values(node.value, node.child.variables, rows, context)
                # A chain of BINDs has all its values in memory at once.
                held = context.hold_bytes(sum(map(len, computed)))
                try:
                    yield list(map(tuple.__add__, rows, zip(computed)))
                finally:
                    context.release(held)
