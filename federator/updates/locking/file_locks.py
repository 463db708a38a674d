"""The file locks behind the read-write lock, which work across processes.

A query holds a shared lock on `read.lock`. A write first creates its journal, which stops new
queries, and then locks that file exclusively. If queries keep it waiting too long it replaces the
file, and they fail at their next read: no cooperation is needed from a process that is stuck.
"""

import asyncio
import fcntl
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from federator.catalog.base import Catalog
from federator.errors import QueryTimeout
from federator.locks import acquire

_SHORTEST_PAUSE = 0.001
_LONGEST_PAUSE = 0.02


def read_lock_path(folder: Catalog) -> Path:
    """The file that queries lock shared, and a write exclusively."""
    return folder.path / "read.lock"


def queue_path(folder: Catalog) -> Path:
    """The file locked by whoever is next to write, so that one writer cannot starve the others."""
    return folder.path / "queue.lock"


class ReadLock:
    """One query's shared lock. Creating it raises BlockingIOError while a write is applied."""

    __slots__ = ("_descriptor", "_path")

    def __init__(self, path: str) -> None:
        self._path = path
        self._descriptor: int | None = None
        try:
            self._descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
        except OSError:
            if os.path.exists(path):
                raise
            return  # a read-only folder that has never been written to
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise

    def check(self) -> None:
        """Raise QueryTimeout if a write has stopped waiting for this query, and gone ahead."""
        if self._descriptor is None:
            overtaken = os.path.exists(self._path)
        else:
            overtaken = not os.fstat(self._descriptor).st_nlink
        if overtaken:
            raise QueryTimeout(
                "the query kept a write waiting too long, and was stopped: send it again, or "
                "raise --write-wait"
            )

    def close(self) -> None:
        """Release the lock."""
        if self._descriptor is not None:
            os.close(self._descriptor)


async def exclude_readers(folder: Catalog, patience: float) -> int:
    """Wait for running queries, and return a descriptor that keeps new ones out until closed.

    Queries that still run after `patience` seconds lose their locks.
    """
    path, started = read_lock_path(folder), time.monotonic()
    while True:
        with suppress(BlockingIOError):
            return acquire(path, wait=False)
        if time.monotonic() - started >= patience:
            path.unlink()
        else:
            await pause(started)


@asynccontextmanager
async def write_lock(folder: Catalog) -> AsyncIterator[None]:
    """Hold the lock that allows one writer at a time. Queries go on meanwhile."""
    place_in_queue = await _acquired(queue_path(folder))
    try:
        descriptor = await _acquired(folder.write_lock_path)
    finally:
        os.close(place_in_queue)
    try:
        yield
    finally:
        os.close(descriptor)


async def pause(waiting_since: float) -> None:
    """Sleep between two tries of a file lock, which cannot be awaited; longer as the wait grows."""
    waited = time.monotonic() - waiting_since
    await asyncio.sleep(min(max(waited / 50, _SHORTEST_PAUSE), _LONGEST_PAUSE))


async def _acquired(path: Path) -> int:
    started = time.monotonic()
    while True:
        with suppress(BlockingIOError):
            return acquire(path, wait=False)
        await pause(started)
