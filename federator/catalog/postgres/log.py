"""The write log and its locks in PostgreSQL."""

from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from federator.catalog.base import DICTIONARY, WRITTEN, encode_dictionary, record_of
from federator.catalog.dictionary import Dictionary
from federator.catalog.postgres import locks
from federator.catalog.postgres.connection import AsyncConnection, Row
from federator.catalog.postgres.reading import ReadingSession, half_key
from federator.catalog.write_log import EVERYTHING, ReadLock, Record, Writer
from federator.errors import NotStored

if TYPE_CHECKING:
    from federator.catalog.postgres.catalog import PostgresCatalog

_RUNNING = "running"  # a name that every query locks, for a write that concerns them all
_MOST_NAMES = 32  # the server has room for a few thousand locks
_APPEND = """
    INSERT INTO sparql_federator_log
    SELECT log, sequence, header, body, is_checkpoint
    FROM (VALUES (%s::text, %s::bigint, %s::bytea, %s::bytea, %s::boolean))
        AS new (log, sequence, header, body, is_checkpoint)
    WHERE coalesce(
        sequence - 1 = (SELECT max(l.sequence) FROM sparql_federator_log l WHERE l.log = new.log),
        sequence = 1 OR is_checkpoint)
    RETURNING CASE WHEN NOT %s THEN set_config('synchronous_commit', 'off', true) END
"""
_PUBLISH = """
    WITH changed AS (UPDATE sparql_federator_head SET dictionary = DEFAULT)
    INSERT INTO sparql_federator_records SELECT unnest(ARRAY[%s, %s]::text[]), 0, %s
    ON CONFLICT (name, part) DO UPDATE SET content = excluded.content, changed = excluded.changed
"""
_RANGE = "FROM sparql_federator_log WHERE log = %s AND sequence BETWEEN %s AND %s"


class PostgresLog:
    """A `WriteLog`, for one event loop. It has one session for queries and one for writes."""

    is_local = False

    def __init__(self, catalog: "PostgresCatalog", name: str) -> None:
        self._catalog, self._name = catalog, name
        address = catalog.address
        self._reading = ReadingSession(address, name, catalog.note_version, catalog.pinned_keys)
        self._write_lock = locks.AsyncLock(address, locks.WRITE)
        self._repair_lock = locks.AsyncLock(address, locks.REPAIR)
        self._writing: AsyncConnection | None = None

    async def read(self, since: int) -> Sequence[Record]:
        """See `WriteLog`."""
        return await self._reading.read(since)

    async def read_whole(self, first: int, last: int) -> Sequence[Record]:
        """See `WriteLog`."""
        values = self._name, first, last
        async with self._spare_session() as session:
            [(size,)] = await session.run(f"SELECT sum(length(body)) {_RANGE}", values)
            whole = f"SELECT sequence, header, body, is_checkpoint {_RANGE} ORDER BY sequence"
            return [Record(*row) for row in await session.run(whole, values, size or 0)]

    async def lock_reading(
        self, names: Collection[str], since: int
    ) -> tuple[ReadLock, Sequence[Record]]:
        """See `WriteLog`."""
        lock = self._reading.lock(
            (_RUNNING, *(names if len(names) <= _MOST_NAMES else [EVERYTHING]))
        )
        try:
            return lock, await self._reading.read(since)
        except BaseException:
            lock.release()
            raise

    async def readers(self, names: Collection[str]) -> set[str]:
        """See `WriteLog`. Those of a process that has fallen silent are left out."""
        wanted = [_RUNNING] if EVERYTHING in names else [EVERYTHING, *names]
        async with self._spare_session() as session:
            halves = [half_key(self._name, name) for name in wanted]
            rows: list[Row] = await session.run(locks.READ_LOCKS, [halves])
        return {"-".join(map(str, row)) for row in rows}

    @asynccontextmanager
    async def writing(self, *, wait: bool = True) -> AsyncIterator[Writer]:
        """See `WriteLog`. A holder that has been silent for a few seconds loses the lock."""
        async with self._write_lock.held(wait=wait) as session:
            self._writing = session
            try:
                with self._catalog.fenced_by(session.pid):
                    yield _SessionWriter(session, self._name)
            finally:
                if self._writing is session:
                    self._writing = None

    @asynccontextmanager
    async def repairing(self) -> AsyncIterator[None]:
        """See `WriteLog`."""
        try:
            async with self._repair_lock.held(wait=False):
                yield
        finally:
            await self._repair_lock.close()

    async def close(self) -> None:
        """See `WriteLog`."""
        await self._reading.close()
        await self._write_lock.close()

    @asynccontextmanager
    async def _spare_session(self) -> AsyncIterator[AsyncConnection]:
        """One that no query waits for."""
        session = self._writing or await AsyncConnection.open(self._catalog.address)
        is_new = session is not self._writing
        try:
            yield session
        finally:
            if is_new:
                await session.close()


class _SessionWriter:
    """A `Writer`. Each call is one statement, in the session that holds the write lock."""

    def __init__(self, session: AsyncConnection, log: str) -> None:
        self._session, self._log = session, log

    async def append(self, record: Record, *, durable: bool = True) -> None:
        size = len(record.header) + len(record.body)
        if not await self._session.run(_APPEND, (self._log, *record, durable), size):
            raise NotStored(f"record {record.sequence} is not the next in the write log")

    async def publish(self, dictionary: Dictionary) -> None:
        content, copy = encode_dictionary(dictionary), record_of(dictionary.generation, DICTIONARY)
        await self._session.run(_PUBLISH, (DICTIONARY, copy, content), len(content))

    async def mark_written(self, generation: int) -> None:
        await self._session.run(
            "INSERT INTO sparql_federator_records VALUES (%s, 0, '') ON CONFLICT DO NOTHING",
            [record_of(generation, WRITTEN)],
        )

    async def trim(self, before: int) -> None:
        await self._session.run(f"DELETE {_RANGE}", (self._log, 0, before - 1))
