"""Answers to recent queries, each given again only while the data that it depends on is unchanged.

An entry notes the versions of its predicates, as of the query's start. A look-up compares
them with those in the write log, which a write changes before it is acknowledged. So no process has
to tell another of a write, and a hit needs no lock.
"""

import hashlib
from collections import Counter, OrderedDict
from collections.abc import Hashable, Mapping
from importlib.metadata import version
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary
from federator.engine.dependencies import dependencies
from federator.engine.engine import Engine
from federator.execution.results.answer import Answer
from federator.updates.locking.read_view import state_read_by
from federator.updates.log.state import State

_BYTES_PER_ENTRY = 1500  # of Python's own, besides the texts
_FEWEST_ENTRIES = 16  # no answer may take more than this part of the cache


class Snapshot(NamedTuple):
    """The state of the data that an answer was made from."""

    generation: str
    predicates: tuple[str, ...]
    versions: tuple[str, ...]


class CachedAnswer(NamedTuple):
    """An answer as it was sent."""

    snapshot: Snapshot
    body: bytes
    headers: Mapping[str, str]
    size: int


class AnswerCache:
    """Holds up to `capacity` bytes, and drops the least recently used answers first.

    A key must hold all of a request that can change its answer, and have a faithful `repr`.
    """

    def __init__(self, engine: Engine, capacity: int) -> None:
        self._engine, self._capacity = engine, capacity
        self.largest_body = capacity // _FEWEST_ENTRIES
        self.size = 0
        self.results: Counter[str] = Counter()  # "hit"; the caller counts "miss" and "skip"
        self._entries: OrderedDict[Hashable, CachedAnswer] = OrderedDict()
        options = engine.options
        self._settings = repr(
            (version("sparql-federator"), options.union_default_graph, options.prefixes)
        )

    async def get(self, key: Hashable) -> CachedAnswer | None:
        """The answer that was kept under this key, if it is still right."""
        entry = self._entries.get(key)
        if not entry or not (generation := await self._engine.ready_generation()):
            return None
        state = generation.target.log.state
        if _snapshot(generation.dictionary, state, entry.snapshot.predicates) != entry.snapshot:
            self._drop(key)
            return None
        if key in self._entries:  # or it was dropped while the log was read
            self._entries.move_to_end(key)
        self.results["hit"] += 1
        return entry

    def snapshot_for(self, answer: Answer) -> Snapshot | None:
        """What a running query reads, or None if its answer must not be kept."""
        dictionary = answer.context.cluster.statistics.dictionary
        if dictionary.adopted or (predicates := dependencies(answer.plan.query)) is None:
            return None
        return _snapshot(dictionary, state_read_by(answer.context.cluster), predicates)

    def fingerprint(self, key: Hashable, snapshot: Snapshot) -> str:
        """A text that is the same in every process for as long as the answer is."""
        facts = repr((self._settings, key, snapshot)).encode()
        return hashlib.blake2b(facts, digest_size=16).hexdigest()

    def put(
        self,
        key: Hashable,
        key_size: int,
        snapshot: Snapshot,
        body: bytes,
        headers: Mapping[str, str],
    ) -> None:
        """Keep a whole answer, unless it is too large. `key_size` is in bytes."""
        self._drop(key)
        size = len(body) + key_size + _BYTES_PER_ENTRY
        if size > self.largest_body:
            return
        self._entries[key] = CachedAnswer(snapshot, body, headers, size)
        self.size += size
        while self.size > self._capacity:
            self._drop(next(iter(self._entries)))

    def _drop(self, key: Hashable) -> None:
        if entry := self._entries.pop(key, None):
            self.size -= entry.size


def _snapshot(dictionary: Dictionary, state: State, predicates: tuple[str, ...]) -> Snapshot:
    generation = f"{dictionary.federation} {dictionary.generation} {dictionary.created}"
    return Snapshot(generation, predicates, state.versions_of(predicates))
