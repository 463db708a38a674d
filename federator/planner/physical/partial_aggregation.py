"""Aggregate each scan on its sites, below the joins that the federator must do.

    SELECT ?c (SUM(?d) AS ?days) { ?o :vendor ?v ; :days ?d . ?v :country ?c } GROUP BY ?c

sends one row for each vendor and site, with a count and a sum, in place of one for each offer.
The count is the row's weight: the number of rows that it stands for. A join multiplies weights,
and the final aggregates take them in. This is Yan and Larson's eager aggregation.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

from federator.planner.context import PlanningContext
from federator.planner.physical.dictionary_scan import DictionaryScan, counted_triple
from federator.planner.physical.extend import Extend
from federator.planner.physical.filter import Filter
from federator.planner.physical.join import Join, is_reorderable, join_operands, rejoined
from federator.planner.physical.local_patterns import partitioned_by
from federator.planner.physical.node import Node
from federator.planner.physical.planner import PhysicalPlanner
from federator.planner.physical.project import Project
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.union import Union
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import integer

_IGNORE_DUPLICATES = frozenset({"MIN", "MAX", "SAMPLE"})
# How the sites' partial results are put together.
_COMBINED_BY = {"COUNT": "SUM", "SUM": "SUM", "MIN": "MIN", "MAX": "MAX", "SAMPLE": "SAMPLE"}
# Oxigraph recurses on each, and its server aborts when the stack runs out.
_MOST_PUSHED_AGGREGATES = 64
# Below a join, a scan is grouped if that leaves at most this share of its rows.
WORTHWHILE_SHARE = 0.5
_ZERO, _ONE = integer(0), integer(1)

Aggregates = Mapping[str, a.Aggregate]
# Makes the operator that groups a node's rows in the federator, by keys and with aggregates.
Regroup = Callable[[Node, tuple[str, ...], tuple[tuple[str, a.Aggregate], ...]], Node]


class TwoPhases(NamedTuple):
    """A grouping in which the sites have done their part."""

    node: Node
    aggregates: Aggregates  # for the federator to compute over `node`
    averages: Mapping[str, a.Expression]  # and then these, from their results


class _Partial(NamedTuple):
    node: Node
    weights: tuple[str, ...] = ()  # columns whose product is a row's weight; unbound counts as 1
    # For each aggregate that a scan has begun: its column, and the weight that it has taken in.
    begun: Mapping[str, tuple[str, str]] = MappingProxyType({})


def in_two_phases(
    node: Node, group: a.Group, regroup: Regroup, planner: PhysicalPlanner
) -> TwoPhases | None:
    """Split a grouping of the node's rows. None if the sites can do no part of it."""
    context = planner.context
    if not context.optimise or not all(_can_be_weighted(each) for _, each in group.aggregates):
        return None
    if isinstance(node, RemoteScan) and group.keys and set(group.keys).isdisjoint(node.variables):
        return None  # the sites would group by nothing, and so give a group even with no rows
    aggregates, averages = _without_averages(group, context)
    has_one_scope = not any(isinstance(part, a.Graph) for part in scope.walk(group.pattern))
    splitter = _Splitter(node, regroup, planner, has_one_scope)
    partial = splitter.split(node, set(group.keys), aggregates)
    if not partial.weights:
        return None
    final = {name: _final(name, each, partial) for name, each in aggregates.items()}
    return TwoPhases(partial.node, final, averages)


def site_aggregates(
    scan: RemoteScan, group: a.Group, context: PlanningContext
) -> tuple[tuple[str, a.Aggregate], ...] | None:
    """The aggregates as the scan's sites must be sent them; None if they cannot compute them."""
    operators = {"Group", *[each.name for _, each in group.aggregates]}
    if not scan.certain.issuperset(group.keys):
        operators.add("Unbound")
    if not all(context.can_push(scan.parts, operator) for operator in operators):
        return None
    if len(group.aggregates) > _MOST_PUSHED_AGGREGATES or scan.is_too_deep:
        return None
    if any(scope.has_exists(argument) for argument in scope.expressions(group)):
        return None
    if "GROUP_CONCAT" in operators and context.statistics.outgrows_data(scan.estimate):
        return None
    return context.for_sites(
        scan.parts,
        lambda evaluator: tuple((name, evaluator.aggregate(x)) for name, x in group.aggregates),
    )


def ignores_duplicates(aggregate: a.Aggregate) -> bool:
    """Whether a repeated row leaves its value as it is."""
    return aggregate.distinct or aggregate.name in _IGNORE_DUPLICATES


def simplified(aggregate: a.Aggregate, over: Node) -> a.Aggregate:
    """To count a variable that is always bound, a store need not look its values up."""
    if aggregate.name == "COUNT" and not aggregate.distinct and aggregate.argument in over.certain:
        return a.Aggregate("COUNT", None)
    return aggregate


def _can_be_weighted(aggregate: a.Aggregate) -> bool:
    if aggregate.argument is None:
        return not aggregate.distinct
    is_known = aggregate.distinct or aggregate.name in (*_COMBINED_BY, "AVG")
    # GROUP_CONCAT follows the order of an ordered subquery, which grouping would lose.
    return (
        is_known and aggregate.name != "GROUP_CONCAT" and not scope.is_volatile(aggregate.argument)
    )


