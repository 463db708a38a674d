"""What each of Jena's property functions computes. `operators/property_function.py` calls them.

Start at `FUNCTIONS` below. `collections` has those that read lists and containers from the graph,
and `strings` those that need only their arguments. The parser has its own table of the names, with
the shape of their arguments, in `sparql/grammar/property_functions.py`.
"""

from collections.abc import Callable

from federator.execution.context import ExecutionContext
from federator.execution.property_functions.collections import ContainerMembers, ListFunction
from federator.execution.property_functions.function import PropertyFunctionRun
from federator.execution.property_functions.strings import StringFunction
from federator.planner.physical.property_function import PropertyFunction

FUNCTIONS: dict[str, Callable[[PropertyFunction, ExecutionContext], PropertyFunctionRun]] = {
    **dict.fromkeys(("list:member", "list:index", "list:length"), ListFunction),
    **dict.fromkeys(("rdfs:member", "apf:bag", "apf:seq", "apf:alt"), ContainerMembers),
    **dict.fromkeys(StringFunction.NAMES, StringFunction),
}
