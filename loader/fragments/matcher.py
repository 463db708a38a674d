"""Matches of patterns, kept from when they are measured until they are written."""

from collections.abc import Callable, Mapping, Sequence

from federator.catalog.dictionary import AccessPattern, Edge, Predicate, Scope
from loader.design.measures import FragmentSize
from loader.fragments.engine import SqlEngine
from loader.fragments.ids import TermIds
from loader.fragments.matching import EdgeSource, Match
from loader.fragments.values import TypedLiterals

_MIN_KEPT_ROWS = 1_000_000
_ROWS_PER_TABLE = 10_000  # what an empty table costs in memory


def fragment_numbers(pattern: AccessPattern) -> list[int]:
    """The number that each of the pattern's fragments has in the rows of `Matcher.triples`."""
    if pattern.centre is not None:
        return list(range(len(pattern.fragments)))
    minterms = [each.equals for each in pattern.originals if each.equals is not None]
    return [[*minterms, None].index(each.equals) for each in pattern.fragments]


class Matcher:
    """A cache of matched patterns, bounded by the rows in their tables."""

    def __init__(
        self,
        engine: SqlEngine,
        predicates: Mapping[str, Predicate],
        typed: TypedLiterals,
        ids: TermIds,
    ) -> None:
        self._engine = engine
        self._predicates = predicates
        self._typed = typed
        self._ids = ids
        self._kept: dict[object, tuple[Match, int]] = {}  # least recently used first
        self.row_limit: float = max(
            _MIN_KEPT_ROWS, sum(entry.triples for entry in predicates.values())
        )

    def measure(self, edges: Sequence[Edge], scope: Scope) -> FragmentSize:
        """The size of a plain pattern's vertical fragment."""
        match = self._match(edges, scope)
        return match.sizes()[0]._replace(distinct=match.distinct_values())

    def measure_fragments(self, pattern: AccessPattern) -> list[FragmentSize]:
        """The size of each of the pattern's fragments."""
        sizes = self._fragments(pattern).sizes()
        return [sizes[number] for number in fragment_numbers(pattern)]

    def triples(self, pattern: AccessPattern) -> str:
        """SQL for the rows (fragment, p, s, o) of all its fragments. Valid until the next call."""
        return self._fragments(pattern).triples()

    def _match(self, edges: Sequence[Edge], scope: Scope) -> Match:
        return self._cached(
            (tuple(edges), scope),
            len(edges),
            lambda: Match.of_pattern(self._engine, edges, self._source(scope)),
        )

    def _fragments(self, pattern: AccessPattern) -> Match:
        minterms = [each.equals for each in pattern.originals if each.equals is not None]
        sites = [each.site for each in pattern.fragments]
        by_bucket = tuple(sites.index(site) for site in pattern.buckets)

        def cut() -> Match:
            whole = self._match(pattern.edges, pattern.scope)
            if pattern.centre is not None:
                return whole.partition(pattern.centre, by_bucket)
            return whole.split(pattern.constants, minterms)

        def required() -> Match:
            if pattern.centre is None and not minterms:
                return self._match(pattern.edges, pattern.scope)
            return self._cached(key, len(pattern.edges), cut)

        def extended() -> Match:
            return required().extended(pattern.optional, self._source(pattern.scope))

        cuts = (pattern.centre, by_bucket, repr(pattern.constants), repr(minterms))
        key = (pattern.edges, pattern.scope, cuts)
        tables = len(pattern.edges + pattern.optional)
        if pattern.optional:
            return self._cached((key, pattern.optional), tables, extended)
        return required()

    def _source(self, scope: Scope) -> EdgeSource:
        return EdgeSource(self._predicates, self._typed, self._ids, scope)

    def _cached(self, key: object, tables: int, make: Callable[[], Match]) -> Match:
        match = self._kept.pop(key)[0] if key in self._kept else make()
        while sum(cost for _, cost in self._kept.values()) > self.row_limit:
            self._kept.pop(next(iter(self._kept)))[0].drop()
        self._kept[key] = match, match.stored_rows + tables * _ROWS_PER_TABLE
        return match
