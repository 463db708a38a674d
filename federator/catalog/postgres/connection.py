"""Connections on which no wait is endless, and whose failures are our own errors.

A frozen server answers neither a statement nor the request to cancel it. So a wait is ended by
shutting the socket down, which also frees the session's locks once the server notices.
"""

import asyncio
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Self

import psycopg
from psycopg import errors

from federator.catalog.postgres.address import Address
from federator.errors import CatalogUnavailable, FederationError

ANSWER_SECONDS = 5.0
_STOOD_STILL_SECONDS = 0.25
_BYTES_PER_SECOND = 1 << 20  # a large record gets more time
_SESSION = (
    # The server frees the locks of a host that has lost power or its network.
    "SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;"
    "SET default_transaction_isolation = 'read committed'; SET lock_timeout = '2s';"
    "SET plan_cache_mode = force_generic_plan; SET jit = off;"
    "SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'"
)

Row = tuple[Any, ...]


class NoTables(CatalogUnavailable):
    """The database has none of our tables."""


class NoAnswer(CatalogUnavailable):
    """The server has been silent for too long."""


class StillLocked(CatalogUnavailable):
    """A statement has waited for a lock for as long as it may."""


class Connection:
    """A blocking session, for one thread at a time."""

    def __init__(self, address: Address) -> None:
        self._address = address
        with _reported(address):
            self._inner = psycopg.connect(autocommit=True, **_settings(address))
        self.run(_SESSION)

    def run(self, statement: str, values: Sequence[object] = (), size: int = 0) -> list[Row]:
        """Run a statement, and return its rows. `size` is how many bytes it may move."""
        with _reported(self._address):
            line = _Line(self._inner.fileno())
            timer = threading.Timer(_patience(size), line.cut)
            timer.start()
            try:
                cursor = self._inner.execute(statement, values or None, binary=bool(values))
                return [] if cursor.rownumber is None else cursor.fetchall()
            except psycopg.Error:
                line.raise_if_cut(self._address)
                raise
            finally:
                timer.cancel()
                timer.join()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the block's statements take effect together, or not at all."""
        self.run("BEGIN")
        try:
            yield
        except BaseException:
            with suppress(FederationError):
                self.run("ROLLBACK")
            raise
        self.run("COMMIT")

    @property
    def pid(self) -> int:
        """The server's process for this session."""
        return self._inner.info.backend_pid

    def close(self) -> None:
        """End the session, which frees its locks."""
        self._inner.close()


class AsyncConnection:
    """A session for asyncio. Get one from `open`."""

    def __init__(self, address: Address, inner: psycopg.AsyncConnection[Row]) -> None:
        self._address, self._inner = address, inner
        self._turn = asyncio.Lock()

    @classmethod
    async def open(cls, address: Address) -> Self:
        """Connect, or raise CatalogUnavailable."""
        with _reported(address):
            inner = await psycopg.AsyncConnection.connect(autocommit=True, **_settings(address))
        connection = cls(address, inner)
        try:
            await connection.run(_SESSION)
        except BaseException:
            await connection.close()
            raise
        return connection

    @property
    def pid(self) -> int:
        """The server's process for this session."""
        return self._inner.info.backend_pid

    @property
    def is_closed(self) -> bool:
        """Whether the session is known to have ended."""
        return self._inner.closed

    async def run(self, statement: str, values: Sequence[object] = (), size: int = 0) -> list[Row]:
        """Run a statement, and return its rows. `size` is how many bytes it may move."""
        async with self._turn:
            with _reported(self._address):
                line = _Line(self._inner.fileno())
                timer = _LoopTimer(_patience(size), line.cut)
                try:
                    cursor = await self._inner.execute(
                        statement, values or None, binary=bool(values)
                    )
                    return [] if cursor.rownumber is None else await cursor.fetchall()
                except psycopg.Error:
                    line.raise_if_cut(self._address)
                    raise
                finally:
                    timer.cancel()

    async def close(self) -> None:
        """End the session, which frees its locks. A statement that is under way fails."""
        if self._turn.locked() and not self.is_closed:
            _Line(self._inner.fileno()).cut()
        async with self._turn:
            await self._inner.close()


class _Line:
    """The socket under one statement."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._is_cut = descriptor, False

    def cut(self) -> None:
        self._is_cut = True
        with suppress(OSError), socket.socket(fileno=os.dup(self._descriptor)) as copy:
            copy.shutdown(socket.SHUT_RDWR)

    def raise_if_cut(self, address: Address) -> None:
        if self._is_cut:
            raise NoAnswer(f"catalog {address}: no answer in time") from None


class _LoopTimer:
    """Starts again if the event loop stood still: the silence was then not the server's."""

    def __init__(self, seconds: float, action: Callable[[], None]) -> None:
        self._loop, self._seconds, self._action = asyncio.get_running_loop(), seconds, action
        self._start()

    def cancel(self) -> None:
        self._handle.cancel()

    def _start(self) -> None:
        self._due = self._loop.time() + self._seconds
        self._handle = self._loop.call_later(self._seconds, self._expire)

    def _expire(self) -> None:
        if self._loop.time() > self._due + _STOOD_STILL_SECONDS:
            self._start()
        else:
            self._action()


def _patience(size: int) -> float:
    return ANSWER_SECONDS + size / _BYTES_PER_SECOND


def _settings(address: Address) -> dict[str, Any]:
    return {
        "connect_timeout": int(ANSWER_SECONDS),
        **address.settings,
        "target_session_attrs": "read-write",  # a standby may be behind, and has its own locks
        "client_encoding": "UTF8",  # or an SQL_ASCII database would give text as bytes
        "application_name": _name_of(os.getpid()),
    }


@cache
def _name_of(process: int) -> str:
    """The same for all sessions of a process, and for no others, even if it is cut short."""
    return f"sparql-federator {secrets.token_hex(4)} process {process} on {socket.gethostname()}"


@contextmanager
def _reported(address: Address) -> Iterator[None]:
    try:
        yield
    except (errors.UndefinedTable, errors.UndefinedFunction):
        raise NoTables(f"catalog {address} holds no federation") from None
    except errors.LockNotAvailable:
        raise StillLocked(f"catalog {address}: another session keeps its tables locked") from None
    except psycopg.Error as error:
        cause = error.diag.message_primary or str(error).partition("\n")[0]
        cause = " ".join(cause.rpartition(" failed: ")[2].split())
        raise CatalogUnavailable(f"catalog {address}: {cause}") from None
