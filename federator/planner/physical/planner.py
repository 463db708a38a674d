"""The physical planner: it hands each part of the algebra to the module of its operator."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from federator.planner.context import GraphScope, PlanningContext
from federator.planner.cost.estimates import ONE_ROW, Estimate
from federator.planner.physical.node import Node
from federator.sparql import algebra as a
from federator.sparql.deadline import planning_deadline


class Hints(NamedTuple):
    """How a pattern's rows will be used. They steer the plan, and never change the answer."""

    outer: Estimate  # the bindings that they will be joined with
    top: int | None  # only so many are wanted, from the start


class PhysicalPlanner(NamedTuple):
    """Plans patterns that are matched in one graph scope."""

    operators: Mapping[type[a.Pattern], Callable[[Any, PhysicalPlanner, Hints], Node]]
    graphs: GraphScope
    context: PlanningContext

    def plan(self, pattern: a.Pattern, outer: Estimate = ONE_ROW, top: int | None = None) -> Node:
        """The operators that yield the pattern's solutions. See `Hints` for the arguments."""
        planning_deadline.get().check()
        return self.operators[type(pattern)](pattern, self, Hints(outer, top))

    def within(self, graphs: GraphScope) -> PhysicalPlanner:
        """The planner for patterns that are matched in other graphs."""
        return self._replace(graphs=graphs)
