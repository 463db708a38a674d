"""Tell a store that has no statistics how to join: by lookups or by hashing, and in which order.

    ?o :days 1 ; :vendor ?v ; :price ?p

becomes, if the first triple pattern leaves few rows,

    ?o :days 1 LATERAL { ?o :vendor ?v } LATERAL { ?o :price ?p }

Where it leaves many, both sides become subqueries. The store cannot look those up row by row, so it
reads each once and joins them by hashing.
"""

from msgspec.structs import replace

from federator.planner.cost.estimates import Statistics
from federator.planner.pushdown.bindings import is_leaf, quads_of
from federator.planner.rules.correlation import join_is_substitution
from federator.sparql import algebra as a
from federator.sparql import scope

LOOKUP_ROWS = 10  # a lookup takes as long as reading so many rows in order
HASHED_ROWS = (200, 2_000_000)  # on one site: fewer are soon looked up, and more fill its memory
_FILTERED_SHARE = 0.3
_MOST_STEPS = 24  # each is a level of the store's stack
_LOOKED_UP = (a.Bgp, a.Graph, a.Join, a.Union, a.Filter, a.LeftJoin)


def with_join_methods(
    pattern: a.Pattern, site: str, statistics: Statistics, stops_early: bool
) -> a.Pattern:
    """The pattern, whose joins are in order already, with the method for each."""
    return _Methods(pattern, site, statistics).chosen(pattern, True, not stops_early)


class _Methods:
    def __init__(self, whole: a.Pattern, site: str, statistics: Statistics) -> None:
        self._statistics, self._sizes = statistics, statistics.dictionary.sites[site].graphs
        self._share = 1 / max(len(statistics.spread_sites), 1)
        filters = [part for part in scope.walk(whole) if isinstance(part, a.Filter)]
        self._tested = set[str]().union(*[scope.expression_variables(f.condition) for f in filters])

    def chosen(self, pattern: a.Pattern, once: bool, to_the_end: bool) -> a.Pattern:
        """Hashing pays only in a pattern that is evaluated `once`, and `to_the_end`."""
        if isinstance(pattern, a.Join) or is_leaf(pattern):
            return self._join(pattern, once, to_the_end)
        if isinstance(pattern, a.Slice | a.Group | a.OrderBy):
            to_the_end = not isinstance(pattern, a.Slice)
        if isinstance(pattern, a.LeftJoin):
            pattern = self._optional(pattern, once, to_the_end)
        else:
            pattern = scope.map_children(pattern, lambda part: self.chosen(part, once, to_the_end))
        return scope.map_expressions(pattern, lambda e: scope.rewrite_expression(e, self._exists))

    def _exists(self, expression: a.Expression) -> a.Expression:
        if isinstance(expression, a.Exists):
            return a.Exists(self.chosen(expression.pattern, False, False))
        return expression

    def _join(self, pattern: a.Pattern, once: bool, to_the_end: bool) -> a.Pattern:
        first, *rest = steps = _steps(pattern)
        if not _can_follow_each_other(steps):
            # The store orders these itself. It evaluates a subquery alone, whatever the order.
            alone = [self.chosen(s, once, True) if isinstance(s, a.Project) else s for s in steps]
            return a.Join(tuple(alone))
        joined = first if is_leaf(first) else self.chosen(first, once, to_the_end)
        for number, step in enumerate(rest, 1):
            if once and to_the_end and self._is_hashed(steps[:number], step):
                joined = a.Join((_read_once(joined), _read_once(step)))
            else:
                step = step if is_leaf(step) else self.chosen(step, False, False)
                joined = a.Lateral(joined, step)
        return joined

    def _optional(self, pattern: a.LeftJoin, once: bool, to_the_end: bool) -> a.Pattern:
        left, right, condition = pattern.left, pattern.right, pattern.condition
        if isinstance(right, a.Filter) and _reads_only_its_own(right):
            # As a filter of its own it would be written in a subquery, which takes no lookups.
            tests = [right.condition, *([condition] if condition else [])]
            right, condition = right.pattern, scope.all_of(tests)
        required = left
        while isinstance(required, a.LeftJoin | a.Filter | a.Extend):
            required = scope.children(required)[0]
        if once and to_the_end and self._is_hashed(_steps(required), _steps(right)[0]):
            right = _read_once(self.chosen(right, True, True))
        else:
            right = self.chosen(right, False, False)
        return a.LeftJoin(self.chosen(left, once, to_the_end), right, condition)

    def _is_hashed(self, before: list[a.Pattern], step: a.Pattern) -> bool:
        """Whether reading a triple pattern whole is quicker than a lookup for each row so far."""
        if not all(map(is_leaf, (*before, step))) or not (quads_of(step) and scope.in_scope(step)):
            return False
        statistics, quads = self._statistics, [quad for each in before for quad in quads_of(each)]
        found = statistics.bgp(triple for _, triple in quads)
        rows = found.rows * self._share
        rows *= _FILTERED_SHARE ** len(self._tested.intersection(found.distinct))
        [(graph, triple)] = quads_of(step)
        whole = statistics.triple(triple).rows
        if graph in statistics.unpartitioned_graphs:
            whole = min(whole, self._sizes.get(graph[1:-1], whole))
        else:
            whole *= self._share
        return HASHED_ROWS[0] < rows < HASHED_ROWS[1] and rows + whole < LOOKUP_ROWS * rows


def _steps(pattern: a.Pattern) -> list[a.Pattern]:
    """A join's operands, with each triple pattern apart."""
    if isinstance(pattern, a.Join):
        return [step for part in pattern.parts for step in _steps(part)]
    if isinstance(pattern, a.Bgp) and pattern.triples:
        return [a.Bgp((triple,)) for triple in pattern.triples]
    if isinstance(pattern, a.Graph) and is_leaf(pattern):
        return [replace(pattern, pattern=step) for step in _steps(pattern.pattern)]
    return [pattern]


def _can_follow_each_other(steps: list[a.Pattern]) -> bool:
    """Whether LATERAL means the same as a join for every step after the first."""
    known = frozenset(scope.in_scope(steps[0]))
    for step in steps[1:]:
        is_plain = all(isinstance(part, _LOOKED_UP) for part in scope.walk(step))
        if not is_plain or not join_is_substitution(step, known):
            return False
        known = known.union(scope.in_scope(step))
    return len(steps) <= _MOST_STEPS


def _reads_only_its_own(test: a.Filter) -> bool:
    is_stable = not scope.is_volatile(test.condition)
    return is_stable and scope.expression_variables(test.condition) <= scope.certain(test.pattern)


def _read_once(pattern: a.Pattern) -> a.Pattern:
    return a.Project(pattern, scope.in_scope(pattern))
