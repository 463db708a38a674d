"""Property paths as joins and unions of triple patterns. Only repetitions remain paths.

?a :p/^:q ?b    becomes    ?a :p ?_0 . ?b :q ?_0
"""

from federator.planner.context import Names, PlanningContext
from federator.planner.rules.containers import CONTAINER_MEMBER, numbered_members
from federator.planner.rules.merge_patterns import flattened
from federator.sparql import algebra as a
from federator.sparql import scope

_MOST_JOINED_STEPS = 8  # `p{n}` is a join up to here, and is walked beyond


def expand_paths(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Expand every path in the pattern."""

    def expand(part: a.Pattern) -> a.Pattern:
        if not isinstance(part, a.PathPattern):
            return part
        return expand_path(part.subject, part.path, part.object, context.names)

    if not any(isinstance(part, a.PathPattern) for part in scope.walk(pattern)):
        return pattern
    return scope.rewrite_everywhere(pattern, expand)


def expand_path(subject: str, path: a.Path, object_: str, names: Names) -> a.Pattern:
    """The pattern that matches where the path connects these two terms."""
    match path:
        case a.Inverse(inner):
            return expand_path(object_, inner, subject, names)
        case a.Sequence(steps):
            stops = [subject, *[names.fresh() for _ in steps[1:]], object_]
            return flattened(
                a.Join,
                [expand_path(stops[i], step, stops[i + 1], names) for i, step in enumerate(steps)],
            )
        case a.Alternative(options):
            return flattened(
                a.Union, [expand_path(subject, each, object_, names) for each in options]
            )
        case a.NegatedSet(predicates):
            predicate = names.fresh()
            any_edge = a.Bgp(((subject, predicate, object_),))
            return a.Filter(any_edge, a.Call("NOT IN", (predicate, *predicates)))
        case a.Repeat(a.Repeat(inner, inner_modifier), modifier):
            merged = modifier if modifier == inner_modifier else "*"
            return expand_path(subject, a.Repeat(inner, merged), object_, names)
        case a.Repeat(a.Inverse(inner), modifier):
            return expand_path(object_, a.Repeat(inner, modifier), subject, names)
        case a.Counted(str(step), least, most) if least == most and 0 < least <= _MOST_JOINED_STEPS:
            return expand_path(subject, a.Sequence((step,) * least), object_, names)
        case a.Counted(inner, least, None) if least:
            parts = (a.Counted(inner, least, least), a.Counted(inner, 0, None))
            return expand_path(subject, a.Sequence(parts), object_, names)
        case a.Repeat() | a.Counted():
            return a.PathPattern(subject, path, object_)
    if path == CONTAINER_MEMBER:
        return numbered_members(subject, names.fresh(), object_)
    return a.Bgp(((subject, path, object_),))


def may_be_empty(path: a.Path) -> bool:
    """Whether it matches a path of length zero."""
    match path:
        case a.Repeat(inner, modifier):
            return modifier != "+" or may_be_empty(inner)
        case a.Counted(inner, least):
            return not least or may_be_empty(inner)
        case a.Inverse(inner):
            return may_be_empty(inner)
        case a.Sequence(steps):
            return all(may_be_empty(step) for step in steps)
        case a.Alternative(options):
            return any(may_be_empty(option) for option in options)
    return False
