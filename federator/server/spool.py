"""Keeps the part of an answer that its client has yet to read, so that the query can end."""

import asyncio
import os
import tempfile
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from typing import IO

from aiohttp import web

from federator.errors import LimitExceeded
from federator.execution.spill.space import SpillSpace

_IN_MEMORY = 1 << 19
_FILE_BYTES = 4 << 20  # space is taken, and given back, a file at a time
_PIECE = 1 << 17
# When space runs out, a client that has taken this long over one file is given up.
_PATIENCE_SECONDS = 2.0


class Spools:
    """The files of one process's spools. They leave half of the spill space to queries."""

    def __init__(self, space: SpillSpace) -> None:
        self._space = space
        self._owners: dict[IO[bytes], Spool] = {}

    def new_file(self, spool: "Spool") -> IO[bytes] | None:
        """A file with no name. If there is no space: None, and the slowest client is given up."""
        if (len(self._owners) + 1) * _FILE_BYTES <= self._space.limit // 2:
            with suppress(LimitExceeded, OSError), ExitStack() as undo:
                self._space.reserve(_FILE_BYTES)
                undo.callback(self._space.release, _FILE_BYTES)
                file = tempfile.TemporaryFile(dir=self._space.folder)  # noqa: SIM115
                self._owners[file] = spool
                undo.pop_all()
                return file
        slowest = min([*self._owners.values(), spool], key=lambda each: each.behind_since)
        if time.monotonic() - slowest.behind_since > _PATIENCE_SECONDS:
            slowest.give_up("the client reads too slowly for the spill space: see --spill-limit")
        return None

    def delete(self, file: IO[bytes]) -> None:
        """Give back a file's space."""
        del self._owners[file]
        self._space.release(_FILE_BYTES)
        file.close()


SPOOLS = web.AppKey("spools", Spools)


class Spool:
    """Passes what is put into it on to `write`, at the pace that `write` allows."""

    def __init__(self, spools: Spools, write: Callable[[bytes], Awaitable[None]]) -> None:
        self.behind_since = 0.0  # when the client last caught up, or came to the end of a file
        self._spools = spools
        self._memory: deque[bytes] = deque()  # these come before the files
        self._files: deque[IO[bytes]] = deque()
        self._in_memory = 0
        self._read = self._written = 0  # in the first file, and in the last
        self._has_ended = False
        self._changed = asyncio.Event()
        self._failure: Exception | None = None
        self._sending = asyncio.ensure_future(self._send(write))

    async def put(self, chunk: bytes) -> None:
        """Add to the answer. It waits only while there is no space."""
        for start in range(0, len(chunk), _PIECE):
            while not self._added(chunk[start : start + _PIECE]):
                await asyncio.sleep(0.005)
            self._changed.set()
            await asyncio.sleep(0)

    async def finish(self) -> None:
        """Return once all has been passed on."""
        self._has_ended = True
        self._changed.set()
        await asyncio.wait([self._sending])
        if self._failure:
            raise self._failure

    def give_up(self, reason: str) -> None:
        """Stop, and have `put` and `finish` say why."""
        self._failure = LimitExceeded(reason)
        self.close()

    def close(self) -> None:
        """Stop, and give back the space."""
        self._sending.cancel()
        self._memory.clear()
        while self._files:
            self._spools.delete(self._files.pop())

    def _added(self, piece: bytes) -> bool:
        if self._failure:
            raise self._failure
        if not self._files and self._in_memory < _IN_MEMORY:
            self._memory.append(piece)
            self._in_memory += len(piece)
            self.behind_since = time.monotonic()
            return True
        try:
            if not self._files or self._written + len(piece) > _FILE_BYTES:
                if not (file := self._spools.new_file(self)):
                    return False
                self._files.append(file)
                self._written = 0
            while piece:
                count = os.pwrite(self._files[-1].fileno(), piece, self._written)
                self._written, piece = self._written + count, piece[count:]
        except OSError as error:
            raise LimitExceeded(f"cannot keep a slow client's answer: {error.strerror}") from None
        return True

    def _next_piece(self) -> bytes:
        if self._memory:
            self._in_memory -= len(self._memory[0])
            return self._memory.popleft()
        while self._files:
            if piece := os.pread(self._files[0].fileno(), _PIECE, self._read):
                self._read += len(piece)
                return piece
            self._spools.delete(self._files.popleft())
            self._read, self.behind_since = 0, time.monotonic()
        return b""

    async def _send(self, write: Callable[[bytes], Awaitable[None]]) -> None:
        try:
            while (piece := self._next_piece()) or not self._has_ended:
                if piece:
                    await write(piece)
                    await asyncio.sleep(0)
                else:
                    self._changed.clear()
                    await self._changed.wait()
        except Exception as error:
            self._failure = error
