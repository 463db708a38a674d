"""Locks between hosts, as PostgreSQL's advisory locks. They end with the session that has them.

A holder changes the catalog only through that session, so one that has lost its lock changes
nothing. A holder that is frozen or cut off falls silent, and a waiter then ends its sessions.
"""

import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress

from federator.catalog.postgres.address import Address
from federator.catalog.postgres.connection import AsyncConnection, Connection, NoAnswer, StillLocked
from federator.errors import CatalogUnavailable

SILENCE_SECONDS = 3
_HEARTBEAT_SECONDS = 0.5

# These locks have two keys. The first is the schema's, so that federations can share a database.
LOAD, WRITE, REPAIR = 1, 2, 3
_SCHEMA = "(hashtext('sparql-federator ' || current_schema()) & 2147483647)"
_ADVISORY = """
    pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
"""
# Another role's sessions show no times, and count as alive.
_IS_SILENT = f"""coalesce(application_name IN (
    SELECT application_name FROM pg_stat_activity GROUP BY 1
    HAVING max(state_change) < now() - interval '{SILENCE_SECONDS} seconds'
), false)"""
# The read locks whose first half is among those given, unless their process is silent.
READ_LOCKS = f"""
    SELECT pid, classid::bigint, objid::bigint FROM {_ADVISORY}
    AND objsubid = 1 AND classid::bigint = ANY(%s::bigint[]) AND NOT {_IS_SILENT}
"""


def taking(lock: int, *, wait: bool, shared: bool = False) -> str:
    """The statement that takes a lock. Without `wait`, it gives whether it did."""
    function = f"pg{'' if wait else '_try'}_advisory_lock{'_shared' if shared else ''}"
    return f"SELECT {function}({_SCHEMA}, {lock})"


def holders(lock: int, column: str) -> str:
    """The statement that gives a column of `pg_stat_activity` for each holder of a lock."""
    ours = f"objsubid = 2 AND classid = {_SCHEMA}::oid AND objid = {lock}"
    return f"SELECT {column} FROM {_ADVISORY} AND {ours}"


def _evicting(lock: int) -> str:
    silent = f"{holders(lock, 'application_name')} AND {_IS_SILENT}"
    return (
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        f"WHERE application_name IN ({silent}) AND application_name ~ '^sparql-federator '"
    )


@contextmanager
def held(address: Address, lock: int, *, shared: bool = False) -> Iterator[Connection]:
    """Wait for a lock, and give its session. Raises at the end if it was lost meanwhile."""
    with closing(Connection(address)) as session:
        while True:
            with suppress(StillLocked):
                session.run(taking(lock, wait=True, shared=shared))
                break
            session.run(_evicting(lock))
        with _heartbeat(address):
            yield session
        session.run("SELECT")


class AsyncLock:
    """One exclusive lock, for tasks of one event loop. Its sessions are used again."""

    def __init__(self, address: Address, lock: int) -> None:
        self._address, self._lock = address, lock
        self._idle: list[AsyncConnection] = []

    @asynccontextmanager
    async def held(self, *, wait: bool) -> AsyncIterator[AsyncConnection]:
        """Give the session that has the lock. Without `wait`, BlockingIOError if it is taken."""
        session = await self._acquire(wait)
        try:
            with _heartbeat(self._address):
                yield session
        finally:
            try:
                with suppress(CatalogUnavailable):  # what was done under the lock stands
                    await session.run("SELECT pg_advisory_unlock_all()")
                    self._idle.append(session)
            finally:
                if session not in self._idle:
                    await session.close()

    async def close(self) -> None:
        """End the sessions that do not hold the lock."""
        while self._idle:
            await self._idle.pop().close()

    async def _acquire(self, wait: bool) -> AsyncConnection:
        while True:
            is_old = bool(self._idle)
            session = self._idle.pop() if is_old else await AsyncConnection.open(self._address)
            try:
                is_taken = await self._take(session, wait)
            except BaseException as error:
                await session.close()
                has_ended = isinstance(error, CatalogUnavailable) and not isinstance(
                    error, NoAnswer
                )
                if is_old and has_ended:  # the server may have restarted since
                    continue
                raise
            if is_taken:
                return session
            self._idle.append(session)
            raise BlockingIOError

    async def _take(self, session: AsyncConnection, wait: bool) -> bool:
        while True:
            with suppress(StillLocked):
                [(is_taken,)] = await session.run(taking(self._lock, wait=wait))
                if wait or is_taken:
                    return True
            await session.run(_evicting(self._lock))
            if not wait:
                return False


@contextmanager
def _heartbeat(address: Address) -> Iterator[None]:
    """Show that this process is alive. From a thread, since a large write keeps the loop busy."""
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_HEARTBEAT_SECONDS):
            with suppress(CatalogUnavailable), closing(Connection(address)) as session:
                while not done.wait(_HEARTBEAT_SECONDS):
                    session.run("SELECT")

    threading.Thread(target=beat, name="catalog-heartbeat", daemon=True).start()
    try:
        yield
    finally:
        done.set()
