"""Reads a little of a site's answer now and then, while the query is busy with something else.

A join leaves one answer unread while it fetches another, and a store gives up a reader that has
taken nothing for a while: Fuseki after 30 seconds.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.spill.space import SpillFile
from federator.execution.streams import stop

IDLE_SECONDS = 10.0
_LARGEST_LONE_CHUNK = 1 << 16  # an answer that has more to come starts with a larger one
_BYTES_AT_A_TIME = 4 << 20  # with fewer, the sockets' buffers could hide it from the store
_AMPLE = 16


async def kept_alive(
    lines: AsyncGenerator[bytes, None], context: ExecutionContext
) -> AsyncGenerator[bytes, None]:
    """The same chunks. Those that are read ahead wait on disk."""
    async with aclosing(lines):
        async for first in lines:
            if len(first) > _LARGEST_LONE_CHUNK:
                break
            yield first
        else:
            return
        reader = _Reader(lines, context)
        watching, chunk = asyncio.ensure_future(reader.watch()), first or None
        try:
            while chunk is not None:
                yield chunk
                chunk = await reader.next()
        finally:
            try:
                await stop([watching])
            finally:
                reader.close()


class _Reader:
    def __init__(self, lines: AsyncGenerator[bytes, None], context: ExecutionContext) -> None:
        self._lines, self._context = lines, context
        self._reading = asyncio.Lock()
        self._last_read = time.monotonic()
        self._file: SpillFile | None = None
        self._ahead: deque[tuple[int, int]] = deque()  # each chunk's place in the file, and size
        self._failure: Exception | None = None

    async def next(self) -> bytes | None:
        async with self._reading:
            if self._failure:
                raise self._failure
            if self._file and self._ahead:
                return await self._file.read(*self._ahead.popleft())
            return await self._from_site()

    async def watch(self) -> None:
        """A process that cannot spill goes without, as the store may well be patient."""
        has_more = True
        while has_more:
            await asyncio.sleep(max(self._last_read + IDLE_SECONDS - time.monotonic(), 0))
            async with self._reading:
                try:
                    if time.monotonic() >= self._last_read + IDLE_SECONDS:
                        has_more = await self._read_ahead()
                except Exception as error:
                    self._failure, has_more = error, False

    def close(self) -> None:
        if self._file:
            self._context.close_now(self._file)

    async def _from_site(self) -> bytes | None:
        chunk = await anext(self._lines, None)
        self._last_read = time.monotonic()
        return chunk

    async def _read_ahead(self) -> bool:
        space = self._context.cluster.resources.space
        if not space.can_take(_AMPLE * _BYTES_AT_A_TIME):
            return False
        file = self._file = self._file or self._context.closing(SpillFile(space))
        goal = file.size + _BYTES_AT_A_TIME
        while file.size < goal:
            if (chunk := await self._from_site()) is None:
                return False
            self._ahead.append((file.size, len(chunk)))
            await file.append(chunk)
        return True
