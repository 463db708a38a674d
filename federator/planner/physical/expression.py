"""Expressions in a plan: as the sites are sent them, or as the federator evaluates them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.colocation import finds_matches
from federator.planner.physical.node import Node
from federator.planner.physical.planner import PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.rules.correlation import join_is_substitution, substitute
from federator.sparql import algebra as a
from federator.sparql import scope

# Stores agree on what EXISTS means over these.
_PLAIN = (a.Bgp, a.Graph, a.Join, a.Union, a.Filter)


@dataclass(eq=False)
class ExistsTest:
    """An EXISTS, whose truth for each row goes into `variable`."""

    variable: str
    outer_variables: tuple[str, ...]
    plan: Node | None = None  # joined with the row, and tested by `condition`
    condition: LocalExpression | None = None
    plan_for: Callable[[dict[str, str]], Node] | None = None  # where a join would be wrong

    def pruned(self, context: PlanningContext) -> ExistsTest:
        """The same test, fetching only the columns that decide it."""
        if self.plan is None:
            return self
        condition = self.condition and self.condition.pruned(context)
        needed = set(self.outer_variables) | (condition.variables if condition else set())
        return replace(self, plan=self.plan.pruned(needed, True, context), condition=condition)


@dataclass(eq=False)
class LocalExpression:
    """An expression that the federator evaluates, with a variable in place of each EXISTS."""

    expression: a.Expression
    exists: tuple[ExistsTest, ...] = ()

    @cached_property
    def variables(self) -> set[str]:
        """The variables that its value depends on."""
        used = scope.expression_variables(self.expression)
        return used.union(*[test.outer_variables for test in self.exists])

    @property
    def inputs(self) -> set[str]:
        """The columns that it reads: `variables`, without those that stand for an EXISTS."""
        return self.variables - {test.variable for test in self.exists}

    @cached_property
    def compiled(self) -> dict[Hashable, Any]:
        """Where the executor keeps its closures, so that each is built once for a plan."""
        return {}

    def plans(self) -> Iterator[Node]:
        """The plans of its EXISTS tests."""
        for test in self.exists:
            if test.plan:
                yield test.plan
            if test.condition:
                yield from test.condition.plans()

    def pruned(self, context: PlanningContext) -> LocalExpression:
        """The same expression, with the plans of its EXISTS tests pruned."""
        if not self.exists:
            return self
        return LocalExpression(self.expression, tuple(t.pruned(context) for t in self.exists))


def local_expression(
    expression: a.Expression, over: Node, planner: PhysicalPlanner
) -> LocalExpression:
    """Plan an expression for the federator to evaluate on the rows of `over`."""
    return _local(expression, over.variables, over.estimate, planner)


def site_expression(
    expression: a.Expression, scan: RemoteScan, operator: str, planner: PhysicalPlanner
) -> a.Expression | None:
    """The expression as the scan's sites must be sent it; None if they cannot evaluate it."""
    context = planner.context
    if scan.is_too_deep or not context.can_push(scan.parts, operator):
        return None
    written = context.for_sites(
        scan.parts,
        lambda e: e.condition(expression) if operator == "Filter" else e.value(expression),
    )
    if written is None or not scope.has_exists(expression := written):
        return written
    if not context.can_push(scan.parts, "Exists"):
        return None
    on_site: dict[int, a.Expression] = {}
    for part in scope.subexpressions(expression):
        if isinstance(part, a.Exists):
            if (pattern := _exists_on_sites(part.pattern, scan, planner)) is None:
                return None
            on_site[id(part)] = a.Exists(pattern)
    return scope.rewrite_expression(expression, lambda part: on_site.get(id(part), part))


def _exists_on_sites(
    pattern: a.Pattern, scan: RemoteScan, planner: PhysicalPlanner
) -> a.Pattern | None:
    while isinstance(pattern, a.Extend) and pattern.variable not in scan.variables:
        pattern = pattern.pattern  # nothing reads its value
    if any(scope.has_exists(e) for part in scope.walk(pattern) for e in scope.expressions(part)):
        return None
    if not all(isinstance(part, _PLAIN) for part in scope.walk(pattern)):
        return None
    inner = planner.plan(pattern, scan.estimate)
    if not isinstance(inner, RemoteScan) or not finds_matches(scan, inner):
        return None
    first, *others = inner.parts.values()
    plain = all(isinstance(part, _PLAIN) for part in scope.walk(first))
    return first if plain and all(other == first for other in others) else None


def _local(
    expression: a.Expression, variables: tuple[str, ...], rows: Estimate, planner: PhysicalPlanner
) -> LocalExpression:
    tests = []

    def take_out(part: a.Expression) -> a.Expression:
        if not isinstance(part, a.Exists):
            return part
        tests.append(_exists_test(part.pattern, variables, rows, planner))
        return tests[-1].variable

    return LocalExpression(scope.rewrite_expression(expression, take_out), tuple(tests))


def _exists_test(
    pattern: a.Pattern, variables: tuple[str, ...], rows: Estimate, planner: PhysicalPlanner
) -> ExistsTest:
    context, used = planner.context, scope.mentioned(pattern)
    name, outer = context.names.fresh(), tuple(v for v in variables if v in used)
    if not outer:
        return ExistsTest(name, (), planner.plan(a.Slice(pattern, 0, 1)))
    body, condition = pattern, None
    if isinstance(pattern, a.Filter) and not join_is_substitution(pattern, frozenset(outer)):
        body, condition = pattern.pattern, pattern.condition
    if not join_is_substitution(body, frozenset(outer)):

        def plan_for(row: dict[str, str]) -> Node:
            later = planner._replace(context=context.at_run_time())
            node = later.plan(a.Slice(substitute(pattern, row), 0, 1))
            return node.pruned(set(), True, context) if context.optimise else node

        return ExistsTest(name, outer, plan_for=plan_for)
    inner = planner.plan(body, rows)
    if condition is None:
        return ExistsTest(name, outer, inner)
    paired = tuple(dict.fromkeys(outer + inner.variables))
    pairs = rows.narrowed(outer).join(inner.estimate)
    return ExistsTest(name, outer, inner, _local(condition, paired, pairs, planner))
