"""Join, OPTIONAL and MINUS: on the sites where the operands are colocated, and here otherwise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import ONE_ROW, Estimate
from federator.planner.cost.join_order import bind_cost, order_joins, step_cost, usable_bindings
from federator.planner.physical.colocation import (
    colocated,
    combined,
    finds_matches,
)
from federator.planner.physical.expression import LocalExpression, local_expression
from federator.planner.physical.filter import Filter
from federator.planner.physical.node import Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import is_empty
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class Join(Node):
    """A join in the federator. The left side streams, and probes a hash table of the right."""

    kind: Literal["inner", "optional", "minus"]
    left: Node
    right: Node
    condition: LocalExpression | None = None
    bind: bool = True  # start as a bind join; it turns into a hash join when that gets cheaper
    stops_early: bool = False  # a LIMIT above will probably not read all of it

    def __post_init__(self) -> None:
        left, right = self.left, self.right
        self.variables, self.certain, self.estimate = left.variables, left.certain, left.estimate
        if self.kind != "minus":
            self.variables = tuple(dict.fromkeys(left.variables + right.variables))
            self.estimate = left.estimate.join(right.estimate)
        if self.kind == "inner":
            self.certain |= right.certain
        elif self.estimate.rows < left.estimate.rows:
            self.estimate = Estimate(left.estimate.rows, self.estimate.distinct)
        self.bindable, self.repeatable = left.bindable, left.repeatable and right.repeatable
        self.fan_out = left.fan_out
        self.cost = left.cost + step_cost(left.estimate, right.operand)

    def label(self) -> tuple[str, str]:
        left, right = self.left, self.right
        shared = " ".join(v for v in left.variables if v in right.variables)
        method = "bind" if self.bind and right.operand.bindable & set(left.variables) else "hash"
        name = "join" if self.kind == "inner" else self.kind
        return (f"{method} {name}", f"on {shared}") if shared else (name, "as a cross product")

    def inputs(self) -> Iterator[Node]:
        yield self.left
        yield self.right
        if self.condition:
            yield from self.condition.plans()

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        condition = self.condition and self.condition.pruned(context)
        used = set(self.left.variables).intersection(self.right.variables)
        used |= condition.variables if condition else set()
        if self.kind == "minus":
            right = self.right.pruned(used, True, context)
        else:
            right = self.right.pruned(needed | used, as_set, context)
        left = self.left.pruned(needed | used, as_set, context)
        return replace(self, left=left, right=right, condition=condition)

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        left, right = self.left, self.right
        if self.kind == "optional":
            return replace(self, left=left.first_rows(count, context), bind=True)
        if self.kind == "inner" and set(left.variables).isdisjoint(right.variables):
            left, right = left.first_rows(count, context), right.first_rows(count, context)
            return replace(self, left=left, right=right)
        return self.lazy()

    def lazy(self) -> Node:
        return replace(self, left=self.left.lazy(), bind=True, stops_early=True)

    def top_rows(self, sorted_by: set[str], keep_top: Callable[[Node], Node]) -> Node:
        left, right = self.left, self.right
        if self.kind == "optional" and sorted_by.intersection(right.variables) <= left.certain:
            return replace(self, left=keep_top(left), bind=True)
        return self


def ordered_join(operands: list[Node], outer: Estimate, after_each: Callable[[Node], Node]) -> Node:
    """The operands joined in the federator, in the cheapest order. `outer` is already bound."""
    joined, *rest = [operands[i] for i in order_joins([n.operand for n in operands], outer)]
    for right in rest:
        bind = _should_bind(_bound_estimate(joined, outer), right)
        joined = after_each(Join("inner", joined, right, bind=bind))
    return joined


def is_reorderable(node: Node) -> bool:
    """Whether it is an inner join, or a filter that means the same above any further join."""
    if isinstance(node, Filter):
        is_stable = not scope.is_volatile(node.condition.expression)
        return is_stable and node.condition.inputs <= node.child.certain
    return isinstance(node, Join) and node.kind == "inner"


def join_operands(node: Node) -> tuple[list[Node], list[LocalExpression]]:
    """Take a tree of inner joins and filters apart, for `rejoined` to put together otherwise."""
    operands, conditions, pending = [], [], [node]
    while pending:
        part = pending.pop()
        if not is_reorderable(part):
            operands.append(part)
        elif isinstance(part, Filter):
            conditions.append(part.condition)
            pending.append(part.child)
        else:
            pending += part.inputs()
    return operands, conditions[::-1]


def rejoined(operands: list[Node], conditions: list[LocalExpression]) -> Node:
    """The operands joined in the cheapest order, with each condition as early as it can be."""
    waiting = list(conditions)

    def filter_early(node: Node) -> Node:
        for condition in [each for each in waiting if each.inputs <= node.certain]:
            waiting.remove(condition)
            node = Filter(node, condition)
        return node

    joined = ordered_join([filter_early(node) for node in operands], ONE_ROW, filter_early)
    return reduce(Filter, waiting, joined)


def plan_one_sided(pattern: a.LeftJoin | a.Minus, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan an OPTIONAL or a MINUS."""
    left = planner.plan(pattern.left, hints.outer)
    known = _bound_estimate(left, hints.outer)
    right = planner.plan(pattern.right, known)
    if is_empty(left) or is_empty(right):
        return left
    condition = pattern.condition if isinstance(pattern, a.LeftJoin) else None
    if isinstance(pattern, a.Minus) and set(left.variables).isdisjoint(right.variables):
        return left
    local = Join(
        "minus" if isinstance(pattern, a.Minus) else "optional",
        left,
        right,
        bind=_should_bind(known, right),
    )
    if pushed := _one_sided_on_sites(local, condition, planner.context):
        return pushed
    if condition is None:
        return local
    return replace(local, condition=local_expression(condition, local, planner))


