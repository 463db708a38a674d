"""The visited set and the queue of a walk through a graph. Each moves to disk when it grows."""

from collections import deque
from contextlib import aclosing
from itertools import filterfalse
from typing import Self

from federator.execution.context import ExecutionContext
from federator.execution.spill.disk_set import DiskSet
from federator.execution.spill.space import SpillFile
from federator.execution.spill.tables import split_rows
from federator.execution.streams import BATCH_ROWS, size_of
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row, write_rows

_BYTES_PER_ENTRY = 110


class VisitedSet:
    """A set of strings, inside `with`."""

    def __init__(self, owner: Node, context: ExecutionContext) -> None:
        self._owner, self._context = owner, context
        self._in_memory: set[str] = set()
        self._on_disk: DiskSet | None = None
        self._held = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.release(self._held)
        if self._on_disk:
            self._context.close_now(self._on_disk)

    async def absent(self, entries: list[str]) -> list[str]:
        """Those of the entries that are not in the set, each once."""
        entries = list(filterfalse(self._in_memory.__contains__, dict.fromkeys(entries)))
        if not (self._on_disk and entries):
            return entries
        return list(filterfalse(set(await self._on_disk.present(entries)).__contains__, entries))

    async def add(self, entries: list[str]) -> list[str]:
        """Add the entries, and give those that are new."""
        if not (fresh := await self.absent(entries)):
            return fresh
        size = sum(map(len, fresh)) + _BYTES_PER_ENTRY * len(fresh)
        if not self._on_disk and self._context.fits(self._held, size, patient=True):
            self._held += self._context.hold_bytes(size)
            self._in_memory.update(fresh)
            return fresh
        self._on_disk = self._on_disk or DiskSet(self._owner, self._context)
        while self._in_memory:
            count = min(BATCH_ROWS, len(self._in_memory))
            await self._on_disk.add([self._in_memory.pop() for _ in range(count)])
        self._context.release(self._held)
        self._held = 0
        await self._on_disk.add(fresh)
        return fresh


class RowQueue:
    """Rows of one width, first in and first out, inside `with`."""

    def __init__(self, width: int, owner: Node, context: ExecutionContext) -> None:
        self._width, self._owner, self._context = width, owner, context
        self._in_memory: deque[tuple[list[Row], int]] = deque()  # all come before those on disk
        self._file: SpillFile | None = None
        self._held = self._read = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.release(self._held)
        if self._file:
            self._context.close_now(self._file)

    async def put(self, rows: list[Row]) -> None:
        """Add rows at the end."""
        if not rows:
            return
        context, size = self._context, size_of(rows, self._width)
        if not self._file and context.fits(self._held, size):
            self._held += context.hold_bytes(size)
            self._in_memory.append((rows, size))
            return
        self._file = self._file or context.closing(SpillFile(context.cluster.resources.space))
        await self._file.append(lines := write_rows(rows))
        context.count_spilled(self._owner, len(lines))

    async def take(self) -> list[Row]:
        """Remove about a batch of rows from the front. None are left if it gives none."""
        taken: list[Row] = []
        while self._in_memory and len(taken) < BATCH_ROWS:
            rows, size = self._in_memory.popleft()
            taken += rows
            self._held -= size
            self._context.release(size)
        if taken or not self._file:
            return taken
        async with aclosing(self._file.lines(self._read)) as chunks:
            lines = await anext(chunks, b"")
        self._read += len(lines)
        return split_rows(lines, self._width) if lines else []
