"""GROUP BY on the sites: whole where a group is on one site, and in parts where it is not."""

from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.broadcast import finished_on_sites
from federator.planner.physical.dictionary_scan import counted_triple
from federator.planner.physical.distinct_counts import with_distinct_counts
from federator.planner.physical.expression import LocalExpression
from federator.planner.physical.extend import Extend, as_column
from federator.planner.physical.local_patterns import partitioned_by
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.partial_aggregation import (
    TwoPhases,
    ignores_duplicates,
    in_two_phases,
    simplified,
    site_aggregates,
)
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.pushdown.bindings import ORDER_DEPENDENT
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class Group(Unary):
    """One row for each value of the keys, with the aggregates of the child's rows that have it."""

    keys: tuple[str, ...]
    aggregates: tuple[tuple[str, a.Aggregate], ...]  # each argument is a variable or None

    def derive(self) -> None:
        always_bound = self.certain
        self.narrow_to(self.keys)
        # A total of the sites' counts is written back to their column.
        self.certain |= {
            name
            for name, each in self.aggregates
            if each.name == "COUNT" or (name == each.argument and name in always_bound)
        }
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
        as_set = all(map(ignores_duplicates, aggregates))
        return replace(self, child=self.child.pruned(used, as_set, context))


def plan_group(group: a.Group, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a GROUP BY with its aggregates."""
    node = planner.plan(group.pattern)
    needed = set(group.keys).union(*map(scope.expression_variables, scope.expressions(group)))
    if any(each.distinct and each.argument is None for _, each in group.aggregates):
        needed.update(node.variables)
    if any(each.name == "GROUP_CONCAT" for _, each in group.aggregates):
        return _grouped(node, group, planner)  # an ordered subquery may have given it an order
    plain = finished_on_sites(node, needed, lambda rows: _grouped(rows, group, planner), planner)
    counted = [x.argument for _, x in group.aggregates if x.distinct and x.argument in needed]
    scans = partitioned_by(group.pattern, [*group.keys, *map(str, counted)], node, planner)
    best = min([*(_grouped(scan, group, planner) for scan in scans), plain], key=lambda n: n.cost)
    return with_distinct_counts(best, node, group, planner.context)


def _grouped(node: Node, group: a.Group, planner: PhysicalPlanner) -> Node:
    context, keys = planner.context, group.keys
    aggregates = tuple((name, simplified(each, node)) for name, each in group.aggregates)
    group = a.Group(group.pattern, keys, aggregates)
    if isinstance(node, RemoteScan) and (node.is_whole or node.partition_key in keys):
        only_counts = all(each == a.Aggregate("COUNT", None) for _, each in aggregates)
        is_known = only_counts and counted_triple(node, keys, context)
        if not is_known and (sent := site_aggregates(node, group, context)) is not None:
            estimate = _estimate(node.estimate, keys)
            return node.wrapped(lambda part: a.Group(part, keys, sent), estimate)
    phases = in_two_phases(node, group, Group, planner) or TwoPhases(node, dict(aggregates), {})
    node, final = phases.node, []
    for name, each in phases.aggregates.items():
        if each.argument is not None:
            node, column = as_column(node, each.argument, planner)
            each = a.Aggregate(each.name, column, each.distinct, each.separator)
        final.append((name, each))
    node = Group(node, keys, tuple(final))
    for name, average in phases.averages.items():
        node = Extend(node, name, LocalExpression(average))
    return node


def _estimate(child: Estimate, keys: tuple[str, ...]) -> Estimate:
    return child.narrowed(keys).capped(child.combinations(keys))