def _one_sided_on_sites(
    node: Join, condition: a.Expression | None, context: PlanningContext, reach: int = 8
) -> Node | None:
    """An OPTIONAL or MINUS done by the sites, if need be before earlier, local OPTIONALs."""
    left, right, used = node.left, node.right, [condition] if condition else []
    if not isinstance(right, RemoteScan) or any(scope.has_exists(each) for each in used):
        return None
    if isinstance(left, Join) and left.kind == "optional" and not left.condition:
        seen = set(right.variables).union(*map(scope.expression_variables, used))
        # Only a short way back: each step rebuilds the plan above it.
        if seen.intersection(left.right.variables) <= left.left.certain and reach:
            below = replace(node, left=left.left)
            earlier = _one_sided_on_sites(below, condition, context, reach - 1)
            return earlier and replace(left, left=earlier)
    if not isinstance(left, RemoteScan) or left.is_too_deep:
        return None
    if left.replicated and len(right.parts) == 1 and colocated(left, right):
        left = left.on(right.parts)
    if not finds_matches(left, right):
        return None
    if not context.can_push(left.parts, "Minus" if node.kind == "minus" else "LeftJoin"):
        return None
    if condition is not None:
        optional = right.parts.values()
        condition = context.for_sites(left.parts, lambda e: e.condition(used[0]), *optional)
        if condition is None:
            return None
    if node.kind == "minus":
        return combined(left, right, a.Minus, node.estimate)
    return combined(left, right, lambda x, y: a.LeftJoin(x, y, condition), node.estimate)


def _bound_estimate(node: Node, outer: Estimate) -> Estimate:
    return node.estimate.join(usable_bindings(node.operand, outer))


def _should_bind(left: Estimate, right: Node) -> bool:
    """Estimates are rough, and a bind join can still turn into a hash join: favour it."""
    return bind_cost(left, right.operand) < 2 * right.cost
