"""GRAPH: its pattern is planned in another graph scope."""

from dataclasses import dataclass, replace

from federator.planner.context import GraphScope, PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.dataset import jena_scope
from federator.planner.physical.extend import extended
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.project import projected
from federator.planner.physical.scans import user_graph_name
from federator.planner.physical.union import united
from federator.planner.physical.values import Values
from federator.planner.rules.correlation import binds_graph_everywhere
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable


@dataclass(eq=False)
class GraphName(Unary):
    """Binds the user's name for a graph, and turns bindings of it into its name on the sites."""

    variable: str
    on_site: str
    graphs: int

    def derive(self) -> None:
        self.variables += (self.variable,)
        self.certain |= {self.variable}
        if self.on_site in self.bindable:
            self.bindable |= {self.variable}
        distinct = {**self.estimate.distinct, self.variable: float(self.graphs)}
        self.estimate = Estimate(self.estimate.rows, distinct)

    def label(self) -> tuple[str, str]:
        return "graph name", self.variable

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return replace(self, child=self.child.pruned(needed | {self.on_site}, as_set, context))


def plan_graph(pattern: a.Graph, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a GRAPH: for all named graphs at once where that is the same, else once for each."""
    context, inner, name, outer = planner.context, pattern.pattern, pattern.name, hints.outer
    if not is_variable(name):
        if name in context.visible_graphs:
            return planner.within(GraphScope(False, (name,))).plan(inner, outer)
        if context.jena and (graphs := jena_scope(pattern, context.dataset)):
            return planner.within(graphs).plan(inner, outer)
        return Values(scope.in_scope(inner))
    if binds_graph_everywhere(inner) and name not in scope.mentioned(inner):
        on_site = context.names.fresh()
        node = planner.within(GraphScope(False, context.named_graphs, on_site)).plan(inner, outer)
        if name in outer.distinct and on_site in node.certain:
            node = GraphName(node, name, on_site, len(context.named_graphs))
        else:
            node = extended(node, name, user_graph_name(on_site, context), planner)
        return projected(node, scope.in_scope(pattern), context)
    names = context.named_graphs + context.dataset.empty
    context.count_graph_plans(len(names))
    each_graph = [
        planner.plan(a.Join((a.Graph(inner, graph), a.Values((name,), ((graph,),)))), outer)
        for graph in names
    ]
    return united(each_graph, context)
