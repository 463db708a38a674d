"""GeoSPARQL's relations are computed by a Fuseki with a spatial index, and we have none.

?a geo:sfWithin ?b    is refused in Jena's dialect, unless the data has triples of geo:sfWithin
"""

import re

from federator.errors import Unsupported
from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope

_RELATION = re.compile(r"<http://www\.opengis\.net/ont/geosparql#((?:sf|eh|rcc8)\w+)>")


def refuse_spatial_relations(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Raise Unsupported for a relation that only an index could answer."""
    if not context.jena:
        return pattern

    def check(predicate: str) -> str:
        if (found := _RELATION.match(predicate)) and predicate not in context.dictionary.predicates:
            raise Unsupported(f"the property function geo:{found[1]} ({predicate})")
        return predicate

    def visit(part: a.Pattern) -> a.Pattern:
        if isinstance(part, a.Bgp):
            for _, predicate, _ in part.triples:
                check(predicate)
        elif isinstance(part, a.PathPattern):
            scope.map_steps(part.path, check)
        return part

    return scope.rewrite_everywhere(pattern, visit)
