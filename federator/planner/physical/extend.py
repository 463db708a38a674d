"""BIND: on the sites if they can evaluate the expression, and in the federator otherwise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.expression import LocalExpression, local_expression, site_expression
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import Values, is_empty
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_expression
from federator.terms import is_variable


@dataclass(eq=False)
class Extend(Unary):
    """The child's rows, each with one more column: the value of an expression."""

    variable: str
    value: LocalExpression

    def derive(self) -> None:
        self.variables += (self.variable,)
        if scope.always_has_value(self.value.expression, self.certain):
            self.certain |= {self.variable}
        self.estimate = _estimate(self.estimate, self.variable, self.value.expression)
        self.repeatable &= not scope.is_volatile(self.value.expression)

    def label(self) -> tuple[str, str]:
        return "extend", f"{write_expression(self.value.expression)} AS {self.variable}"

    def inputs(self) -> Iterator[Node]:
        yield self.child
        yield from self.value.plans()

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        if self.variable not in needed:
            return self.child.pruned(needed, as_set, context)
        as_set = as_set and not scope.is_volatile(self.value.expression)
        child = self.child.pruned(needed | self.value.variables, as_set, context)
        return Extend(child, self.variable, self.value.pruned(context))

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        return replace(self, child=self.child.first_rows(count, context))

    def lazy(self) -> Node:
        return replace(self, child=self.child.lazy())

    def top_rows(self, sorted_by: set[str], keep_top: Callable[[Node], Node]) -> Node:
        return self if self.variable in sorted_by else replace(self, child=keep_top(self.child))


def plan_extend(pattern: a.Extend, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a BIND, or an expression of a SELECT clause."""
    child = planner.plan(pattern.pattern, hints.outer)
    return extended(child, pattern.variable, pattern.expression, planner)


def extended(node: Node, variable: str, expression: a.Expression, planner: PhysicalPlanner) -> Node:
    """The node's rows with the expression's value, computed on the sites if it can be."""
    if is_empty(node):
        return Values((*node.variables, variable))
    if isinstance(node, RemoteScan):
        if pushed := site_expression(expression, node, "Extend", planner):
            estimate = _estimate(node.estimate, variable, expression)
            return node.wrapped(lambda part: a.Extend(part, variable, pushed), estimate)
    return Extend(node, variable, local_expression(expression, node, planner))


def as_column(node: Node, expression: a.Expression, planner: PhysicalPlanner) -> tuple[Node, str]:
    """A node that has the expression's value as a column, and that column's variable."""
    if isinstance(expression, str) and is_variable(expression):
        return node, expression
    column = planner.context.names.fresh()
    return Extend(node, column, local_expression(expression, node, planner)), column


def _estimate(child: Estimate, variable: str, expression: a.Expression) -> Estimate:
    values = child.combinations(scope.expression_variables(expression))
    return Estimate(child.rows, {**child.distinct, variable: values})
