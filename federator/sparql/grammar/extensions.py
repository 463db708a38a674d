"""Jena's LET, SEMIJOIN and ANTIJOIN, written with the standard's operators."""

from collections.abc import Callable

from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import FALSE

# Substituting a row into these gives what joining with it gives.
_PLAIN = (a.Bgp, a.PathPattern, a.Join, a.Union, a.Graph, a.Values)


def reassigned(
    pattern: a.Pattern, variable: str, expression: a.Expression, hidden: Callable[[], str]
) -> a.Pattern:
    """`LET (variable := expression)`, where the pattern may already bind the variable.

    A solution that binds it to another value is dropped. An error changes nothing.
    """
    new = hidden()
    agrees = a.Call("COALESCE", (a.Call("=", (variable, new)), FALSE))
    unbound = [a.Call("!", (a.Call("BOUND", (each,)),)) for each in (variable, new)]
    kept = a.Filter(a.Extend(pattern, new, expression), a.Call("||", (*unbound, agrees)))
    if variable in scope.certain(pattern):
        return kept
    merged = hidden()
    others = tuple(each for each in scope.in_scope(pattern) if each != variable)
    either = a.Extend(kept, merged, a.Call("COALESCE", (variable, new)))
    return a.Extend(a.Project(either, (*others, merged)), variable, merged)


def has_compatible(pattern: a.Pattern, hidden: Callable[[], str]) -> a.Exists:
    """The test of SEMIJOIN: whether the pattern, evaluated alone, has a compatible solution."""
    if all(isinstance(part, _PLAIN) for part in scope.walk(pattern)):
        return a.Exists(pattern)
    # Under other names, the variables are out of reach of the values that EXISTS substitutes.
    aliases = {variable: hidden() for variable in scope.in_scope(pattern)}
    for variable, alias in aliases.items():
        pattern = a.Extend(pattern, alias, variable)
    pattern = a.Project(pattern, tuple(aliases.values()))
    for variable, alias in aliases.items():
        pattern = a.Extend(pattern, variable, alias)
    return a.Exists(pattern)
