"""The locks that queries and writes take. Whoever meets an interrupted write settles it."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Generic, Protocol, TypeVar

from federator.catalog.folder_locks import next_pause
from federator.catalog.write_log import ReadLock
from federator.execution.streams import stop
from federator.updates.log.follower import Appender, Follower
from federator.updates.recovery import settle
from federator.updates.target import Target

_SUSPECT_AFTER = 0.05  # seconds with no new record, after which the writer may be dead


class Served(Protocol):
    """What the lock needs to know of a generation."""

    target: Target


G = TypeVar("G", bound=Served)


class ReadWriteLock(Generic[G]):
    """Admits one write at a time, and all queries that could not see it.

    `current` returns the published generation, and `log_size` is the most bytes of log to keep.
    """

    def __init__(self, current: Callable[[], Awaitable[G]], log_size: int) -> None:
        self._current, self._log_size = current, log_size
        self._writers = asyncio.Lock()
        self._polling: dict[Follower, asyncio.Future[None]] = {}

    async def read(self, log: Follower, names: Sequence[str]) -> ReadLock:
        """Wait until no write to these names is in progress, and make the next one wait."""
        while True:
            lock = await log.lock_reading(names)
            if not log.state.blocks(names):
                return lock
            lock.release()
            while log.state.blocks(names):
                if log not in self._polling or self._polling[log].done():
                    task = self._polling[log] = asyncio.ensure_future(self._until_next_record(log))
                    task.add_done_callback(lambda done: done.cancelled() or done.exception())
                await asyncio.shield(self._polling[log])

    @asynccontextmanager
    async def write(self, *, wait: bool = True) -> AsyncIterator[tuple[G, Appender]]:
        """Be the only writer, with any earlier write settled. Queries go on meanwhile.

        Without `wait`, raises BlockingIOError if there is another.
        """
        if not wait and self._writers.locked():
            raise BlockingIOError
        async with self._writers:
            while True:
                log = (await self._current()).target.log
                async with log.store.writing(wait=wait) as writer:
                    await log.refresh()
                    if (generation := await self._current()).target.log is not log:
                        continue  # other data was published meanwhile
                    appender = Appender(log, writer, self._log_size)
                    if await settle(generation.target, appender):
                        await log.refresh()
                        generation = await self._current()
                    yield generation, appender
                    return

    async def close(self) -> None:
        """Stop the lock's background tasks."""
        await stop(self._polling.values())

    async def _until_next_record(self, log: Follower) -> None:
        """One task does this for all waiting queries, and outlives their deadlines."""
        state = log.state
        started = tried = time.monotonic()
        while log.state is state:
            await log.wait(next_pause(started))
            if self._writers.locked() and log.state is not state:
                return
            if await log.refresh() is state and time.monotonic() > tried + _SUSPECT_AFTER:
                tried = time.monotonic()
                if (await self._current()).target.log is not log:
                    raise Superseded
                with suppress(OSError):  # the writer is alive, or this process can only read
                    async with self.write(wait=False):
                        pass


class Superseded(Exception):
    """Other data has been published, so the write that a query waited for will never end."""
