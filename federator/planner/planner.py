"""From a parsed query to its plan."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from federator.errors import QueryRefused
from federator.planner import plan
from federator.planner.context import Context, GraphScope, Names
from federator.planner.cost.estimates import Statistics
from federator.planner.physical import modifiers
from federator.planner.physical.planner import Placer
from federator.planner.physical.pruning import prune
from federator.planner.rules.blank_nodes import blank_variables, hide_stored_form
from federator.planner.rules.functions import LOCAL_FUNCTIONS, refuse_if_it_runs_code, standard_call
from federator.planner.rules.paths import expand_path
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable


class PlanOptions(NamedTuple):
    union_default_graph: bool = False
    allows_service: Callable[[str], bool] = lambda _: False
    optimise: bool = True
    most_graph_plans: int = 20_000


class QueryPlan(NamedTuple):
    query: a.Query
    root: plan.Node
    description: plan.Node | None = None  # DESCRIBE: subject, predicate and object of every triple
    # For a plan shared by shape: this query's constant for each one it was planned with.
    constants: Mapping[str, str] = MappingProxyType({})


def plan_query(query: a.Query, statistics: Statistics, options: PlanOptions) -> QueryPlan:
    default, named = _dataset(query.dataset, statistics, options)
    taken = scope.mentioned(query.pattern) | {*query.variables, *query.described}
    taken.update(term for triple in query.template for term in triple)
    # A site would resolve IRI("relative") against its own base.
    local = LOCAL_FUNCTIONS | {"IRI"} if query.base else LOCAL_FUNCTIONS
    context = Context(
        statistics,
        Names(taken),
        named,
        options.optimise,
        local,
        most_graph_plans=options.most_graph_plans,
    )
    placer = Placer(default, context)
    pattern = _prepared(query.pattern, context, options)

    if query.form == "SELECT":
        columns = query.variables
    else:
        used = (*query.described, *(term for triple in query.template for term in triple))
        columns = scope.variables_in(used)
    if query.form == "ASK":
        pattern = a.Slice(a.Project(pattern, ()), 0, 1)
    # Each solution of a CONSTRUCT gets blank nodes of its own, so then its repeats count.
    as_set = query.form != "SELECT" and not any(t[:2] == "_:" for t in sum(query.template, ()))
    root = prune(placer.rewrite_and_place(pattern), set(columns), as_set, context)
    root = modifiers.project(root, columns, context)
    if query.form != "DESCRIBE":
        return QueryPlan(query, root)
    triple = (context.names.fresh(), context.names.fresh(), context.names.fresh())
    return QueryPlan(
        query, root, modifiers.project(placer.place(a.Bgp((triple,))), triple, context)
    )


def _dataset(
    dataset: a.Dataset | None, statistics: Statistics, options: PlanOptions
) -> tuple[GraphScope, tuple[str, ...]]:
    """FROM only ever names graphs that were loaded: any other is empty, and is not fetched."""
    stored = statistics.dictionary.named_graphs
    if dataset is None:
        return GraphScope(True, tuple(stored) if options.union_default_graph else ()), tuple(stored)
    default, named = (
        tuple(name for name in dict.fromkeys(names) if name in stored)
        for names in (dataset.default, dataset.named)
    )
    return GraphScope(False, default), named


def _prepared(pattern: a.Pattern, context: Context, options: PlanOptions) -> a.Pattern:
    """The rewrites that every query needs in order to be right and safe."""

    def standardise(part: a.Pattern) -> a.Pattern:
        match part:
            case a.PathPattern(subject, path, object_):
                return expand_path(subject, path, object_, context.names)
            case a.Service():
                _check_service(part, options)
        return scope.map_expressions(part, lambda e: scope.rewrite_expression(e, standard_call))

    def keep_scope(part: a.Pattern) -> a.Pattern:
        """COUNT(DISTINCT *) must not see the variables that planning adds."""
        if isinstance(part, a.Group) and any(
            x.distinct and not x.argument for _, x in part.aggregates
        ):
            return scope.map_children(part, lambda inner: a.Project(inner, scope.in_scope(inner)))
        return part

    if any(isinstance(part, a.Group) for part in scope.walk(pattern)):
        pattern = scope.rewrite_everywhere(pattern, keep_scope)
    pattern = scope.rewrite_everywhere(pattern, standardise)
    context.blank_variables = blank_variables(pattern, context.statistics)
    return scope.rewrite_everywhere(pattern, lambda part: hide_stored_form(part, context))


def _check_service(service: a.Service, options: PlanOptions) -> None:
    for part in scope.walk(service):
        if isinstance(part, a.Service):
            if is_variable(part.endpoint):
                raise QueryRefused("SERVICE needs an IRI, not a variable")
            if not options.allows_service(part.endpoint[1:-1]):
                raise QueryRefused(f"SERVICE {part.endpoint} is not on this endpoint's allow-list")
        if isinstance(part, a.Bgp):
            for _, predicate, _ in part.triples:
                refuse_if_it_runs_code(predicate)
        for expression in scope.expressions(part):
            for call in scope.subexpressions(expression):
                if isinstance(call, a.Call):
                    refuse_if_it_runs_code(call.name)
