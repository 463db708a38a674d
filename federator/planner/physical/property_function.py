"""Jena's property functions, which the federator calls for each row of their input."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import REQUEST_COST, Estimate
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.project import projected
from federator.planner.physical.values import Values, is_empty
from federator.planner.rules.containers import CONTAINER_TYPES, container_members
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import RDF_FIRST, RDF_NIL, RDF_REST, RDFS_MEMBER

_SOLUTIONS_PER_CALL = 3


@dataclass(eq=False)
class PropertyFunction(Unary):
    """Each row of the child, with every way in which the function binds its arguments."""

    name: str
    arguments: tuple[str, ...]  # the subject, and then the objects
    reads: dict[str, Node]  # what the function looks up in the graph: see `_reads`

    def derive(self) -> None:
        self.variables = scope.variables_in((*self.variables, *self.arguments))
        self.certain = self.certain.union(scope.variables_in(self.arguments))
        rows = self.estimate.rows * _SOLUTIONS_PER_CALL
        self.estimate = Estimate(
            rows, {v: self.estimate.distinct.get(v, rows) for v in self.variables}
        )
        self.cost += rows + REQUEST_COST * len(self.reads)

    def label(self) -> tuple[str, str]:
        subject, *objects = self.arguments
        return "property function", f"{subject} {self.name} {' '.join(objects)}"

    def inputs(self) -> Iterator[Node]:
        yield self.child
        yield from self.reads.values()

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return replace(self, child=self.child.pruned(needed | {*self.arguments}, as_set, context))

    def lazy(self) -> Node:
        return replace(self, child=self.child.lazy())


def plan_property_function(
    pattern: a.PropertyFunction, planner: PhysicalPlanner, hints: Hints
) -> Node:
    """Plan a call of a property function."""
    child = planner.plan(pattern.pattern, hints.outer)
    if is_empty(child):
        return Values(scope.in_scope(pattern))
    arguments = (pattern.subject, *pattern.objects)
    return PropertyFunction(child, pattern.name, arguments, _reads(pattern.name, planner))


def _reads(name: str, planner: PhysicalPlanner) -> dict[str, Node]:
    subject, link, member = (planner.context.names.fresh() for _ in range(3))

    def planned(pattern: a.Pattern, *columns: str) -> Node:
        node = planner.plan(pattern, Estimate(1.0, {subject: 1.0}))
        return projected(node, columns, planner.context)

    def triple(s: str, p: str, o: str) -> a.Bgp:
        return a.Bgp(((s, p, o),))

    reads = {}
    if name.startswith("list:"):
        cells = a.LeftJoin(triple(subject, RDF_REST, link), triple(subject, RDF_FIRST, member))
        reads["cells"] = planned(cells, subject, link, member)
    if name == "list:length":
        as_object = a.Filter(triple(member, link, RDF_NIL), a.Call("!=", (link, RDF_REST)))
        uses = a.Union((as_object, triple(RDF_NIL, link, member)))
        reads["empty list"] = planned(a.Slice(uses, 0, 1))
    if types := CONTAINER_TYPES.get(name):
        numbered = container_members(subject, link, member, types)
        reads["numbered"] = planned(numbered, subject, member, link)
    if name == "rdfs:member":
        reads["stated"] = planned(triple(subject, RDFS_MEMBER, member), subject, member)
    return reads
