"""A sorted set of strings on disk, for what is looked up or added a few at a time.

DuckDB would read a whole file for each lookup, so this is a B-tree in SQLite. A batch goes in and
out as one JSON array, so that the thread does not need the interpreter for each string.
"""

import sqlite3
import threading
from bisect import bisect_left
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress

import msgspec

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS
from federator.planner.physical.node import Node

CACHE_BYTES = 4 << 20
_SETUP = f"""PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA temp_store = MEMORY; PRAGMA cache_size = -{CACHE_BYTES >> 10};
    CREATE TABLE entries (entry TEXT PRIMARY KEY) WITHOUT ROWID; BEGIN"""
_ADD = "INSERT OR IGNORE INTO entries SELECT value FROM json_each(?) ORDER BY 1"
_PRESENT = "SELECT json_group_array(entry) FROM json_each(?) CROSS JOIN entries ON entry = value"
_IN_RANGE = "entry > max(value, ?2) AND entry < substr(value, 1, length(value) - 1) || char(11)"
_UNDER = f"""SELECT json_group_array(entry) FROM (
    SELECT entry FROM json_each(?1) CROSS JOIN entries ON {_IN_RANGE} LIMIT {BATCH_ROWS})"""
_FIRST_UNDER = f"""SELECT json_group_array(first) FROM (
    SELECT (SELECT entry FROM entries WHERE {_IN_RANGE} LIMIT 1) AS first FROM json_each(?1))
    WHERE first NOT NULL"""


class DiskSet:
    """The set, until `close` or the end of the query. Its size counts for `owner`."""

    def __init__(self, owner: Node, context: ExecutionContext) -> None:
        self._owner, self._context = owner, context
        self._space = context.cluster.resources.space
        self._path = self._space.new_path()
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._size = self._counted = 0
        self._is_closed = False
        context.closing(self)

    async def add(self, entries: list[str]) -> None:
        """Add a batch of entries."""
        await self._run(_ADD, _escaped(entries))
        self._context.count_spilled(self._owner, self._size - self._counted)
        self._counted = self._size

    async def present(self, entries: list[str]) -> list[str]:
        """Those of a batch of entries that are in the set."""
        return _unescaped(await self._run(_PRESENT, _escaped(entries)))

    async def under(
        self, keys: Iterable[str], first_only: bool = False
    ) -> AsyncGenerator[list[tuple[str, str]], None]:
        """The entries that are one of these keys, a line break and a value, as keys and values."""
        starts, last = sorted(_escaped([key + "\n" for key in set(keys)])), ""
        while found := await self._run(_FIRST_UNDER if first_only else _UNDER, starts, last):
            yield [entry.partition("\n")[::2] for entry in _unescaped(found)]
            if first_only or len(found) < BATCH_ROWS:
                return
            last = found[-1]
            del starts[: bisect_left(starts, last) - 1]

    def close(self) -> None:
        """Remove its file."""
        self._space.in_background(self._remove)

    async def _run(self, sql: str, entries: list[str], *more: str) -> list[str]:
        array = msgspec.json.encode(entries).decode()

        def run() -> str:
            with self._lock:
                if self._is_closed:
                    raise ValueError("the set is closed")
                if not self._connection:
                    self._connection = sqlite3.connect(
                        self._path, isolation_level=None, check_same_thread=False
                    )
                    self._connection.executescript(_SETUP)
                result = self._connection.execute(sql, (array, *more)).fetchone()
                size = self._path.stat().st_size
                self._space.reserve(size - self._size)
                self._size = size
                return str(result[0]) if result else "[]"

        try:
            with self._space.failures_named():
                return msgspec.json.decode(await self._space.in_thread(run), type=list[str])
        except sqlite3.OperationalError as error:
            raise self._space.unusable(error) from None

    def _remove(self) -> None:
        with self._lock:
            self._is_closed = True
            with suppress(OSError):
                self._path.unlink()
            self._space.release(self._size)
            self._size = 0
            if self._connection:
                self._connection.close()


def _escaped(entries: list[str]) -> list[str]:
    """SQLite's JSON ends a string at a null character."""
    if "\0" not in (text := "".join(entries)) and "\1" not in text:
        return entries
    return [entry.replace("\1", "\1a").replace("\0", "\1b") for entry in entries]


def _unescaped(entries: list[str]) -> list[str]:
    if "\1" not in "".join(entries):
        return entries
    return [entry.replace("\1b", "\0").replace("\1a", "\1") for entry in entries]
