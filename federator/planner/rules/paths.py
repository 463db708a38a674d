"""Property paths as joins and unions of triple patterns. Only `*`, `+` and `?` remain paths.

?a :p/^:q ?b    becomes    ?a :p ?_0 . ?b :q ?_0
"""

from federator.planner.context import Names
from federator.sparql import algebra as a


def expand_path(subject: str, path: a.Path, object_: str, names: Names) -> a.Pattern:
    match path:
        case a.Inverse(inner):
            return expand_path(object_, inner, subject, names)
        case a.Sequence(steps):
            stops = [subject, *[names.fresh() for _ in steps[1:]], object_]
            return a.Join(
                tuple(
                    expand_path(stops[i], step, stops[i + 1], names) for i, step in enumerate(steps)
                )
            )
        case a.Alternative(options):
            return a.Union(tuple(expand_path(subject, each, object_, names) for each in options))
        case a.NegatedSet(predicates):
            predicate = names.fresh()
            any_edge = a.Bgp(((subject, predicate, object_),))
            return a.Filter(any_edge, a.Call("NOT IN", (predicate, *predicates)))
        case a.Repeat(a.Repeat(inner, inner_modifier), modifier):
            merged = modifier if modifier == inner_modifier else "*"
            return expand_path(subject, a.Repeat(inner, merged), object_, names)
        case a.Repeat(a.Inverse(inner), modifier):
            return expand_path(object_, a.Repeat(inner, modifier), subject, names)
        case a.Repeat():
            return a.PathPattern(subject, path, object_)
    return a.Bgp(((subject, path, object_),))


def may_be_empty(path: a.Path) -> bool:
    """Whether it matches a path of length zero."""
    match path:
        case a.Repeat(inner, modifier):
            return modifier != "+" or may_be_empty(inner)
        case a.Inverse(inner):
            return may_be_empty(inner)
        case a.Sequence(steps):
            return all(may_be_empty(step) for step in steps)
        case a.Alternative(options):
            return any(may_be_empty(option) for option in options)
    return False
