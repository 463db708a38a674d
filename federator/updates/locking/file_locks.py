"""Keeps queries and writes apart, across processes.

A query holds a shared lock on the gate file. A write first creates its journal, which stops new
queries, and then locks the gate. If queries keep it waiting too long it replaces the file, and
they fail at their next read: no cooperation is needed from a process that is stuck.
"""

import asyncio
import fcntl
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from federator.catalog.folder import Folder
from federator.errors import QueryTimeout
from federator.locks import acquire

_SHORTEST_PAUSE = 0.001
_LONGEST_PAUSE = 0.02


def gate_path(folder: Folder) -> Path:
    return folder.path / "read.lock"


def queue_path(folder: Folder) -> Path:
    """Held by whoever is next for the write lock, so that its holder cannot take it again."""
    return folder.path / "queue.lock"


class ReadLock:
    """One query's hold on the gate. BlockingIOError while a write has it."""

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
        """Fails if what was just read may be from a later state than the query began in."""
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
        if self._descriptor is not None:
            os.close(self._descriptor)


async def close_gate(folder: Folder, patience: float) -> int:
    """A descriptor that keeps queries out until it is closed."""
    path, started = gate_path(folder), time.monotonic()
    while True:
        with suppress(BlockingIOError):
            return acquire(path, wait=False)
        if time.monotonic() - started >= patience:
            path.unlink()
        else:
            await pause(started)


@asynccontextmanager
async def write_lock(folder: Folder) -> AsyncIterator[None]:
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
    """File locks cannot be awaited, so they are polled: less often as the wait goes on."""
    waited = time.monotonic() - waiting_since
    await asyncio.sleep(min(max(waited / 50, _SHORTEST_PAUSE), _LONGEST_PAUSE))


async def _acquired(path: Path) -> int:
    started = time.monotonic()
    while True:
        with suppress(BlockingIOError):
            return acquire(path, wait=False)
        await pause(started)