def _without_averages(
    group: a.Group, context: PlanningContext
) -> tuple[Aggregates, dict[str, a.Expression]]:
    aggregates: dict[str, a.Aggregate] = {}
    averages: dict[str, a.Expression] = {}
    count = context.names.fresh()
    for name, each in group.aggregates:
        if each.name != "AVG" or each.distinct:
            aggregates[name] = each
            continue
        aggregates[total := context.names.fresh()] = a.Aggregate("SUM", each.argument)
        aggregates[count] = a.Aggregate("COUNT", None)
        average: a.Expression = a.Call("/", (total, count))
        if not group.keys:  # only then can a group be empty
            average = a.Call("IF", (a.Call("=", (count, _ZERO)), count, average))
        averages[name] = average
    return aggregates, averages


def _final(name: str, aggregate: a.Aggregate, partial: _Partial) -> a.Aggregate:
    """The aggregate over weighted rows that equals this one over the rows they stand for."""
    column, own_weight = partial.begun.get(name, ("", ""))
    value, certain = column or aggregate.argument, partial.node.certain
    if aggregate.name in _IGNORE_DUPLICATES or (aggregate.distinct and not column):
        return a.Aggregate(aggregate.name, value, aggregate.distinct, aggregate.separator)
    factors: list[a.Expression] = [
        weight if weight in certain else a.Call("COALESCE", (weight, _ONE))
        for weight in partial.weights
        if weight != own_weight
    ]
    if value is None:
        return a.Aggregate("SUM", _product(factors))
    if aggregate.name == "SUM":
        return a.Aggregate("SUM", _product([value, *factors]))
    if column:
        count = value if column in certain else a.Call("COALESCE", (value, _ZERO))
    else:  # one if it has a value
        count = a.Call("COALESCE", (a.Call("IF", (a.Call("ISIRI", (value,)), _ONE, _ONE)), _ZERO))
    return a.Aggregate("SUM", _product([count, *factors]))


def _product(factors: list[a.Expression]) -> a.Expression:
    return reduce(lambda left, right: a.Call("*", (left, right)), factors)


