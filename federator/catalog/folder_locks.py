"""The write lock and the read locks of a folder. The kernel frees them when their holder dies."""

import asyncio
import os
import secrets
import struct
import time
import zlib
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from itertools import count
from pathlib import Path

from federator.catalog.folder import Folder
from federator.catalog.write_log import EVERYTHING
from federator.locks import acquire, is_free, release

_SHORTEST_PAUSE = 0.001
_LONGEST_PAUSE = 0.02
_MASK_BYTES = 248
_SLOT = struct.Struct(f"Q{_MASK_BYTES}s")  # a query's number, or 0, and a bit for each of its names
_FREE = bytes(8)


@asynccontextmanager
async def write_lock(folder: Folder, wait: bool = True) -> AsyncIterator[None]:
    """Hold the lock that allows one writer at a time."""
    if wait:
        place_in_queue = await _acquired(folder.queue_path)
        try:
            descriptor = await _acquired(folder.write_lock_path)
        finally:
            release(place_in_queue)
    else:
        descriptor = acquire(folder.write_lock_path, wait=False)
    try:
        yield
    finally:
        release(descriptor)


def next_pause(waiting_since: float) -> float:
    """The seconds between two looks at what cannot be awaited; more as the wait grows."""
    return min(max((time.monotonic() - waiting_since) / 50, _SHORTEST_PAUSE), _LONGEST_PAUSE)


async def _acquired(path: Path) -> int:
    started = time.monotonic()
    while True:
        with suppress(BlockingIOError):
            return acquire(path, wait=False)
        await asyncio.sleep(next_pause(started))


class ReaderTable:
    """The running queries of all processes. Each process lists its own in a file that it locks."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._own = path / secrets.token_hex(8)
        self._descriptor: int | None = None
        self._is_read_only = False
        self._free: list[int] = []
        self._offsets, self._numbers = count(0, _SLOT.size), count(1)

    def enter(self, names: Collection[str]) -> "Slot":
        """List a query. If the folder cannot be written to, writes will not wait for it."""
        offset = self._free.pop() if self._free else next(self._offsets)
        if self._descriptor is None and not self._is_read_only:
            self._create()
        self._write(offset, _SLOT.pack(next(self._numbers), _mask(tuple(names))))
        return Slot(self, offset)

    def leave(self, offset: int) -> None:
        """Take a query off the list."""
        self._write(offset, _FREE)
        self._free.append(offset)

    def holders(self, names: Collection[str]) -> set[str]:
        """An id for each listed query that may have one of these names."""
        wanted, found = int.from_bytes(_mask(tuple(names))), set()
        for path in self._files():
            with suppress(FileNotFoundError):
                content = path.read_bytes()
                slots = _SLOT.iter_unpack(content[: len(content) - len(content) % _SLOT.size])
                numbers = [
                    number
                    for number, mask in slots
                    if number and (EVERYTHING in names or int.from_bytes(mask) & wanted)
                ]
                if numbers and not self._remove_if_dead(path):
                    found.update([f"{path.name}-{number}" for number in numbers])
        return found

    def close(self) -> None:
        """Remove this process's file."""
        if self._descriptor is not None:
            self._own.unlink(missing_ok=True)
            release(self._descriptor)
        self._descriptor, self._is_read_only = None, True

    def _write(self, offset: int, content: bytes) -> None:
        if self._descriptor is not None:
            try:  # noqa: SIM105 (on every query's path)
                os.pwrite(self._descriptor, content, offset)
            except OSError:
                pass  # a full disk must not stop queries

    def _files(self) -> list[Path]:
        try:
            return [self._path / name for name in os.listdir(self._path) if name[0] != "."]
        except FileNotFoundError:
            return []

    def _create(self) -> None:
        try:
            self._path.mkdir(exist_ok=True)
            draft = self._path / f".{self._own.name}"  # until locked, it would pass for dead
            self._descriptor = acquire(draft)
            draft.rename(self._own)
            for path in self._files():
                self._remove_if_dead(path)
        except OSError:
            self._is_read_only = True

    def _remove_if_dead(self, path: Path) -> bool:
        with suppress(OSError):
            if path != self._own and is_free(path):
                path.unlink()
                return True
        return False


class Slot:
    """A `ReadLock`: one query's place in the table."""

    __slots__ = ("_offset", "_table")

    def __init__(self, table: ReaderTable, offset: int) -> None:
        self._table, self._offset = table, offset

    def release(self) -> None:
        """See `ReadLock`."""
        self._table.leave(self._offset)


@lru_cache(maxsize=1024)
def _mask(names: tuple[str, ...]) -> bytes:
    if EVERYTHING in names:
        return b"\xff" * _MASK_BYTES
    bits = {zlib.crc32(name.encode(errors="replace")) % (8 * _MASK_BYTES) for name in names}
    return sum(1 << bit for bit in bits).to_bytes(_MASK_BYTES)
