"""Matches of patterns, kept from when they are measured until they are written."""

from collections.abc import Callable, Mapping, Sequence

from federator.catalog.dictionary import AccessPattern, Edge, Predicate, Scope
from loader.fragments.database import Database
from loader.fragments.matching import EdgeSource, Match
from loader.fragments.values import TypedLiterals

_MIN_KEPT_ROWS = 1_000_000
_ROWS_PER_TABLE = 10_000  # what an empty table costs in memory


class Matcher:
    """A cache of matched patterns, bounded by the rows in their tables."""

    def __init__(
        self, database: Database, predicates: Mapping[str, Predicate], typed: TypedLiterals
    ) -> None:
        self._database = database
        self._predicates = predicates
        self._typed = typed
        self._kept: dict[object, tuple[Match, int]] = {}  # least recently used first
        self._limit = max(_MIN_KEPT_ROWS, sum(entry.triples for entry in predicates.values()))

    def match(self, edges: Sequence[Edge], scope: Scope) -> Match:
        """The vertical fragment of a plain pattern. Valid until the next call."""
        return self._cached(
            (tuple(edges), scope),
            len(edges),
            lambda: Match.of_pattern(self._database, edges, self._source(scope)),
        )

    def fragments(self, pattern: AccessPattern) -> tuple[Match, list[int]]:
        """The pattern's tables, valid until the next call, and the number that each of its
        fragments has in them."""
        minterms = [each.equals for each in pattern.originals if each.equals is not None]
        sites = [each.site for each in pattern.fragments]
        by_bucket = tuple(sites.index(site) for site in pattern.buckets)

        def cut() -> Match:
            whole = self.match(pattern.edges, pattern.scope)
            if pattern.centre is not None:
                return whole.partition(pattern.centre, by_bucket)
            return whole.split(pattern.constants, minterms)

        def required() -> Match:
            if pattern.centre is None and not minterms:
                return self.match(pattern.edges, pattern.scope)
            return self._cached(key, len(pattern.edges), cut)

        def extended() -> Match:
            return required().extended(pattern.optional, self._source(pattern.scope))

        cuts = (pattern.centre, by_bucket, repr(pattern.constants), repr(minterms))
        key = (pattern.edges, pattern.scope, cuts)
        tables = len(pattern.edges + pattern.optional)
        match = (
            self._cached((key, pattern.optional), tables, extended)
            if pattern.optional
            else required()
        )
        if pattern.centre is not None:
            return match, list(range(len(sites)))
        return match, [[*minterms, None].index(each.equals) for each in pattern.fragments]

    def _source(self, scope: Scope) -> EdgeSource:
        return EdgeSource(self._predicates, self._typed, scope)

    def _cached(self, key: object, tables: int, make: Callable[[], Match]) -> Match:
        match = self._kept.pop(key)[0] if key in self._kept else make()
        while sum(cost for _, cost in self._kept.values()) > self._limit:
            self._kept.pop(next(iter(self._kept)))[0].drop()
        self._kept[key] = match, match.stored_rows + tables * _ROWS_PER_TABLE
        return match
