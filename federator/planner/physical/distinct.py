"""DISTINCT: on each site, and again in the federator if two sites can send the same row."""

from dataclasses import dataclass

from federator.planner.context import PlanningContext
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
    context = planner.context
    match pattern.pattern:
        case a.Project(a.OrderBy(inner, keys), variables) if all(
            scope.expression_variables(key.expression) <= set(variables) for key in keys
        ):
            rows = planner.plan(inner)
            node = projected(rows, variables, context)
            is_one = len(variables) == 1
            unique = (
                _distinct_values(rows, variables[0], context)
                if is_one
                else _distinct(node, context)
            )
            if isinstance(unique, Distinct) and _is_distinct_per_site(unique.child):
                best, done = sorted_on_sites(unique.child, keys, hints.top, context)
                node = Distinct(best)
            else:
                node, done = sorted_on_sites(unique, keys, hints.top, context)
            node = node if done else sorted_locally(node, keys, hints.top, planner)
            return projected(node, variables, context)
        case a.Project(a.Bgp((_,)) as inner, (variable,)):
            return _distinct_values(planner.plan(inner), variable, context)
    return _distinct(planner.plan(pattern.pattern, hints.outer), context)


def _distinct_values(node: Node, variable: str, context: PlanningContext) -> Node:
    """The dictionary lists the predicates and the classes."""
    values = _distinct(projected(node, (variable,), context), context)
    triple = counted_triple(node, (variable,), context)
    return DictionaryScan(values, triple, (variable,), None) if triple else values


def _is_distinct_per_site(node: Node) -> bool:
    return isinstance(node, RemoteScan) and all(
        isinstance(part, a.Distinct) for part in node.parts.values()
    )


def _distinct(node: Node, context: PlanningContext) -> Node:
    if not isinstance(node, RemoteScan) or not context.can_push(node.parts, "Distinct"):
        return Distinct(node)
    pushed = node.distinct_per_site()
    return pushed if pushed.is_whole or pushed.partition_key else Distinct(pushed)
