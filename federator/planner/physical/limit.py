"""LIMIT and OFFSET."""

from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.physical.node import NOTHING, Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import Values
from federator.sparql import algebra as a


@dataclass(eq=False)
class Limit(Unary):
    """At most `limit` of the child's rows, after the first `offset`."""

    offset: int
    limit: int | None

    def derive(self) -> None:
        self.bindable, self.repeatable = NOTHING, False
        if self.limit is not None:
            self.estimate = self.estimate.capped(self.limit)

    def label(self) -> tuple[str, str]:
        most = "" if self.limit is None else f", at most {self.limit}"
        return "limit", f"from {self.offset}{most}"

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return replace(self, child=self.child.pruned(needed, False, context))


def plan_limit(pattern: a.Slice, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a slice: on the site if there is one, and otherwise here, over inputs cut short."""
    context, offset, limit = planner.context, pattern.offset, pattern.limit
    node = planner.plan(pattern.pattern, top=None if limit is None else offset + limit)
    if limit == 0:
        return Values(node.variables)
    if isinstance(node, RemoteScan) and node.is_whole:
        if context.can_push(node.parts, "Offset" if offset else "Slice"):
            estimate = node.estimate if limit is None else node.estimate.capped(limit)
            return node.wrapped(lambda part: a.Slice(part, offset, limit), estimate)
    if limit is not None and context.optimise:
        node = node.first_rows(offset + limit, context)
    return Limit(node, offset, limit)
