"""A plan that was made with parameters, and can be filled in with another query's constants."""

from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any

from federator.planner.parameters import Arguments, Parameter, RowCount, substituted
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.planner import QueryPlan
from federator.sparql import algebra as a


class SharedPlan:
    """Only the operators that hold a parameter are copied for each query, with those above them.

    Scans are not: their text has gaps, which are filled when it is sent.
    """

    def __init__(self, plan: QueryPlan, parameters: int) -> None:
        self._plan = plan
        self._found: set[int] = set()
        self._holders: dict[int, list[str]] = {}  # by id: the fields that lead to a parameter
        self._plans_while_running = False
        self._holds(plan.root)
        # A parameter that is gone was used up in planning, so the plan may be for its value only.
        self.is_reusable = not parameters or (
            len(self._found) == parameters and not self._plans_while_running
        )

    def for_query(self, query: a.Query, arguments: Arguments) -> QueryPlan:
        """The plan of a query that has the same key, and these constants."""

        def value_of(parameter: Parameter | RowCount) -> str | int:
            if isinstance(parameter, Parameter):
                return arguments[parameter.number]
            return sum(int(arguments[number]) for number in parameter.numbers)

        copies: dict[int, Any] = {}

        def filled(value: Any) -> Any:
            if not is_dataclass(value):
                is_list = type(value) is tuple and value and is_dataclass(value[0])
                return tuple(map(filled, value)) if is_list else substituted(value, value_of)
            if id(value) not in copies and (names := self._holders.get(id(value))):
                copies[id(value)] = _changed(value, {n: filled(getattr(value, n)) for n in names})
            return copies.get(id(value), value)

        return QueryPlan(query, filled(self._plan.root), self._plan.description, arguments)

    def _holds(self, value: Any) -> bool:
        """Note the parameters in a part of the plan, and tell whether it must be copied."""
        if isinstance(value, RemoteScan):
            substituted(
                tuple({id(part): part for part in value.parts.values()}.values()), self._see
            )
            return False
        if is_dataclass(value):
            if id(value) not in self._holders:
                names = [each.name for each in fields(value)]
                self._holders[id(value)] = [n for n in names if self._holds(getattr(value, n))]
            return bool(self._holders[id(value)])
        if type(value) is tuple:
            return sum(map(self._holds, value)) > 0
        self._plans_while_running |= callable(value)
        return substituted(value, self._see) is not value

    def _see(self, parameter: Parameter | RowCount) -> None:
        if isinstance(parameter, Parameter):
            self._found.add(parameter.number)
        else:
            self._found.update(parameter.numbers)


def _changed(value: Any, changes: dict[str, Any]) -> Any:
    if not isinstance(value, Node):
        return replace(value, **changes)  # without what it has cached
    changed = copy(value)  # its derived properties stay right
    vars(changed).update(changes)
    return changed
