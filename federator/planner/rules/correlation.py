"""EXISTS and LATERAL put a row's values into a pattern. Mostly a join does the same, faster."""

from msgspec.structs import replace

from federator.sparql import algebra as a
from federator.sparql import scope

_ROW_BY_ROW = (
    *(a.Bgp, a.PathPattern, a.Values, a.Join, a.LeftJoin, a.Union),
    *(a.Filter, a.Extend, a.Graph, a.Lateral, a.PropertyFunction),
)


def join_is_substitution(pattern: a.Pattern, outer: frozenset[str]) -> bool:
    """Whether the pattern never depends on an outer variable except by binding it itself."""

    def sees_only_own(used: set[str], own: a.Pattern) -> bool:
        return used & outer <= scope.certain(own)

    match pattern:
        case a.Filter(inner, expression) | a.Extend(inner, _, expression):
            safe = sees_only_own(scope.expression_variables(expression), inner)
        case a.PropertyFunction(inner, _, subject, objects):
            safe = sees_only_own({subject, *objects}, inner)
        case a.LeftJoin(left) | a.Minus(left) | a.Lateral(left):
            rest = replace(pattern, left=a.Bgp())
            safe = sees_only_own(scope.mentioned(rest), left)
        case a.Project(inner, variables):
            return join_is_substitution(inner, outer.intersection(variables))
        case a.Slice(inner) | a.Group(inner):
            safe = outer.isdisjoint(scope.in_scope(pattern))
        case _:
            safe = True
    return safe and all(join_is_substitution(child, outer) for child in scope.children(pattern))


def substitute(pattern: a.Pattern, row: dict[str, str]) -> a.Pattern:
    """Join the row's values into every leaf. A subquery sees only those it projects."""
    return substitute_rows(pattern, a.Values(tuple(row), (tuple(row.values()),)))


def substitute_rows(pattern: a.Pattern, values: a.Values) -> a.Pattern:
    """`substitute` for several rows at once, which needs a pattern that `keeps_rows_apart`."""
    if not values.variables:
        return pattern

    def joined(part: a.Pattern) -> a.Pattern:
        is_subquery = isinstance(part, a.Slice | a.Distinct | a.Project | a.Group)
        part = inside(part)
        if is_subquery and not scope.certain(part).issuperset(values.variables):
            return a.Join((values, part))
        return part

    def inside(part: a.Pattern) -> a.Pattern:
        match part:
            case a.Bgp() | a.PathPattern() | a.Values() | a.Service():
                return a.Join((values, part))
            case a.Slice() | a.Distinct():  # no join may come between these and their ORDER BY
                return scope.map_children(part, inside)
            case a.Project(inner, visible) | a.Group(inner, visible):
                row = zip(values.variables, values.rows[0], strict=True)
                seen = {variable: term for variable, term in row if variable in visible}
                return replace(part, pattern=substitute(inner, seen))
            case a.Extend(inner, variable, expression) if variable in values.variables:
                agrees = a.Call("SAMETERM", (variable, a.Call("COALESCE", (expression, variable))))
                return a.Filter(joined(inner), agrees)
            case a.Minus(left, right):
                return a.Minus(joined(left), a.Project(joined(right), scope.in_scope(right)))
        return scope.map_children(part, joined)

    return inside(pattern)


def keeps_rows_apart(pattern: a.Pattern) -> bool:
    """Whether the solutions for one substituted row are not affected by those for another."""
    return isinstance(pattern, _ROW_BY_ROW) and all(map(keeps_rows_apart, scope.children(pattern)))


def has_volatile(pattern: a.Pattern) -> bool:
    """Whether two evaluations of some expression in the pattern may differ."""
    return any(
        scope.is_volatile(e) for part in scope.walk(pattern) for e in scope.expressions(part)
    )


def binds_graph_everywhere(pattern: a.Pattern) -> bool:
    """Whether `GRAPH ?g { pattern }` is the same as putting each triple pattern in `GRAPH ?g`."""
    match pattern:
        case a.Bgp(triples):
            return bool(triples)
        case a.Join(parts):
            matched = [part for part in parts if not isinstance(part, a.Values)]
            return bool(matched) and all(binds_graph_everywhere(part) for part in matched)
        case a.Union() | a.LeftJoin() | a.Filter() | a.Extend():
            plain = not any(scope.has_exists(each) for each in scope.expressions(pattern))
            return plain and all(binds_graph_everywhere(part) for part in scope.children(pattern))
    return False
