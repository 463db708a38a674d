"""UNION."""

from federator.execution.context import ExecutionContext
from federator.execution.operators.project import as_columns
from federator.execution.streams import Batches, Bindings, Chunks, merged
from federator.planner.physical.union import Union

_BRANCHES_AT_ONCE = 4


def union_rows(node: Union, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The rows of all branches, several of which run at once."""
    branches = [as_columns(part, node.variables, bindings, context) for part in node.parts]
    return merged(branches, _BRANCHES_AT_ONCE, context.is_paged)


def union_chunks(
    node: Union, bindings: Bindings | None, columns: tuple[str, ...], context: ExecutionContext
) -> Chunks:
    """The same, as the branches give them."""
    visible = tuple([variable if variable in node.variables else "" for variable in columns])
    branches = [context.chunks(part, bindings, visible) for part in node.parts]
    return merged(branches, _BRANCHES_AT_ONCE, context.is_paged)
