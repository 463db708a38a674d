"""GROUP BY on the sites: whole where a group is on one site, and in parts where it is not."""

from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.expression import LocalExpression
from federator.planner.physical.extend import Extend, as_column
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.pushdown.bindings import ORDER_DEPENDENT
from federator.planner.rules.blank_nodes import may_be_blank
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import integer

# How the sites' partial results are put together.
_COMBINED_BY = {"COUNT": "SUM", "SUM": "SUM", "MIN": "MIN", "MAX": "MAX", "SAMPLE": "SAMPLE"}
# A site would take a stored blank node for an IRI here.
_TELL_BLANK_NODES = frozenset({"MIN", "MAX", "GROUP_CONCAT"})
_IGNORE_DUPLICATES = frozenset({"MIN", "MAX", "SAMPLE"})
# Oxigraph recurses on each, and its server aborts when the stack runs out.
_MOST_PUSHED_AGGREGATES = 64


@dataclass(eq=False)
class Group(Unary):
    """One row for each value of the keys, with the aggregates of the child's rows that have it."""

    keys: tuple[str, ...]
    aggregates: tuple[tuple[str, a.Aggregate], ...]  # each argument is a variable or None

    def derive(self) -> None:
        self.narrow_to(self.keys)
        self.variables += tuple(name for name, _ in self.aggregates)
        self.estimate = _estimate(self.estimate, self.keys)
        self.repeatable &= all(each.name not in ORDER_DEPENDENT for _, each in self.aggregates)

    def label(self) -> tuple[str, str]:
        names = " ".join(aggregate.name for _, aggregate in self.aggregates)
        return "group", f"{names} by {' '.join(self.keys)}".strip() if self.keys else names

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        aggregates = [each for _, each in self.aggregates]
        used = {*self.keys, *[str(each.argument) for each in aggregates]}
        if any(each.distinct and each.argument is None for each in aggregates):
            used.update(self.child.variables)
        as_set = all(each.distinct or each.name in _IGNORE_DUPLICATES for each in aggregates)
        return replace(self, child=self.child.pruned(used, as_set, context))


def plan_group(group: a.Group, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a GROUP BY with its aggregates."""
    node = planner.plan(group.pattern)
    if pushed := _on_sites(node, group, planner.context):
        return pushed
    aggregates = []
    for name, each in group.aggregates:
        if each.argument is not None:
            node, column = as_column(node, each.argument, planner)
            each = a.Aggregate(each.name, column, each.distinct, each.separator)
        aggregates.append((name, each))
    return Group(node, group.keys, tuple(aggregates))


def _estimate(child: Estimate, keys: tuple[str, ...]) -> Estimate:
    return child.narrowed(keys).capped(child.combinations(keys))


def _on_sites(node: Node, group: a.Group, context: PlanningContext) -> Node | None:
    if not isinstance(node, RemoteScan) or not _sites_can_aggregate(node, group, context):
        return None
    estimate = _estimate(node.estimate, group.keys)
    if node.is_whole or node.partition_key in group.keys:
        return node.wrapped(lambda part: a.Group(part, group.keys, group.aggregates), estimate)
    if not all(_splits(aggregate, node) for _, aggregate in group.aggregates):
        return None

    partial: list[tuple[str, a.Aggregate]] = []
    final: list[tuple[str, a.Aggregate]] = []
    averages = []

    def in_two_steps(name: str, aggregate: a.Aggregate) -> str:
        partial.append((part := context.names.fresh(), aggregate))
        final.append((name, a.Aggregate(_COMBINED_BY[aggregate.name], part)))
        return name

    for name, aggregate in group.aggregates:
        if aggregate.name == "AVG":
            total = in_two_steps(context.names.fresh(), a.Aggregate("SUM", aggregate.argument))
            count = in_two_steps(context.names.fresh(), a.Aggregate("COUNT", None))
            none = a.Call("=", (count, integer(0)))
            averages.append((name, a.Call("IF", (none, count, a.Call("/", (total, count))))))
        else:
            in_two_steps(name, aggregate)

    # A site with no rows still answers with one group, whose MIN would read as an error.
    partial.append((size := context.names.fresh(), a.Aggregate("COUNT", None)))
    has_rows = a.Call(">", (size, integer(0)))
    parts = node.wrapped(lambda part: a.Group(part, group.keys, tuple(partial)), estimate)
    if context.can_push(node.parts, "Filter", has_rows):  # a store that cannot is only sent COUNT
        parts = parts.wrapped(lambda part: a.Filter(part, has_rows), estimate)
    result: Node = Group(parts, group.keys, tuple(final))
    for name, expression in averages:
        result = Extend(result, name, LocalExpression(expression))
    return result


def _sites_can_aggregate(node: RemoteScan, group: a.Group, context: PlanningContext) -> bool:
    arguments = scope.expressions(group)
    return (
        context.can_push(node.parts, "Group", *arguments)
        and len(group.aggregates) <= _MOST_PUSHED_AGGREGATES
        and not node.is_too_deep
        and (node.certain.issuperset(group.keys) or context.can_push(node.parts, "Unbound"))
        and not any(scope.has_exists(argument) for argument in arguments)
        and all(
            context.can_push(node.parts, each.name)
            and not (
                each.name in _TELL_BLANK_NODES
                and may_be_blank(each.argument or "", context.blank_variables)
            )
            for _, each in group.aggregates
        )
    )


def _splits(aggregate: a.Aggregate, node: RemoteScan) -> bool:
    if aggregate.name == "GROUP_CONCAT":
        return False
    if not aggregate.distinct or aggregate.name in _IGNORE_DUPLICATES:
        return True
    # No value of the hashed variable is on two sites.
    return (
        aggregate.name == "COUNT"
        and bool(node.partition_key)
        and aggregate.argument == node.partition_key
    )
