"""Projection."""

from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.sparql import algebra as a


@dataclass(eq=False)
class Project(Unary):
    """The child's rows with these columns, in this order. One that the child lacks is unbound."""

    columns: tuple[str, ...]

    def derive(self) -> None:
        self.narrow_to(self.columns)

    def label(self) -> tuple[str, str]:
        return "project", " ".join(self.columns)

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        kept = tuple(column for column in self.columns if column in needed)
        return projected(self.child.pruned(set(kept), as_set, context), kept, context)

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        return replace(self, child=self.child.first_rows(count, context))

    def lazy(self) -> Node:
        return replace(self, child=self.child.lazy())


def plan_project(pattern: a.Project, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan the column list of a SELECT."""
    child = planner.plan(pattern.pattern, hints.outer.narrowed(pattern.variables), hints.top)
    return projected(child, pattern.variables, planner.context)


def projected(node: Node, variables: tuple[str, ...], context: PlanningContext) -> Node:
    """The node with exactly these columns, which the sites pick if they can."""
    if node.variables == variables:
        return node
    if isinstance(node, RemoteScan) and context.can_push(node.parts, "Project"):
        return node.with_columns(variables)
    return Project(node, variables)
