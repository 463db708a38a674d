"""Projection."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, Chunks, selector
from federator.planner.physical.node import Node
from federator.planner.physical.project import Project


def project_rows(node: Project, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The child's rows, with the node's columns."""
    return as_columns(node.child, node.variables, bindings, context)


def project_chunks(
    node: Project, bindings: Bindings | None, columns: tuple[str, ...], context: ExecutionContext
) -> Chunks:
    """The same, with the choice of columns left to the child."""
    visible = tuple([variable if variable in node.variables else "" for variable in columns])
    return context.chunks(node.child, bindings, visible)


async def as_columns(
    node: Node, columns: tuple[str, ...], bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """A node's rows, rearranged to these columns."""
    select = selector(node.variables, columns)
    async with aclosing(context.rows(node, bindings)) as batches:
        async for rows in batches:
            yield select(rows)
