"""Matches of patterns, kept from when they are measured until they are written."""

from collections.abc import Mapping, Sequence

from federator.catalog.dictionary import Edge, Predicate
from loader.fragments.database import Database
from loader.fragments.matching import Match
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

    def match(
        self,
        edges: Sequence[Edge],
        constants: Mapping[int, Sequence[str]] | None = None,
        minterms: Sequence[Mapping[int, str]] = (),
    ) -> Match:
        """The pattern's matches, split by the minterms if any. Valid until the next call."""
        constants = constants if minterms and constants else {}
        key = (
            tuple(edges),
            frozenset((vertex, frozenset(terms)) for vertex, terms in constants.items()),
            tuple(frozenset(minterm.items()) for minterm in minterms),
        )
        if key in self._kept:
            match, _ = self._kept.pop(key)
        elif minterms:
            match = self.match(edges).split(constants, minterms)
        else:
            match = Match.of_pattern(self._database, edges, self._predicates, self._typed)
        while sum(cost for _, cost in self._kept.values()) > self._limit:
            self._kept.pop(next(iter(self._kept)))[0].drop()
        self._kept[key] = match, match.stored_rows + len(edges) * _ROWS_PER_TABLE
        return match
