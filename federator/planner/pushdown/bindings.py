"""Where in a site's pattern a block of bindings can go, so that it drives index lookups."""

from collections.abc import Callable

from msgspec.structs import replace

from federator.sparql import algebra as a
from federator.sparql import scope

ORDER_DEPENDENT = frozenset({"SAMPLE", "GROUP_CONCAT"})
_MOST_COPIES = 4


class SentValues(a.Values, frozen=True):
    """A block whose rows are known only as the query runs. Each cell of its one row is its name."""

    origin: tuple[a.Pattern, ...] = ()  # the patterns that bind its values, if that is known


def entry_variables(
    pattern: a.Pattern, of_leaf: Callable[[a.Pattern], frozenset[str]] = scope.certain
) -> frozenset[str]:
    """The variables that `with_values` can restrict."""
    match pattern:
        case a.Bgp() | a.Graph():
            return of_leaf(pattern)
        case a.Join(parts):
            leaves = [of_leaf(part) for part in parts if is_leaf(part)]
            return frozenset().union(*leaves) if leaves else entry_variables(parts[0], of_leaf)
        case a.Union(parts):
            return frozenset.intersection(*[entry_variables(part, of_leaf) for part in parts])
        case (
            a.LeftJoin(inner)
            | a.Minus(inner)
            | a.Filter(inner)
            | a.Extend(inner)
            | a.Distinct(inner)
        ):
            return entry_variables(inner, of_leaf)
        case a.Project(inner, variables) | a.Group(inner, variables):
            return entry_variables(inner, of_leaf).intersection(variables)
    return frozenset()


def subjects_and_predicates(leaf: a.Pattern) -> frozenset[str]:
    """The terms of a leaf that stand where no literal can."""
    bgp = leaf.pattern if isinstance(leaf, a.Graph) else leaf
    triples = bgp.triples if isinstance(bgp, a.Bgp) else ()
    return frozenset(term for triple in triples for term in triple[:2])


def with_values(pattern: a.Pattern, values: a.Values) -> a.Pattern:
    """Join distinct rows of entry variables in, as deep as possible: stores do not push them."""
    match pattern:
        case a.Join(parts) if any(is_leaf(part) for part in parts):
            return a.Join((values, *parts))
        case a.Join(parts):
            return a.Join((with_values(parts[0], values), *parts[1:]))
        case a.Union(parts) if len(parts) <= _MOST_COPIES:
            return a.Union(tuple(with_values(part, values) for part in parts))
        case a.LeftJoin(left) | a.Minus(left):
            return replace(pattern, left=with_values(left, values))
        case a.Filter() | a.Extend() | a.Distinct() | a.Project() | a.Group():
            return scope.map_children(pattern, lambda inner: with_values(inner, values))
    return a.Join((values, pattern))


def is_leaf(pattern: a.Pattern) -> bool:
    """Whether it is a basic graph pattern, in a GRAPH or not."""
    return isinstance(pattern.pattern if isinstance(pattern, a.Graph) else pattern, a.Bgp)


def quads_of(leaf: a.Pattern) -> list[tuple[str, a.Triple]]:
    """A leaf's triple patterns, each with the name of its GRAPH or ""."""
    graph, inner = (leaf.name, leaf.pattern) if isinstance(leaf, a.Graph) else ("", leaf)
    assert isinstance(inner, a.Bgp)
    return [(graph, triple) for triple in inner.triples]


def is_repeatable(pattern: a.Pattern) -> bool:
    """Whether a store gives the same rows for it every time."""
    for part in scope.walk(pattern):
        if isinstance(part, a.Slice) or any(map(scope.is_volatile, scope.expressions(part))):
            return False
        if isinstance(part, a.Group) and any(x.name in ORDER_DEPENDENT for _, x in part.aggregates):
            return False
    return True
