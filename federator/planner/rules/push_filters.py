"""Move each condition down to where its variables are bound, and so towards the sites.

    ?s :p ?o OPTIONAL { ?s :q ?z } FILTER(?o > 1)
becomes
    { ?s :p ?o FILTER(?o > 1) } OPTIONAL { ?s :q ?z }
"""

from msgspec.structs import replace

from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope


def push_filters(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Move every condition in the pattern as far down as keeps its meaning."""
    return _push(pattern, [])


def _push(pattern: a.Pattern, conditions: list[a.Expression]) -> a.Pattern:
    match pattern:
        case a.Filter(inner, condition):
            parts = scope.conjuncts(condition)
            fixed = [part for part in parts if scope.is_volatile(part)]
            moving = [part for part in parts if not scope.is_volatile(part)]
            return scope.filtered(_push(inner, conditions + moving), fixed)
        case a.Union(branches):
            return a.Union(tuple([_push(branch, conditions) for branch in branches]))
        case a.Join(operands):
            pushed, staying = [], conditions
            for operand in operands:
                down, _ = _split(conditions, operand, pattern)
                pushed.append(_push(operand, down))
                staying = [condition for condition in staying if condition not in down]
            return scope.filtered(a.Join(tuple(pushed)), staying)
        case a.LeftJoin(left, right, condition):
            down, staying = _split(conditions, left, pattern)
            parts = scope.conjuncts(condition) if condition else []
            inside, between = _split(parts, right, pattern)
            test = scope.all_of(between) if between else None
            return scope.filtered(
                a.LeftJoin(_push(left, down), _push(right, inside), test), staying
            )
        case a.Minus(left, right):
            return a.Minus(_push(left, conditions), _push(right, []))
        case a.Lateral(left, right):
            down, staying = _split(conditions, left, pattern)
            return scope.filtered(a.Lateral(_push(left, down), _push(right, [])), staying)
        case a.Extend(inner) | a.Distinct(inner) | a.PropertyFunction(inner):
            down, staying = _split(conditions, inner, pattern)
            return scope.filtered(replace(pattern, pattern=_push(inner, down)), staying)
        case a.Project(inner, visible) | a.Group(inner, visible) if visible:
            down = [c for c in conditions if scope.expression_variables(c).issubset(visible)]
            staying = [condition for condition in conditions if condition not in down]
            return scope.filtered(replace(pattern, pattern=_push(inner, down)), staying)
        case a.Graph(inner, name):
            # EXISTS would be matched in another graph there.
            down = [
                condition
                for condition in conditions
                if not scope.has_exists(condition)
                and name not in scope.expression_variables(condition)
            ]
            staying = [condition for condition in conditions if condition not in down]
            return scope.filtered(a.Graph(_push(inner, down), name), staying)
        case a.Service():
            return scope.filtered(pattern, conditions)
    return scope.filtered(scope.map_children(pattern, lambda child: _push(child, [])), conditions)


def _split(
    conditions: list[a.Expression], part: a.Pattern, whole: a.Pattern
) -> tuple[list[a.Expression], list[a.Expression]]:
    """The conditions that see the same values in the part as in the whole, and the others."""
    if not conditions:
        return [], []
    bound, visible = scope.certain(part), set(scope.in_scope(whole))
    inside: list[a.Expression] = []
    outside: list[a.Expression] = []
    for condition in conditions:
        used = scope.expression_variables(condition) & visible
        fits = used and used <= bound and not scope.is_volatile(condition)
        (inside if fits else outside).append(condition)
    return inside, outside
