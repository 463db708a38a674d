"""BNODE("x") is one node for each solution, across BINDs: tell it which solution it is in.

BIND(BNODE("x") AS ?b)    becomes    BIND(STRUUID() AS ?_0) BIND(BNODE("x", ?_0) AS ?b)
"""

from federator.planner.context import Names, PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import BLANK_PREFIX, literal

_SOLUTION_ID = a.Call("CONCAT", (a.Call("STRUUID", ()), literal(BLANK_PREFIX)))


def identify_solutions(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Give each BNODE with a name, in a BIND, a second argument that is unique to the solution."""

    def rewrite(part: a.Pattern) -> a.Pattern:
        if not isinstance(part, a.Extend):
            return part
        if not any(map(_is_named, scope.subexpressions(part.expression))):
            return part
        inner, solution = _with_id(part.pattern, context.names)

        def with_solution(each: a.Expression) -> a.Expression:
            if isinstance(each, a.Call) and _is_named(each):
                return a.Call(each.name, (*each.arguments, solution))
            return each

        return a.Extend(
            inner, part.variable, scope.rewrite_expression(part.expression, with_solution)
        )

    return scope.rewrite_everywhere(pattern, rewrite)


def _is_named(call: a.Expression) -> bool:
    return isinstance(call, a.Call) and call.name == "BNODE" and len(call.arguments) == 1


def _with_id(pattern: a.Pattern, names: Names) -> tuple[a.Pattern, str]:
    below = pattern
    while isinstance(below, a.Extend):
        if below.expression == _SOLUTION_ID:
            return pattern, below.variable
        below = below.pattern
    variable = names.fresh()
    return a.Extend(pattern, variable, _SOLUTION_ID), variable
