"""A query's round trip to PostgreSQL. Queries that start together share one.

A read lock is a shared advisory lock that nobody ever takes exclusively: a write only looks for
it. One half of its key stands for a name. The other is an epoch, which changes with the log, so
that a write can tell the queries before it from those after, and many queries need few locks.
"""

import asyncio
import secrets
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import lru_cache

from federator.catalog.postgres.address import Address
from federator.catalog.postgres.connection import AsyncConnection, NoAnswer, Row
from federator.catalog.write_log import Record
from federator.errors import CatalogUnavailable

_READ = (
    "SELECT * FROM sparql_federator_read(%s, %s::bigint, %s::text::bigint[], %s::text::bigint[])"
)
_RELEASE_SECONDS = 0.003  # in this time, the next query's round trip may take a release along


@lru_cache(maxsize=4096)
def half_key(space: str, name: str) -> int:
    """The half of a read lock's key that stands for a name."""
    return zlib.crc32(f"{space} {name}".encode(errors="replace")) >> 1


class ReadingSession:
    """Reads one log, and keeps its session's read locks equal to those that are wanted.

    `on_version` is told the catalog's version at each read, and `pinned` gives more keys to hold.
    """

    def __init__(
        self,
        address: Address,
        log: str,
        on_version: Callable[[str], None],
        pinned: Callable[[], Collection[int]],
    ) -> None:
        self._address, self._log = address, log
        self._on_version, self._pinned = on_version, pinned
        self._session: AsyncConnection | None = None
        self._wanted: Counter[int] = Counter()
        self._held: set[int] = set()
        self._is_closed = False
        self._epoch, self._last = secrets.randbits(31), 0
        self._waiting: dict[int, list[asyncio.Future[Sequence[Record]]]] = {}  # by `since`
        self._sending: asyncio.Task[None] | None = None
        self._release: asyncio.TimerHandle | None = None

    def read(self, since: int) -> asyncio.Future[Sequence[Record]]:
        """The records from a round trip that starts after this call."""
        future: asyncio.Future[Sequence[Record]] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(since, []).append(future)
        if not self._sending:
            self._sending = asyncio.create_task(self._send_all())
        return future

    def lock(self, names: Collection[str]) -> "AdvisoryReadLock":
        """Want locks on these names. The next round trip takes them before it reads."""
        keys = [half_key(self._log, name) << 32 | self._epoch for name in names]
        self._wanted.update(keys)
        return AdvisoryReadLock(self, keys)

    def unlock(self, keys: Collection[int]) -> None:
        """Give up what `lock` wanted."""
        for key in keys:
            self._wanted[key] -= 1
            if not self._wanted[key]:
                del self._wanted[key]
        if self._session and not self._release:
            self._release = asyncio.get_running_loop().call_later(_RELEASE_SECONDS, self._let_go)

    async def close(self) -> None:
        """End the session, and with it the locks."""
        if self._release:
            self._release.cancel()
        self._is_closed, sending = True, self._sending
        if sending and not self._session:  # it is connecting
            sending.cancel()
        await self._disconnect()
        if sending:
            await asyncio.wait([sending])

    def _let_go(self) -> None:
        self._release = None
        if self._session and not self._sending and self._held - self._keys():
            self._waiting.setdefault(self._last, [])
            self._sending = asyncio.create_task(self._send_all())
        elif self._sending:
            self.unlock(())

    def _keys(self) -> set[int]:
        return {*self._wanted, *self._pinned()}

    async def _send_all(self) -> None:
        futures: list[asyncio.Future[Sequence[Record]]] = []
        try:
            while self._waiting:
                since = next(iter(self._waiting))
                futures = self._waiting.pop(since)
                records = self._records(await self._round_trip(since))
                for future in futures:
                    if not future.done():
                        future.set_result(records)
        except BaseException as error:
            is_ours = isinstance(error, Exception)
            failure = error if is_ours else CatalogUnavailable(f"catalog {self._address} is closed")
            for future in futures + [each for more in self._waiting.values() for each in more]:
                if not future.done():
                    future.set_exception(failure)
            self._waiting.clear()
        finally:
            self._sending = None

    async def _round_trip(self, since: int) -> list[Row]:
        if self._session:
            try:
                return await self._ask(self._session, since)
            except NoAnswer:
                raise
            except CatalogUnavailable:
                pass  # the server may have restarted since the last read
        if self._is_closed:
            raise asyncio.CancelledError
        self._session = await AsyncConnection.open(self._address)
        return await self._ask(self._session, since)

    async def _ask(self, session: AsyncConnection, since: int) -> list[Row]:
        keys, held = self._keys(), self._held
        self._held = keys
        try:
            rows = await session.run(
                _READ, (self._log, since, _array(keys - held), _array(held - keys))
            )
            if not rows:
                raise CatalogUnavailable(f"catalog {self._address} is being restored")
        except BaseException:
            await self._disconnect()
            raise
        return rows

    def _records(self, rows: list[Row]) -> Sequence[Record]:
        self._on_version(rows[0][0])
        if (last := rows[-1][1] or 0) != self._last:
            self._last, self._epoch = last, (self._epoch + 1) % (1 << 31)
        return [Record(row[1], row[2], b"", row[3]) for row in rows] if last else []

    async def _disconnect(self) -> None:
        session, self._session, self._held = self._session, None, set()
        if session:
            with suppress(CatalogUnavailable):
                await session.close()


class AdvisoryReadLock:
    """A `ReadLock`: one query's share of its session's locks."""

    __slots__ = ("_keys", "_session")

    def __init__(self, session: ReadingSession, keys: Sequence[int]) -> None:
        self._session, self._keys = session, keys

    def release(self) -> None:
        """See `ReadLock`."""
        keys, self._keys = self._keys, ()
        self._session.unlock(keys)


def _array(keys: Collection[int]) -> str:
    """As text, which psycopg sends several times faster than a list."""
    return f"{{{','.join(map(str, keys))}}}"
