"""What every property function offers to the operator that calls it."""

from collections.abc import Iterable

from federator.execution.context import ExecutionContext
from federator.planner.physical.property_function import PropertyFunction
from federator.sites.results.rows import Row


class PropertyFunctionRun:
    """A property function during one run. A call is its subject and objects, unbound or not."""

    def __init__(self, node: PropertyFunction, context: ExecutionContext) -> None:
        self.node, self.context = node, context

    async def prepare(self, calls: list[Row]) -> None:
        """Fetch what a batch of calls will read from the graph."""

    def solutions(self, call: Row) -> Iterable[Row]:
        """Values for all the arguments. The operator drops those that disagree with the call."""
        raise NotImplementedError

    def release(self) -> None:
        """Give back the memory that `prepare` counted."""
