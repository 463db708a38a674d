"""The lock that queries and writes take. It first settles any interrupted write."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from federator.catalog.base import Catalog
from federator.errors import FederationError, QueryTimeout, SiteError
from federator.execution.streams import stop
from federator.locks import locked
from federator.updates.locking.file_locks import ReadLock, pause, read_lock_path, write_lock
from federator.updates.log import journal
from federator.updates.log.checkpoint import read_checkpoint, write_id_graph
from federator.updates.log.replay import Target
from federator.updates.transaction import OUT_OF_STEP, coordinator, settle_interrupted

_WRITE_ID_SECONDS = 2.0
_RETRY_SECONDS = 0.1


class Served(Protocol):
    """What the lock needs to know of a generation."""

    journal: str  # the path of its journal
    target: Target


G = TypeVar("G", bound=Served)


class ReadWriteLock(Generic[G]):
    """Admits many queries or one write. `current` returns the published generation."""

    def __init__(self, folder: Catalog, current: Callable[[], Awaitable[G]], patience: float):
        self._folder, self._current, self._patience = folder, current, patience
        self._read_lock_path = str(read_lock_path(folder))
        self._writers = asyncio.Lock()
        self._waiting: asyncio.Future[None] | None = None
        self._retrying: asyncio.Future[None] | None = None
        self._retried = 0.0
        self._is_withholding = False
        self._out_of_step: tuple[G, str] | None = None

    async def read(self) -> tuple[G, ReadLock]:
        """Wait until no write is being applied, and return the generation with a lock on it.

        No write reaches the sites until that lock is closed, or fails its check.
        """
        generation, read_lock = await self._read()
        if site := self.out_of_step(generation):
            read_lock.close()
            raise SiteError(site, OUT_OF_STEP)
        return generation, read_lock

    def out_of_step(self, generation: G) -> str | None:
        """The site on which `check_coordinator` found a write that the folder does not record."""
        found = self._out_of_step
        return found[1] if found and found[0] is generation else None

    @asynccontextmanager
    async def write(self) -> AsyncIterator[G]:
        """Be the only writer. Queries go on until the transaction first changes a site."""
        async with self._writers, write_lock(self._folder):
            yield await self._settled()

    async def check_coordinator(self) -> None:
        """Make `read` fail if the sites were written to through another copy of the folder."""
        if not coordinator((await self._current()).target.dictionary):
            return
        with suppress(TimeoutError, SiteError, QueryTimeout):
            async with asyncio.timeout(_WRITE_ID_SECONDS):
                generation, read_lock = await self._read()
                try:
                    dictionary = generation.target.dictionary
                    known = read_checkpoint(self._folder, dictionary.generation).write_ids
                    for site in coordinator(dictionary):
                        replica = generation.target.replicas[site][0]
                        write_ids = await replica.write_ids(write_id_graph(dictionary))
                        read_lock.check()
                        if self._is_withholding:
                            return
                        is_foreign = write_ids and write_ids != {known.get(site)}
                        self._out_of_step = (generation, site) if is_foreign else None
                finally:
                    read_lock.close()

    async def close(self) -> None:
        """Stop the lock's background tasks."""
        await stop(task for task in (self._waiting, self._retrying) if task)

    async def _read(self) -> tuple[G, ReadLock]:
        while True:
            try:
                read_lock = ReadLock(self._read_lock_path)
            except BlockingIOError:
                pass
            else:
                try:
                    generation = await self._current()
                    if not os.access(generation.journal, os.F_OK):
                        if self._is_withholding:
                            self._withhold(generation, {})
                        return generation, read_lock
                    if await self._works_around_journal(generation):
                        return generation, read_lock
                except BaseException:
                    read_lock.close()
                    raise
                read_lock.close()
            if not self._waiting or self._waiting.done():
                self._waiting = asyncio.ensure_future(self._outwait_write())
                self._waiting.add_done_callback(lambda task: task.cancelled() or task.exception())
            await asyncio.shield(self._waiting)

    async def _works_around_journal(self, generation: G) -> bool:
        """If a failed write is undone but for replicas that are down, queries do without those."""
        if not (pending_undo := journal.pending_undo(Path(generation.journal))):
            return False
        is_due = time.monotonic() > self._retried + _RETRY_SECONDS
        if not self._retrying or (self._retrying.done() and is_due):
            self._retrying = asyncio.ensure_future(self._retry())
            if any(
                len(pending_undo[site]) == len(generation.target.replicas[site])
                for site in pending_undo
            ):
                await asyncio.wait([self._retrying], timeout=_WRITE_ID_SECONDS)
                if not (pending_undo := journal.pending_undo(Path(generation.journal))):
                    return False
        self._withhold(generation, pending_undo)
        return True

    async def _retry(self) -> None:
        with (
            suppress(OSError, FederationError),
            locked(self._folder.write_lock_path, wait=False),
        ):
            await self._settled()
        self._retried = time.monotonic()

    def _withhold(self, generation: G, pending_undo: dict[str, list[int]]) -> None:
        self._is_withholding = bool(pending_undo)
        for name, client in generation.target.cluster.sites.items():
            client.withhold(
                pending_undo.get(name, ()), "an interrupted write must be undone there first"
            )

    async def _outwait_write(self) -> None:
        """One task does this for all waiting queries, and outlives their deadlines."""
        started = time.monotonic()
        while True:
            await pause(started)
            path = Path((await self._current()).journal)
            if not path.exists() or journal.pending_undo(path):
                return
            try:
                with locked(self._folder.write_lock_path, wait=False):
                    await self._settled()
            except OSError:
                pass  # the writer is alive, or this process can only read the folder
            except SiteError:
                if not journal.pending_undo(path):
                    raise

    async def _settled(self) -> G:
        generation = await self._current()
        if os.access(generation.journal, os.F_OK):
            await settle_interrupted(generation.target, self._patience)
            generation = await self._current()
        self._withhold(generation, {})
        return generation
