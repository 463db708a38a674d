"""To Jena, rdfs:member also gives the members of a Bag, Seq or Alt. Most data has none.

?c rdfs:member ?m     stays a property function if the data has rdf:_1 or the like,
                      and otherwise becomes an ordinary triple pattern
?c rdfs:member+ ?m    becomes    ?c (rdfs:member|CONTAINER_MEMBER)+ ?m    if it has
"""

from federator.planner.context import PlanningContext
from federator.planner.rules.merge_patterns import flattened
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import RDF, RDF_TYPE, RDFS_MEMBER, RESERVED_PREFIX, literal

# In a path, this stands for `numbered_members`. No query can write it.
CONTAINER_MEMBER = f"<{RESERVED_PREFIX}container-member>"
_BAG, _SEQ, _ALT = f"<{RDF}Bag>", f"<{RDF}Seq>", f"<{RDF}Alt>"
CONTAINER_TYPES = {
    "apf:bag": (_BAG,),
    "apf:seq": (_SEQ,),
    "apf:alt": (_ALT,),
    "rdfs:member": (_BAG, _SEQ, _ALT),
}


def resolve_members(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Rewrite every rdfs:member for the data at hand."""
    if not context.jena or not any(
        isinstance(part, a.PropertyFunction | a.PathPattern) for part in scope.walk(pattern)
    ):
        return pattern
    has_members = any(each.startswith(f"<{RDF}_") for each in context.dictionary.predicates)

    def with_members(step: str) -> a.Path:
        return a.Alternative((step, CONTAINER_MEMBER)) if step == RDFS_MEMBER else step

    def resolve(part: a.Pattern) -> a.Pattern:
        match part:
            case a.PropertyFunction(inner, "rdfs:member", subject, (member,)) if not has_members:
                return flattened(a.Join, [inner, a.Bgp(((subject, RDFS_MEMBER, member),))])
            case a.PathPattern(subject, path, object_) if has_members:
                return a.PathPattern(subject, scope.map_steps(path, with_members), object_)
        return part

    return scope.rewrite_everywhere(pattern, resolve)


def numbered_members(container: str, predicate: str, member: str) -> a.Pattern:
    """The triples `container rdf:_N member`. In a path, Jena does not ask for a type."""
    is_numbered = a.Call("STRSTARTS", (a.Call("STR", (predicate,)), literal(f"{RDF}_")))
    return a.Filter(a.Bgp(((container, predicate, member),)), is_numbered)


def container_members(
    container: str, predicate: str, member: str, types: tuple[str, ...]
) -> a.Pattern:
    """The `numbered_members` of the containers that have one of the types."""
    typed = flattened(a.Union, [a.Bgp(((container, RDF_TYPE, each),)) for each in types])
    once = a.Distinct(a.Project(typed, scope.variables_in((container,))))
    return a.Join((once, numbered_members(container, predicate, member)))
