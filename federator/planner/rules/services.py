"""Refuse a SERVICE that may not be called. The pattern stays as it is."""

from federator.errors import QueryRefused
from federator.planner.context import PlanningContext
from federator.planner.rules.functions import refuse_if_it_runs_code
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable


def check_services(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Raise QueryRefused for an endpoint that is not allowed, or a call that would run code."""
    for part in scope.walk(pattern):
        if isinstance(part, a.Service):
            _check(part, context)
    return pattern


def _check(service: a.Service, context: PlanningContext) -> None:
    for part in scope.walk(service):
        if isinstance(part, a.Service):
            if is_variable(part.endpoint):
                raise QueryRefused("SERVICE needs an IRI, not a variable")
            if not context.allows_service(part.endpoint[1:-1]):
                raise QueryRefused(f"SERVICE {part.endpoint} is not on this endpoint's allow-list")
        if isinstance(part, a.Bgp):
            for _, predicate, _ in part.triples:
                refuse_if_it_runs_code(predicate)
        for expression in scope.expressions(part):
            for call in scope.subexpressions(expression):
                if isinstance(call, a.Call):
                    refuse_if_it_runs_code(call.name)
