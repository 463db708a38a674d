"""Write a filter on a block of VALUES where its variables are first bound.

    VALUES ?most { 3 } ?o :days ?d ; :price ?p FILTER(?d < ?most)

becomes

    { VALUES ?most { 3 } ?o :days ?d FILTER(?d < ?most) } ?o :price ?p

Jena moves a filter up a basic graph pattern only if that pattern binds all its variables.
"""

from itertools import groupby

from federator.planner.pushdown.bindings import is_leaf, quads_of
from federator.sparql import algebra as a
from federator.sparql import scope

_MOST_TRIPLES = 16  # each may nest the text one level deeper


def with_early_filters(pattern: a.Pattern) -> a.Pattern:
    """The same pattern, whose triple patterns are in order already."""
    if not isinstance(pattern, a.Filter):
        return scope.map_children(pattern, with_early_filters)
    body, conditions = scope.unfiltered(pattern)
    match body:
        case a.Join((a.Values() as block, *leaves)) if all(map(is_leaf, leaves)):
            quads = [quad for leaf in leaves for quad in quads_of(leaf)]
            if len(quads) <= _MOST_TRIPLES and all(map(quads_of, leaves)):
                return _interleaved(block, quads, conditions) or pattern
    return scope.map_children(pattern, with_early_filters)


def _interleaved(
    block: a.Values, quads: list[tuple[str, a.Triple]], conditions: list[a.Expression]
) -> a.Pattern | None:
    """None if no condition needs moving."""
    if any(scope.is_volatile(each) or scope.has_exists(each) for each in conditions):
        return None
    matched = {term for _, triple in quads for term in triple}
    bound, start = set(scope.certain(block)), 0
    joined: a.Pattern = block
    for end, (_, triple) in enumerate(quads[:-1], 1):
        bound.update(triple)
        ready = [each for each in conditions if scope.expression_variables(each) <= bound]
        if any(scope.expression_variables(each) - matched for each in ready):
            joined = scope.filtered(_followed_by(joined, quads[start:end]), ready)
            conditions, start = [each for each in conditions if each not in ready], end
    return scope.filtered(_followed_by(joined, quads[start:]), conditions) if start else None


def _followed_by(first: a.Pattern, quads: list[tuple[str, a.Triple]]) -> a.Pattern:
    parts = [first]
    for graph, run in groupby(quads, key=lambda quad: quad[0]):
        leaf = a.Bgp(tuple(triple for _, triple in run))
        parts.append(a.Graph(leaf, graph) if graph else leaf)
    return a.Join(tuple(parts))
