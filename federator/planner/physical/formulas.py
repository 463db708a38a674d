"""FILTER and BIND: on the sites if they can evaluate the expression, and locally otherwise."""

from typing import Protocol

from federator.planner import plan
from federator.planner.context import Context
from federator.planner.cost.estimates import ONE_ROW, Estimate
from federator.planner.physical.joins import colocated, is_too_deep
from federator.planner.physical.modifiers import slice_
from federator.planner.physical.pruning import prune
from federator.planner.rules.correlation import join_is_substitution, substitute
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable

# Stores agree on what EXISTS means over these.
_PLAIN = (a.Bgp, a.Graph, a.Join, a.Union, a.Filter)


class Places(Protocol):
    def place(self, pattern: a.Pattern, outer: Estimate = ONE_ROW) -> plan.Node: ...

    def rewrite_and_place(self, pattern: a.Pattern, outer: Estimate = ONE_ROW) -> plan.Node: ...


class Formulas:
    def __init__(self, placer: Places, context: Context) -> None:
        self._placer = placer
        self._context = context

    def filter(self, node: plan.Node, conditions: list[a.Expression]) -> plan.Node:
        if not conditions or plan.is_empty(node):
            return node
        local = conditions
        if isinstance(node, plan.Remote):
            versions = [self._on_sites(condition, node, "Filter") for condition in conditions]
            local = [c for c, version in zip(conditions, versions, strict=True) if version is None]
            if pushed := [version for version in versions if version is not None]:
                estimate = node.estimate.scaled(plan.FILTER_SELECTIVITY)
                node = node.wrapped(lambda part: scope.filtered(part, pushed), estimate)
        # The cheap tests come first, so that fewer rows are looked up for EXISTS.
        if plain := [condition for condition in local if not scope.has_exists(condition)]:
            node = plan.Filtered(node, plan.Formula(scope.all_of(plain)))
        for condition in local:
            if scope.has_exists(condition):
                node = plan.Filtered(node, self.local(condition, node))
        return node

    def extend(self, node: plan.Node, variable: str, expression: a.Expression) -> plan.Node:
        if plan.is_empty(node):
            return plan.Table((*node.variables, variable))
        if isinstance(node, plan.Remote) and (pushed := self._on_sites(expression, node, "Extend")):
            estimate = plan.extended(node.estimate, variable, expression)
            return node.wrapped(lambda part: a.Extend(part, variable, pushed), estimate)
        return plan.Computed(node, variable, self.local(expression, node))

    def as_column(self, node: plan.Node, expression: a.Expression) -> tuple[plan.Node, str]:
        if isinstance(expression, str) and is_variable(expression):
            return node, expression
        column = self._context.names.fresh()
        return plan.Computed(node, column, self.local(expression, node)), column

    def local(self, expression: a.Expression, over: plan.Node) -> plan.Formula:
        probes = []

        def take_out(part: a.Expression) -> a.Expression:
            if not isinstance(part, a.Exists):
                return part
            probes.append(self._probe(part.pattern, over))
            return probes[-1].variable

        return plan.Formula(scope.rewrite_expression(expression, take_out), tuple(probes))

    def _on_sites(
        self, expression: a.Expression, node: plan.Remote, operator: str
    ) -> a.Expression | None:
        """The expression as these sites must be sent it, if they can evaluate it."""
        if is_too_deep(node) or not self._context.can_push(node.parts, operator, expression):
            return None
        if not scope.has_exists(expression):
            return expression
        if not self._context.can_push(node.parts, "Exists"):
            return None
        on_site: dict[int, a.Expression] = {}
        for part in scope.subexpressions(expression):
            if isinstance(part, a.Exists):
                if (pattern := self._exists_on_sites(part.pattern, node)) is None:
                    return None
                on_site[id(part)] = a.Exists(pattern)
        return scope.rewrite_expression(expression, lambda part: on_site.get(id(part), part))

    def _exists_on_sites(self, pattern: a.Pattern, node: plan.Remote) -> a.Pattern | None:
        if any(
            scope.has_exists(e) for part in scope.walk(pattern) for e in scope.expressions(part)
        ):
            return None
        if not all(isinstance(part, _PLAIN) for part in scope.walk(pattern)):
            return None
        inner = self._placer.place(pattern, node.estimate)
        if not isinstance(inner, plan.Remote) or not colocated(node, inner):
            return None
        first, *others = inner.parts.values()
        plain = all(isinstance(part, _PLAIN) for part in scope.walk(first))
        return first if plain and all(other == first for other in others) else None

    def _probe(self, pattern: a.Pattern, over: plan.Node) -> plan.Probe:
        context, placer = self._context, self._placer
        used = scope.mentioned(pattern)
        outer = tuple(variable for variable in over.variables if variable in used)
        body, conditions = pattern, []
        if isinstance(pattern, a.Filter) and not join_is_substitution(pattern, frozenset(outer)):
            body, conditions = pattern.pattern, [pattern.condition]

        def any_row(node: plan.Node) -> plan.Node:
            return prune(slice_(node, 0, 1, context), set(), True, context)

        if not outer:
            return plan.Probe(context.names.fresh(), (), any_row(placer.rewrite_and_place(pattern)))
        if not join_is_substitution(body, frozenset(outer)):
            return plan.Probe(
                context.names.fresh(),
                outer,
                plan_for=lambda row: any_row(placer.rewrite_and_place(substitute(pattern, row))),
            )
        inner = placer.rewrite_and_place(body, over.estimate)
        pairs = plan.Joined("inner", plan.Projected(over, outer), inner)
        condition = self.local(conditions[0], pairs) if conditions else None
        needed = set(outer) | (condition.variables if condition else set())
        return plan.Probe(
            context.names.fresh(), outer, prune(inner, needed, True, context), condition
        )
