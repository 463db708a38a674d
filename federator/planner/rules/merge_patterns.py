"""Flatten joins and unions, and merge triple patterns so that fragments can cover more of them.

{ ?a :p ?b } { ?b :q ?c }    becomes    ?a :p ?b . ?b :q ?c
"""

from collections.abc import Iterable

from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql.scope import map_children


def merge_patterns(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Flatten every join and union in the pattern."""
    if isinstance(pattern, a.Service):
        return pattern
    pattern = map_children(pattern, lambda child: merge_patterns(child, context))
    if not isinstance(pattern, a.Join | a.Union):
        return pattern
    return flattened(type(pattern), pattern.parts)


def flattened(kind: type[a.Join] | type[a.Union], operands: Iterable[a.Pattern]) -> a.Pattern:
    """One join or union of flat operands. A join has all its triple patterns in one operand."""
    parts = [p for part in operands for p in (part.parts if isinstance(part, kind) else [part])]
    if kind is a.Join:
        triples = tuple(t for part in parts if isinstance(part, a.Bgp) for t in part.triples)
        parts = [part for part in parts if not isinstance(part, a.Bgp)]
        if triples or not parts:
            parts.insert(0, a.Bgp(triples))
    return parts[0] if len(parts) == 1 else kind(tuple(parts))
