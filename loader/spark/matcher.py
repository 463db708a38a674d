"""Matches a pattern over few triples in one task, and any other across the cluster.

Across the cluster each semi-join is a job, which costs more to start than a small one takes. So a
pattern whose predicates fit in a task goes there whole, to the same SQL on that task's DuckDB.
"""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from operator import methodcaller
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from federator.catalog.dictionary import AccessPattern, Edge, Predicate, Scope
from loader.design.measures import FragmentSize
from loader.fragments.database import Database
from loader.fragments.ids import TermIds
from loader.fragments.matcher import Matcher
from loader.fragments.values import TypedLiterals
from loader.spark.engine import SparkEngine
from loader.spark.tasks import task_database

# A task's input is one stream. In it, p = -1 marks a row of `typed`, and p = -2 a literal.
_QUADS = "SELECT g, p, s, o FROM quads WHERE p IN ({predicates})"
_TYPED = """ UNION ALL SELECT 0, -1, key, id FROM typed
SEMI JOIN (SELECT o FROM quads WHERE p IN ({predicates})) used ON id = o"""
_LITERALS = """ UNION ALL SELECT 0, -2, 0, id FROM terms
SEMI JOIN (SELECT o FROM quads WHERE p IN ({predicates})) used ON id = o
WHERE starts_with(term, '"')"""
_TASK_TABLES = """
CREATE VIEW quads AS FROM input WHERE p > 0;
CREATE VIEW typed AS SELECT o AS id, s AS key FROM input WHERE p = -1;
CREATE VIEW terms AS SELECT o AS id, '"' AS term FROM input WHERE p = -2"""
_INPUT = pa.schema([(name, pa.int64()) for name in "gpso"])
_TRIPLES = "SELECT fragment::BIGINT AS fragment, p, s, o FROM ({rows})"


class _TaskFacts(NamedTuple):
    """What a task's matcher must know beside its rows."""

    predicates: dict[str, Predicate]
    ids: dict[str, int]
    with_values: set[int]
    memory: int | None


class SparkMatcher(Matcher):
    """A `Matcher` whose SQL stays valid: its tables are files, and none is dropped."""

    def __init__(
        self,
        engine: SparkEngine,
        predicates: Mapping[str, Predicate],
        typed: TypedLiterals,
        ids: TermIds,
        memory: int | None,
    ) -> None:
        super().__init__(engine, predicates, typed, ids)
        self.row_limit = math.inf
        self._spark = engine
        self._memory = memory
        self._answers: dict[str, list[FragmentSize]] = {}

    def measure(self, edges: Sequence[Edge], scope: Scope) -> FragmentSize:
        """The size of a plain pattern's vertical fragment."""
        pattern = AccessPattern(edges=tuple(edges), scope=scope, fragments=())
        if not self._fits_a_task(pattern):
            return super().measure(edges, scope)
        size: FragmentSize = self._ask(pattern, methodcaller("measure", edges, scope))
        return size

    def measure_fragments(self, pattern: AccessPattern) -> list[FragmentSize]:
        """The size of each of the pattern's fragments."""
        if not self._fits_a_task(pattern):
            return super().measure_fragments(pattern)
        if (key := repr(pattern)) not in self._answers:
            self._answers[key] = self._ask(pattern, methodcaller("measure_fragments", pattern))
        return self._answers[key]

    def triples(self, pattern: AccessPattern) -> str:
        """SQL for the rows (fragment, p, s, o) of all its fragments."""
        if not self._fits_a_task(pattern):
            return super().triples(pattern)
        rows, facts = self._task_input(pattern)
        columns = "fragment long, p long, s long, o long"
        name = self._spark.view(rows.mapInArrow(partial(_triples, facts, pattern), columns))
        return f"SELECT * FROM {name}"

    def _fits_a_task(self, pattern: AccessPattern) -> bool:
        entries = (self._predicates.get(p) for _, p, _ in pattern.edges + pattern.optional)
        size = sum(entry.triples + entry.named_triples for entry in entries if entry)
        return size <= self._spark.settings.task_triples

    def _ask(self, pattern: AccessPattern, question: Callable[[Matcher], Any]) -> Any:
        with self._spark.described("measuring a pattern"):
            rows, facts = self._task_input(pattern)
            [(answer,)] = rows.mapInArrow(partial(_answer, facts, question), "a binary").collect()
        return pickle.loads(answer)

    def _task_input(self, pattern: AccessPattern) -> tuple[DataFrame, _TaskFacts]:
        edges = pattern.edges + pattern.optional
        labels = {p for _, p, _ in edges}
        constants = [*pattern.constants.values()]
        constants += [tuple(each.equals.values()) for each in pattern.fragments if each.equals]
        ids = self._ids.of(filter(None, {*labels, *pattern.scope, *chain(*constants)}))
        uses = Counter(vertex for _, _, vertex in edges)
        backward = {o for s, _, o in pattern.optional if o < s}
        joined = {ids[p] for _, p, o in edges if uses[o] > 1 or o in backward}
        with_values = joined and joined & self._typed.predicates
        at_centre = {ids[p] for _, p, o in pattern.edges if o == pattern.centre}
        parts = ((_QUADS, {ids[p] for p in labels}), (_TYPED, with_values), (_LITERALS, at_centre))
        query = "".join(
            part.format(predicates=", ".join(map(str, sorted(some))))
            for part, some in parts
            if some
        )
        predicates = {p: self._predicates[p] for p in labels if p in self._predicates}
        facts = _TaskFacts(predicates, ids, with_values, self._memory)
        return self._spark.frame(query).coalesce(1), facts


@contextmanager
def _task_matcher(facts: _TaskFacts, batches: Iterable[Any]) -> Iterator[tuple[Database, Matcher]]:
    with task_database(facts.memory) as database:
        rows = [pa.record_batch(batch.columns, schema=_INPUT) for batch in batches]
        database.add_arrow("input", pa.Table.from_batches(rows, _INPUT))
        database.run(_TASK_TABLES)
        typed = TypedLiterals(database)
        typed.predicates = facts.with_values
        yield database, Matcher(database, facts.predicates, typed, TermIds(database, facts.ids))


def _answer(
    facts: _TaskFacts, question: Callable[[Matcher], Any], batches: Iterable[Any]
) -> Iterator[Any]:
    with _task_matcher(facts, batches) as (_, matcher):
        yield pa.record_batch({"a": [pickle.dumps(question(matcher))]})


def _triples(facts: _TaskFacts, pattern: AccessPattern, batches: Iterable[Any]) -> Iterator[Any]:
    with _task_matcher(facts, batches) as (database, matcher):
        yield from database.arrow_batches(_TRIPLES.format(rows=matcher.triples(pattern)))
