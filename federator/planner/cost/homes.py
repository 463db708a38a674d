"""Finds a home at which a whole pattern is local: with its OPTIONAL, UNION, MINUS and EXISTS."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from federator.planner.cost.decomposition import local_time
from federator.planner.cost.estimates import Statistics
from federator.planner.cost.locality import Anchors, Home, Locality
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable

_OPERATORS = (a.Bgp, a.Join, a.Filter, a.LeftJoin, a.Minus, a.Union, a.Extend, a.Values)
_MOST_OPERATORS = 64
_MOST_TRIPLES = 64


class LocalPattern(NamedTuple):
    """A home that can answer a pattern, and the graph that each triple is matched in there."""

    home: Home
    graphs: dict[a.Triple, str]
    first: list[dict[a.Triple, str]]  # the same, for each block that no earlier rows narrow

    def time(self, locality: Locality, statistics: Statistics) -> float:
        """The cost of the round, by the blocks that the rows come from."""
        return sum(local_time(block, self.home, locality, statistics) for block in self.first)


def blocks_of(pattern: a.Pattern) -> list[a.Bgp]:
    """The basic graph patterns; none if the pattern is too large or has other operators."""
    blocks = []
    for number, part in enumerate(scope.walk(pattern)):
        if not isinstance(part, _OPERATORS) or number == _MOST_OPERATORS:
            return []
        if isinstance(part, a.Bgp):
            blocks.append(part)
    return blocks if sum(len(block.triples) for block in blocks) <= _MOST_TRIPLES else []


def local_homes(
    pattern: a.Pattern, locality: Locality, may_match: Callable[[a.Triple], bool]
) -> Iterator[LocalPattern]:
    """The ways to answer the pattern in one round."""
    homes = (home for block in blocks_of(pattern) for home in locality.homes(block.triples))
    for home in dict.fromkeys(homes):
        search = _Search(locality, home, may_match)
        if search.is_local(pattern):
            yield LocalPattern(home, search.graphs, search.first)


class _NotLocal(Exception):
    pass


class _Search:
    """Finds a graph at one home for every triple of a pattern."""

    def __init__(self, locality: Locality, home: Home, may_match: Callable[[a.Triple], bool]):
        self._locality, self._home, self._may_match = locality, home, may_match
        self.graphs: dict[a.Triple, str] = {}
        self.first: list[dict[a.Triple, str]] = []

    def is_local(self, pattern: a.Pattern) -> bool:
        try:
            _, is_disjoint = self._visit(pattern, self._home.anchors, True)
        except _NotLocal:
            return False
        return is_disjoint or not self._home.key

    def _visit(self, pattern: a.Pattern, given: Anchors, is_first: bool) -> tuple[Anchors, bool]:
        """What is known of the pattern's solutions, and whether each site finds only its own."""
        match pattern:
            case a.Bgp(triples):
                return self._block(triples, given, is_first)
            case a.Values():
                return given, False
            case a.Union(parts):
                branches = [self._visit(part, given, is_first) for part in parts]
                common = {
                    term: known.intersection(*[each.get(term, ()) for each, _ in branches])
                    for term, known in branches[0][0].items()
                }
                return common, all(is_disjoint for _, is_disjoint in branches)
            case a.Join(parts):
                any_disjoint = False
                for part in sorted(parts, key=lambda part: not isinstance(part, a.Bgp)):
                    given, is_disjoint = self._visit(part, given, is_first)
                    any_disjoint, is_first = any_disjoint or is_disjoint, False
                return given, any_disjoint
        left, *rights = scope.children(pattern)
        known, is_disjoint = self._visit(left, given, is_first)
        # A right side is evaluated for the left's rows, which lack the outer variables.
        bound = scope.certain(left)
        narrowed = {t: each for t, each in known.items() if t in bound or not is_variable(t)}
        for right in (*rights, *_exists_patterns(pattern)):
            self._visit(right, narrowed, False)
        return known, is_disjoint

    def _block(
        self, triples: tuple[a.Triple, ...], given: Anchors, is_first: bool
    ) -> tuple[Anchors, bool]:
        if not all(map(self._may_match, triples)):
            return given, True
        found = self._locality.reads(triples, self._home, given)
        for triple in triples:
            graph = found.graphs.get(triple)
            if graph is None or self.graphs.setdefault(triple, graph) != graph:
                raise _NotLocal
        if is_first and triples:
            self.first.append(dict(found.graphs))
        return found.anchors, found.is_disjoint


def _exists_patterns(pattern: a.Pattern) -> Iterator[a.Pattern]:
    for expression in scope.expressions(pattern):
        for part in scope.subexpressions(expression):
            if isinstance(part, a.Exists):
                yield part.pattern
