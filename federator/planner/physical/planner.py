"""Algebra to plan, bottom up: an operator goes to the sites if its inputs are there together."""

from dataclasses import replace

from federator.planner import plan
from federator.planner.context import Context, GraphScope
from federator.planner.cost.estimates import ONE_ROW, Estimate
from federator.planner.physical import joins, modifiers
from federator.planner.physical.aggregation import group_on_sites
from federator.planner.physical.formulas import Formulas
from federator.planner.physical.pruning import prune
from federator.planner.physical.scans import scans, user_graph_name
from federator.planner.rules import RULES
from federator.planner.rules.correlation import binds_graph_everywhere
from federator.planner.rules.paths import expand_path, may_be_empty
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable

_SIBLINGS_CONSIDERED = 48


class Placer:
    """Places patterns that are matched in one graph scope."""

    def __init__(self, graphs: GraphScope, context: Context) -> None:
        self.graphs = graphs
        self.context = context
        self.formulas = Formulas(self, context)

    def rewrite_and_place(self, pattern: a.Pattern, outer: Estimate = ONE_ROW) -> plan.Node:
        for rule in RULES if self.context.optimise else ():
            pattern = rule(pattern)
        return self.place(pattern, outer)

    def place(self, pattern: a.Pattern, outer: Estimate = ONE_ROW) -> plan.Node:
        """`outer` estimates the bindings that the result will be joined with."""
        context = self.context
        match pattern:
            case a.Bgp() | a.Join() | a.Filter():
                return self._join(pattern, outer)
            case a.Values(variables, rows):
                return plan.Table(variables, rows)
            case a.Union(parts):
                return joins.union([self.place(part, outer) for part in parts], context)
            case a.LeftJoin() | a.Minus():
                return self._one_sided(pattern, outer)
            case a.Extend(inner, variable, expression):
                return self.formulas.extend(self.place(inner, outer), variable, expression)
            case a.PathPattern():
                return self._closure(pattern, frozenset())
            case a.Graph():
                return self._graph(pattern, outer)
            case a.Service():
                return plan.Foreign(pattern)
            case a.Group():
                return self._group(pattern)
            case a.Slice(inner, offset, limit):
                top = None if limit is None else offset + limit
                return modifiers.slice_(self._modified(inner, top, ONE_ROW), offset, limit, context)
        return self._modified(pattern, None, outer)

    def _modified(self, pattern: a.Pattern, top: int | None, outer: Estimate) -> plan.Node:
        """Only the first `top` rows are wanted."""
        context = self.context
        match pattern:
            case a.Distinct(a.Project(a.OrderBy(inner, keys), variables)) if all(
                scope.expression_variables(key.expression) <= set(variables) for key in keys
            ):
                return self._distinct_in_order(inner, variables, keys, top)
            case a.Distinct(inner):
                return modifiers.distinct(self._modified(inner, None, outer), context)
            case a.Project(inner, variables):
                visible = plan.narrowed(outer, variables)
                return modifiers.project(self._modified(inner, top, visible), variables, context)
            case a.OrderBy(inner, keys):
                node, done = modifiers.sort(self.place(inner), keys, top, context)
                return node if done else self._sorted(node, keys, top)
        return self.place(pattern, outer)

    def _distinct_in_order(
        self,
        inner: a.Pattern,
        variables: tuple[str, ...],
        keys: tuple[a.SortKey, ...],
        top: int | None,
    ) -> plan.Node:
        """With only projected variables in the keys, sorting can come after DISTINCT."""
        context = self.context
        node = modifiers.project(self.place(inner), variables, context)
        unique = modifiers.distinct(node, context)
        if isinstance(unique, plan.Deduplicated) and unique.child is not node:
            best, _ = modifiers.sort(unique.child, keys, top, context)
            node, done = plan.Deduplicated(best), False
        else:
            node, done = modifiers.sort(unique, keys, top, context)
        return modifiers.project(
            node if done else self._sorted(node, keys, top), variables, context
        )

    def _sorted(self, node: plan.Node, keys: tuple[a.SortKey, ...], top: int | None) -> plan.Node:
        columns = []
        for key in keys:
            node, column = self.formulas.as_column(node, key.expression)
            columns.append((column, key.descending))
        return plan.Sorted(node, tuple(columns), top)

    def _join(self, pattern: a.Pattern, outer: Estimate) -> plan.Node:
        conditions: list[a.Expression] = []
        while isinstance(pattern, a.Filter):
            conditions += scope.conjuncts(pattern.condition)
            pattern = pattern.pattern
        parts = list(pattern.parts) if isinstance(pattern, a.Join) else [pattern]
        operands = joins.merge_colocated(self._operands(parts, outer), self.context)
        variables = scope.variables_in(v for node in operands for v in node.variables)
        if any(plan.is_empty(node) for node in operands):
            return plan.Table(variables)

        def filter_early(node: plan.Node) -> plan.Node:
            if len(operands) == 1 or not self.context.optimise:
                return node
            ready = [
                condition
                for condition in conditions
                if (used := scope.expression_variables(condition).intersection(variables))
                and used <= node.certain
                and not scope.is_volatile(condition)
            ]
            conditions[:] = [condition for condition in conditions if condition not in ready]
            return self.formulas.filter(node, ready)

        joined = joins.join_locally([filter_early(node) for node in operands], outer, filter_early)
        return self.formulas.filter(joined, conditions)

    def _operands(self, parts: list[a.Pattern], outer: Estimate) -> list[plan.Node]:
        operands: list[plan.Node] = []
        in_graph: set[str] = set()
        for part in parts:
            if isinstance(part, a.Bgp):
                operands += scans(part.triples, self.graphs, self.context)
                in_graph.update(term for s, _, o in part.triples for term in (s, o))
            elif isinstance(part, a.Values):
                operands.append(self.place(part))
        for part in parts:
            if isinstance(part, a.PathPattern):
                operands.append(self._closure(part, frozenset(in_graph)))
            elif not isinstance(part, a.Bgp | a.Values):
                siblings = outer
                for node in operands[:_SIBLINGS_CONSIDERED]:
                    siblings = siblings.join(node.estimate)
                operands.append(self.place(part, siblings))
        return operands or [plan.Table((), ((),))]

    def _one_sided(self, pattern: a.LeftJoin | a.Minus, outer: Estimate) -> plan.Node:
        left = self.place(pattern.left, outer)
        known = joins.seeded_estimate(left, outer)
        right = self.place(pattern.right, known)
        if plan.is_empty(left) or plan.is_empty(right):
            return left
        condition = pattern.condition if isinstance(pattern, a.LeftJoin) else None
        if isinstance(pattern, a.Minus) and set(left.variables).isdisjoint(right.variables):
            return left
        local = plan.Joined(
            "minus" if isinstance(pattern, a.Minus) else "optional",
            left,
            right,
            bind=joins.should_bind(known, right),
        )
        if pushed := joins.one_sided_on_sites(local, condition, self.context):
            return pushed
        return (
            replace(local, condition=self.formulas.local(condition, local)) if condition else local
        )

    def _graph(self, pattern: a.Graph, outer: Estimate) -> plan.Node:
        context, inner, name = self.context, pattern.pattern, pattern.name
        if not is_variable(name):
            if name not in context.visible_graphs:
                return plan.Table(scope.in_scope(inner))
            return Placer(GraphScope(False, (name,)), context).place(inner, outer)
        if binds_graph_everywhere(inner) and name not in scope.mentioned(inner):
            on_site = context.names.fresh()
            node = Placer(GraphScope(False, context.named_graphs, on_site), context).place(
                inner, outer
            )
            if name in outer.distinct and on_site in node.certain:
                node = plan.GraphNamed(node, name, on_site, len(context.named_graphs))
            else:
                node = self.formulas.extend(node, name, user_graph_name(on_site, context))
            return modifiers.project(node, scope.in_scope(pattern), context)
        context.count_graph_plans(len(context.named_graphs))
        each_graph = [
            self.place(a.Join((a.Graph(inner, graph), a.Values((name,), ((graph,),)))), outer)
            for graph in context.named_graphs
        ]
        return joins.union(each_graph, context)

    def _group(self, group: a.Group) -> plan.Node:
        node = self.place(group.pattern)
        if pushed := group_on_sites(node, group, self.context):
            return pushed
        aggregates = []
        for name, each in group.aggregates:
            if each.argument is not None:
                node, column = self.formulas.as_column(node, each.argument)
                each = a.Aggregate(each.name, column, each.distinct, each.separator)
            aggregates.append((name, each))
        return plan.Grouped(node, group.keys, tuple(aggregates))

    def _closure(self, pattern: a.PathPattern, in_graph: frozenset[str]) -> plan.Node:
        assert isinstance(pattern.path, a.Repeat)
        context, (path, modifier) = self.context, (pattern.path.path, pattern.path.modifier)
        modifier = "*" if modifier == "+" and may_be_empty(path) else modifier
        start, end, predicate = (context.names.fresh() for _ in range(3))

        def planned(part: a.Pattern, known: str, columns: tuple[str, ...]) -> plan.Node:
            node = self.rewrite_and_place(part, Estimate(1.0, {known: 1.0}))
            return prune(modifiers.project(node, columns, context), set(columns), True, context)

        step = expand_path(start, path, end, context.names)
        forward = planned(step, start, (start, end))
        backward = forward if isinstance(path, str) else planned(step, end, (start, end))
        either_end = (a.Bgp(((start, predicate, end),)), a.Bgp(((end, predicate, start),)))
        nodes = planned(a.Union(either_end), start, (start,))
        return plan.Closure(
            pattern.subject,
            pattern.object,
            modifier,
            (start, end),
            forward,
            backward,
            nodes,
            in_graph,
        )
