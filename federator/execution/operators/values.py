"""Rows that the plan holds."""

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, in_batches
from federator.planner.physical.values import Values


def values_rows(node: Values, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """The table's rows."""
    return in_batches(list(node.rows))
