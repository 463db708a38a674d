"""FILTER: on the sites if they can evaluate the condition, and in the federator otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.physical.expression import LocalExpression, local_expression, site_expression
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import is_empty
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_expression

_SELECTIVITY = 0.3
_EXCLUSION_SELECTIVITY = 0.95  # of a test that only rules out given terms


@dataclass(eq=False)
class Filter(Unary):
    """The child's rows for which the condition holds."""

    condition: LocalExpression

    def derive(self) -> None:
        self.estimate = self.estimate.scaled(_selectivity([self.condition.expression]))
        self.repeatable &= not scope.is_volatile(self.condition.expression)

    def label(self) -> tuple[str, str]:
        return "filter", write_expression(self.condition.expression)

    def inputs(self) -> Iterator[Node]:
        yield self.child
        yield from self.condition.plans()

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        as_set = as_set and not scope.is_volatile(self.condition.expression)
        child = self.child.pruned(needed | self.condition.variables, as_set, context)
        return Filter(child, self.condition.pruned(context))

    def lazy(self) -> Node:
        return replace(self, child=self.child.lazy())


def filtered(node: Node, conditions: list[a.Expression], planner: PhysicalPlanner) -> Node:
    """The node's rows that pass all conditions, each tested on the sites if it can be."""
    if not conditions or is_empty(node):
        return node
    local = conditions
    if isinstance(node, RemoteScan):
        versions = [site_expression(each, node, "Filter", planner) for each in conditions]
        local = [c for c, version in zip(conditions, versions, strict=True) if version is None]
        versions += [_prefilter(each, node, planner.context) for each in local]
        if pushed := [version for version in versions if version is not None]:
            estimate = node.estimate.scaled(_selectivity(conditions))
            node = node.wrapped(lambda part: scope.filtered(part, pushed), estimate)
    # The cheap tests come first, so that fewer rows are looked up for EXISTS.
    if plain := [condition for condition in local if not scope.has_exists(condition)]:
        node = Filter(node, LocalExpression(scope.all_of(plain)))
    for condition in local:
        if scope.has_exists(condition):
            node = Filter(node, local_expression(condition, node, planner))
    return node


def _selectivity(conditions: list[a.Expression]) -> float:
    tests = [test for condition in conditions for test in scope.conjuncts(condition)]
    only_exclude = all(isinstance(test, a.Call) and test.name in ("!=", "NOT IN") for test in tests)
    return _EXCLUSION_SELECTIVITY if only_exclude else _SELECTIVITY


def _prefilter(
    condition: a.Expression, scan: RemoteScan, context: PlanningContext
) -> a.Expression | None:
    """A test with which the sites can drop some of the rows that the federator would."""
    if scan.is_too_deep or not context.can_push(scan.parts, "Filter"):
        return None
    return context.for_sites(scan.parts, lambda evaluator: evaluator.prefilter(condition))
