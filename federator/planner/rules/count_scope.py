"""Keep the variables that later rules add out of COUNT(DISTINCT *).

    SELECT (COUNT(DISTINCT *) AS ?n) { ?a :p/:q ?b }
becomes
    SELECT (COUNT(DISTINCT *) AS ?n) { SELECT ?a ?b { ?a :p/:q ?b } }
"""

from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope


def fix_count_scope(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Project the input of every COUNT(DISTINCT *) onto the variables that it has now."""
    if not any(map(_counts_distinct_rows, scope.walk(pattern))):
        return pattern

    def fix(part: a.Pattern) -> a.Pattern:
        if not _counts_distinct_rows(part):
            return part
        return scope.map_children(part, lambda inner: a.Project(inner, scope.in_scope(inner)))

    return scope.rewrite_everywhere(pattern, fix)


def _counts_distinct_rows(part: a.Pattern) -> bool:
    return isinstance(part, a.Group) and any(
        each.distinct and not each.argument for _, each in part.aggregates
    )
