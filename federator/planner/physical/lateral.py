"""LATERAL: the right side is planned while the query runs, with the left side's values in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import REQUEST_COST, Estimate
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.values import Values, is_empty
from federator.planner.rules.correlation import has_volatile, keeps_rows_apart, substitute_rows
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_pattern

_ROWS_PER_PLAN = 200


@dataclass(eq=False)
class Lateral(Unary):
    """Each row of the child, joined with the solutions that `right` has for it."""

    right: a.Pattern
    plan_for: Callable[[a.Values], Node]  # the right side for some values of `outer`

    def derive(self) -> None:
        used = scope.mentioned(self.right)
        self.outer = tuple(variable for variable in self.variables if variable in used)
        self.is_volatile = has_volatile(self.right)  # then equal rows cannot share solutions
        together = keeps_rows_apart(self.right) and not self.is_volatile
        self.rows_per_plan = _ROWS_PER_PLAN if together else 1
        self.variables = scope.variables_in((*self.variables, *scope.in_scope(self.right)))
        self.certain |= scope.certain(self.right)
        self.repeatable = False  # the right side may have a LIMIT
        rows = self.estimate.rows
        self.estimate = Estimate(
            rows, {v: self.estimate.distinct.get(v, rows) for v in self.variables}
        )
        self.cost += rows + REQUEST_COST * (1 + rows / self.rows_per_plan)

    def label(self) -> tuple[str, str]:
        return "lateral", write_pattern(self.right)

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        as_set = as_set and not self.is_volatile
        return replace(self, child=self.child.pruned(needed | set(self.outer), as_set, context))


def plan_lateral(pattern: a.Lateral, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a LATERAL that is not just a join."""
    left = planner.plan(pattern.left, hints.outer)
    if is_empty(left):
        return Values(scope.in_scope(pattern))

    def plan_for(rows: a.Values) -> Node:
        later = planner._replace(context=planner.context.at_run_time())
        node = later.plan(substitute_rows(pattern.right, rows))
        if not later.context.optimise:
            return node
        needed = {*rows.variables, *scope.in_scope(pattern.right)}
        return node.pruned(needed, False, later.context)

    return Lateral(left, pattern.right, plan_for)
