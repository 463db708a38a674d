"""LATERAL only where a pattern needs the values of what precedes it, and a join everywhere else.

    ?s :p ?o LATERAL { ?o :q ?z }                   becomes    ?s :p ?o . ?o :q ?z
    ?s :steps ?l OPTIONAL { ?l list:member ?m }     becomes
    ?s :steps ?l LATERAL { OPTIONAL { ?l list:member ?m } }

The second is as in Jena, where a property function sees the bindings of the enclosing groups.
"""

from federator.planner.context import PlanningContext
from federator.planner.rules.correlation import has_volatile, join_is_substitution
from federator.planner.rules.merge_patterns import flattened
from federator.sparql import algebra as a
from federator.sparql import scope


def place_laterals(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Apply both rewrites throughout the pattern."""
    if not any(isinstance(part, a.Lateral | a.PropertyFunction) for part in scope.walk(pattern)):
        return pattern
    return scope.rewrite_everywhere(pattern, _placed)


def _placed(pattern: a.Pattern) -> a.Pattern:
    match pattern:
        case a.Lateral(left, right):
            outer = frozenset(scope.in_scope(left))
            if join_is_substitution(right, outer) and not has_volatile(right):
                return flattened(a.Join, [left, right])
        case a.LeftJoin(left, right, condition) if _calls_with(right, [left]):
            return a.Lateral(left, a.LeftJoin(a.Bgp(), right, condition))
        case a.Join(parts):
            before: list[a.Pattern] = []
            for part in parts:
                if _calls_with(part, before):
                    before = [a.Lateral(flattened(a.Join, before), part)]
                else:
                    before.append(part)
            return flattened(a.Join, before)
    return pattern


def _calls_with(pattern: a.Pattern, before: list[a.Pattern]) -> bool:
    """Whether a property function in the pattern takes a value from what is before it."""
    wanted = {
        term
        for part in scope.walk(pattern)
        if isinstance(part, a.PropertyFunction)
        for term in {part.subject, *part.objects} - scope.certain(part.pattern)
    }
    if not wanted:
        return False
    wanted.intersection_update(scope.in_scope(pattern))
    return any(not wanted.isdisjoint(scope.in_scope(each)) for each in before)
