"""From a parsed query to its plan."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from federator.planner import rules
from federator.planner.context import MOST_GRAPH_PLANS, Names, PlanningContext
from federator.planner.cost.estimates import Statistics
from federator.planner.dataset import dataset_of
from federator.planner.parameters import Arguments
from federator.planner.physical.node import Node
from federator.planner.physical.planner import PhysicalPlanner
from federator.planner.physical.project import projected
from federator.planner.physical.registry import PLANNERS
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.deadline import NEVER, Deadline, planning_deadline


class PlanOptions(NamedTuple):
    """The settings that a plan depends on."""

    union_default_graph: bool = False
    allows_service: Callable[[str], bool] = lambda _: False
    optimise: bool = True
    most_graph_plans: int = MOST_GRAPH_PLANS
    deadline: Deadline = NEVER


class QueryPlan(NamedTuple):
    """A query, and the operators that yield its solutions."""

    query: a.Query
    root: Node
    description: Node | None = None  # DESCRIBE: subject, predicate, object, graph of every triple
    constants: Arguments = ()  # in a plan that queries share: this one's value for each parameter


def plan_query(query: a.Query, statistics: Statistics, options: PlanOptions) -> QueryPlan:
    """Take a query through the planner's stages, each once."""
    before = planning_deadline.set(options.deadline)
    try:
        return _planned(query, statistics, options)
    finally:
        planning_deadline.reset(before)


def _planned(query: a.Query, statistics: Statistics, options: PlanOptions) -> QueryPlan:
    planner = planner_for(query, statistics, options)
    context, columns = planner.context, _columns(query)

    pattern = rules.normalise(_solutions(query), context)
    if options.optimise:
        pattern = rules.optimise(pattern, context)
    root = planner.plan(pattern)
    if options.optimise:
        root = root.pruned(set(columns), _ignores_duplicates(query), context)

    description = _description(planner) if query.form == "DESCRIBE" else None
    return QueryPlan(query, projected(root, columns, context), description)


def planner_for(query: a.Query, statistics: Statistics, options: PlanOptions) -> PhysicalPlanner:
    """The physical planner for a query's default graph, with a new context."""
    dataset = dataset_of(query, statistics.dictionary.named_graphs, options.union_default_graph)
    taken = scope.mentioned(query.pattern) | {*query.variables, *query.described}
    taken.update(term for triple in query.template for term in triple)
    context = PlanningContext(
        statistics,
        Names(taken),
        dataset,
        options.optimise,
        allows_service=options.allows_service,
        jena=query.jena,
        most_graph_plans=options.most_graph_plans,
    )
    return PhysicalPlanner(PLANNERS, dataset.default, context)


def _solutions(query: a.Query) -> a.Pattern:
    return a.Slice(a.Project(query.pattern, ()), 0, 1) if query.form == "ASK" else query.pattern


def _columns(query: a.Query) -> tuple[str, ...]:
    if query.form == "SELECT":
        return query.variables
    return scope.variables_in((*query.described, *chain(*query.template)))


def _ignores_duplicates(query: a.Query) -> bool:
    """Each solution of a CONSTRUCT gets blank nodes of its own, so then its repeats count."""
    return query.form != "SELECT" and not any(t[:2] == "_:" for t in chain(*query.template))


def _description(planner: PhysicalPlanner) -> Node:
    fresh = planner.context.names.fresh
    subject, predicate, object_, graph = columns = tuple(fresh() for _ in range(4))
    triples: a.Pattern = a.Bgp(((subject, predicate, object_),))
    if planner.context.jena and planner.context.named_graphs:  # Jena looks in every graph
        triples = a.Union((triples, a.Graph(triples, graph)))
    return projected(planner.plan(triples), columns, planner.context)