class _Splitter:
    def __init__(
        self, root: Node, regroup: Regroup, planner: PhysicalPlanner, has_one_scope: bool
    ) -> None:
        self._root, self._regroup, self._context = root, regroup, planner.context
        self._planner = planner if has_one_scope else None  # for the graphs that every scan reads

    def split(self, node: Node, keep: set[str], aggregates: Aggregates) -> _Partial:
        """The node with its scans grouped. What is above it reads only the `keep` variables."""
        match node:
            case RemoteScan():
                return self._scan(node, keep, aggregates)
            case Join("inner") | Filter() if is_reorderable(node):
                return self._inner_join(node, keep, aggregates)
            case Join("optional" | "minus"):
                return self._one_sided(node, keep, aggregates)
            case Filter(child, condition) if not scope.is_volatile(condition.expression):
                below = self.split(child, keep | condition.variables, aggregates)
                return below._replace(node=replace(node, child=below.node))
            case Extend(child, _, value) if not scope.is_volatile(value.expression):
                own, keep = _divided(aggregates, set(child.variables), keep | value.variables)
                below = self.split(child, keep, own)
                return below._replace(node=replace(node, child=below.node))
            case Project(child, columns):
                own, keep = _divided(aggregates, set(columns), keep)
                below = self.split(child, keep.intersection(columns), own)
                added = (*below.weights, *(column for column, _ in below.begun.values()))
                return below._replace(node=Project(below.node, (*columns, *dict.fromkeys(added))))
            case Union(parts):
                _, keep = _divided(aggregates, set(), keep)
                branches = [self.split(part, keep, {}) for part in parts]
                weights = tuple(weight for branch in branches for weight in branch.weights)
                return _Partial(Union(tuple(branch.node for branch in branches)), weights)
        return _Partial(node)

    def _inner_join(self, node: Node, keep: set[str], aggregates: Aggregates) -> _Partial:
        """Grouping changes the operands' sizes, so they are ordered afresh."""
        operands, conditions = join_operands(node)
        seen: set[str] = set()
        shared: set[str] = set()
        for operand in operands:
            shared.update(seen.intersection(operand.variables))
            seen.update(operand.variables)
        keep = keep.union(shared, *[condition.variables for condition in conditions])
        owned = []
        for operand in operands:
            settled = operand.certain | (set(operand.variables) - shared)
            owned.append(_divided(aggregates, settled, set())[0])
            aggregates = {name: x for name, x in aggregates.items() if name not in owned[-1]}
        _, keep = _divided(aggregates, set(), keep)
        parts = [self.split(each, keep, own) for each, own in zip(operands, owned, strict=True)]
        if not any(part.weights for part in parts):
            return _Partial(node)
        return _together(rejoined([part.node for part in parts], conditions), parts)

    def _one_sided(self, node: Join, keep: set[str], aggregates: Aggregates) -> _Partial:
        left, right = set(node.left.variables), set(node.right.variables)
        keep = keep | (left & right)
        if node.condition:
            if scope.is_volatile(node.condition.expression):
                return _Partial(node)
            keep |= node.condition.variables
        settled = left if node.kind == "minus" else node.left.certain | (left - right)
        of_left, _ = _divided(aggregates, settled, set())
        # A row with no match leaves the partial result unbound, as it does a variable.
        of_right = {
            name: each
            for name, each in aggregates.items()
            if node.kind == "optional" and each.argument in right - left
        }
        rest = {n: x for n, x in aggregates.items() if n not in of_left and n not in of_right}
        _, keep = _divided(rest, set(), keep)
        first = self.split(node.left, keep, of_left)
        second = _Partial(node.right)
        if node.kind == "optional":
            second = self.split(node.right, keep, of_right)
        return _together(replace(node, left=first.node, right=second.node), [first, second])

    def _scan(self, scan: RemoteScan, keep: set[str], aggregates: Aggregates) -> _Partial:
        context, weight = self._context, self._context.names.fresh()
        own = {name: each for name, each in aggregates.items() if self._can_begin(scan, each)}
        if len(own) < len(aggregates):
            # The others keep their variables as keys, and a value may recur in those finer groups.
            own = {n: x for n, x in own.items() if not x.distinct or x.name in _IGNORE_DUPLICATES}
        _, keep = _divided({n: x for n, x in aggregates.items() if n not in own}, set(), keep)
        keys = tuple(variable for variable in scan.variables if variable in keep)
        if self._planner and scan.triples and scan is not self._root:
            # A fragment that has each group on one site leaves no partial groups to add up.
            scan = next(partitioned_by(a.Bgp(scan.triples), keys, scan, self._planner), scan)
        own = {name: simplified(each, scan) for name, each in own.items()}
        columns = {a.Aggregate("COUNT", None): weight}
        for each in own.values():
            if each not in columns:
                columns[each] = context.names.fresh()
        group = a.Group(a.Bgp(), keys, tuple((column, x) for x, column in columns.items()))
        copies = 1 if scan.is_whole or scan.partition_key in keys else len(scan.parts)
        slots = scan.estimate.combinations(keys) * copies
        rows = min(slots, scan.estimate.rows)
        if copies > 1 and rows:  # a group with few rows misses some of the sites
            rows = slots * -math.expm1(-scan.estimate.rows / slots)
        # A site with no rows still answers with one group, whose MIN would read as an error.
        has_rows = a.Call(">", (weight, _ZERO))
        can_filter = context.can_push(scan.parts, "Filter")
        counted = counted_triple(scan, keys, context) if len(columns) == 1 else None
        if counted and (can_filter or scan is self._root):
            worthwhile = True
        elif scan is self._root:
            # Where only the values matter, pruning has the sites drop duplicates.
            worthwhile = bool(own) or not all(map(ignores_duplicates, aggregates.values()))
        else:
            worthwhile = can_filter and rows <= WORTHWHILE_SHARE * scan.estimate.rows
        sent = site_aggregates(scan, group, context) if worthwhile and not scan.ordered else None
        if sent is None:
            return _Partial(scan)

        def grouped(part: a.Pattern) -> a.Pattern:
            part = a.Group(part, keys, sent)
            return a.Filter(part, has_rows) if can_filter else part

        node: Node = scan.wrapped(grouped, scan.estimate.narrowed(keys).capped(rows))
        if counted:
            node = DictionaryScan(node, counted, keys, weight)
        elif copies > 1 and keys and scan is not self._root:  # before a join multiplies the copies
            totals = tuple((c, a.Aggregate(_COMBINED_BY[x.name], c)) for x, c in columns.items())
            node = self._regroup(node, keys, totals)
        return _Partial(node, (weight,), {name: (columns[x], weight) for name, x in own.items()})

    def _can_begin(self, scan: RemoteScan, aggregate: a.Aggregate) -> bool:
        if aggregate.distinct and aggregate.name not in _IGNORE_DUPLICATES:
            # No value of the partition key is on two sites.
            is_key = bool(scan.partition_key) and aggregate.argument == scan.partition_key
            return aggregate.name == "COUNT" and is_key and scan is self._root
        alone = a.Group(a.Bgp(), (), (("", aggregate),))
        return site_aggregates(scan, alone, self._context) is not None


def _divided(
    aggregates: Aggregates, variables: set[str] | frozenset[str], keep: set[str]
) -> tuple[Aggregates, set[str]]:
    """The aggregates over these variables alone, and `keep` with what the others read."""
    own, keep = {}, set(keep)
    for name, each in aggregates.items():
        used = scope.expression_variables(each.argument or "")
        if used and used <= variables:
            own[name] = each
        else:
            keep |= used
    return own, keep


def _together(node: Node, parts: list[_Partial]) -> _Partial:
    weights = tuple(weight for part in parts for weight in part.weights)
    return _Partial(node, weights, {name: x for part in parts for name, x in part.begun.items()})
