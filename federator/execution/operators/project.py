"""Projection."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, selector
from federator.planner.physical.node import Node
from federator.planner.physical.project import Project


def project_rows(node: Project, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The child's rows, with the node's columns."""
    return as_columns(node.child, node.variables, bindings, context)


async def as_columns(
    node: Node, columns: tuple[str, ...], bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """A node's rows, rearranged to these columns."""
    select = selector(node.variables, columns)
    async with aclosing(context.rows(node, bindings)) as batches:
        async for rows in batches:
            yield select(rows)
