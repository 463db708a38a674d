"""EXISTS puts the current row's values into its pattern. Mostly a join does the same, faster."""

from msgspec.structs import replace

from federator.sparql import algebra as a
from federator.sparql import scope


def join_is_substitution(pattern: a.Pattern, outer: frozenset[str]) -> bool:
    """Whether the pattern never depends on an outer variable except by binding it itself."""

    def sees_only_own(used: set[str], own: a.Pattern) -> bool:
        return used & outer <= scope.certain(own)

    match pattern:
        case a.Filter(inner, expression) | a.Extend(inner, _, expression):
            safe = sees_only_own(scope.expression_variables(expression), inner)
        case a.LeftJoin(left) | a.Minus(left):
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
    if not row:
        return pattern
    values = a.Values(tuple(row), (tuple(row.values()),))
    match pattern:
        case a.Bgp() | a.PathPattern() | a.Values() | a.Service():
            return a.Join((values, pattern))
        case a.Project(inner, visible) | a.Group(inner, visible):
            seen = {variable: term for variable, term in row.items() if variable in visible}
            return a.Join((values, replace(pattern, pattern=substitute(inner, seen))))
        case a.Extend(inner, variable, expression) if variable in row:
            agrees = a.Call("SAMETERM", (variable, a.Call("COALESCE", (expression, variable))))
            return a.Filter(substitute(inner, row), agrees)
        case a.Minus(left, right):
            return a.Minus(
                substitute(left, row), a.Project(substitute(right, row), scope.in_scope(right))
            )
    return scope.map_children(pattern, lambda child: substitute(child, row))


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
