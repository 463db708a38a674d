"""DISTINCT: on each site, and again in the federator if two sites can send the same row."""

from dataclasses import dataclass

from federator.planner.context import PlanningContext
from federator.planner.physical.broadcast import finished_on_sites
from federator.planner.physical.dictionary_scan import DictionaryScan, counted_triple
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.project import projected
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.sort import sorted_locally, sorted_on_sites
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class Distinct(Unary):
    """The first occurrence of each of the child's rows."""

    def label(self) -> tuple[str, str]:
        return "distinct", ""

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return Distinct(self.child.pruned(set(self.child.variables), True, context))

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        if _is_distinct_per_site(self.child):
            return Distinct(self.child.first_rows(count, context))
        return self.lazy()

    def lazy(self) -> Node:
        return Distinct(self.child.lazy())


def plan_distinct(pattern: a.Distinct, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a DISTINCT. If its ORDER BY uses only projected variables, sorting comes after it."""
    match pattern.pattern:
        case a.Project(a.OrderBy(inner, keys), variables) if all(
            scope.expression_variables(key.expression) <= set(variables) for key in keys
        ):
            rows = planner.plan(inner)
        case a.Project(inner, variables) if not isinstance(inner, a.OrderBy | a.Slice):
            rows, keys = planner.plan(inner, hints.outer.narrowed(variables)), ()
        case _:
            return _distinct(planner.plan(pattern.pattern, hints.outer), planner.context)

    def finish(node: Node) -> Node:
        unique = _distinct_values(node, variables, planner.context)
        return _sorted(unique, keys, hints.top, planner) if keys else unique

    if hints.top is not None and not keys:  # a join that stops early does better
        return finish(rows)
    return finished_on_sites(rows, set(variables), finish, planner)


def _sorted(
    unique: Node, keys: tuple[a.SortKey, ...], top: int | None, planner: PhysicalPlanner
) -> Node:
    context = planner.context
    if isinstance(unique, Distinct) and _is_distinct_per_site(unique.child):
        best, done = sorted_on_sites(unique.child, keys, top, context)
        node: Node = Distinct(best)
    else:
        node, done = sorted_on_sites(unique, keys, top, context)
    node = node if done else sorted_locally(node, keys, top, planner)
    return projected(node, unique.variables, context)


def _distinct_values(node: Node, variables: tuple[str, ...], context: PlanningContext) -> Node:
    """The dictionary lists the predicates and the classes."""
    values = _distinct(projected(node, variables, context), context)
    triple = counted_triple(node, variables, context) if variables else None
    return DictionaryScan(values, triple, variables, None) if triple else values


def _is_distinct_per_site(node: Node) -> bool:
    return isinstance(node, RemoteScan) and all(
        isinstance(part, a.Distinct) for part in node.parts.values()
    )


def _distinct(node: Node, context: PlanningContext) -> Node:
    if not isinstance(node, RemoteScan) or not context.can_push(node.parts, "Distinct"):
        return Distinct(node)
    pushed = node.distinct_per_site()
    return pushed if pushed.is_whole or pushed.partition_key else Distinct(pushed)
