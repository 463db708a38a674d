"""The clients' side of restarting a local Oxigraph between requests. `keeper.py` says why.

Every request holds a shared lock on the file `requests`, which the keeper needs alone. The file
holds two numbers. Until the first, a monotonic time, the keeper wants new requests to wait. But if
a request under way is older than the second, the wait would be long, and its client calls it off.
"""

import asyncio
import fcntl
import mmap
import os
import threading
import time
import weakref
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from federator.sites.transport.http import Response

FILE_NAME = "requests"
_POLL_SECONDS = 0.005
_TWO_DOUBLES = 16
# By port, for the local servers that this process uses and that are restarted.
REQUEST_LOCKS: dict[int, "RequestLock"] = {}


class RequestLock:
    """One process's hold on a server's `requests` file. Its threads share it."""

    def __init__(self, folder: Path) -> None:
        self._file = os.open(folder / FILE_NAME, os.O_RDWR | os.O_CREAT, 0o666)
        weakref.finalize(self, os.close, self._file)
        os.ftruncate(self._file, _TWO_DOUBLES)
        self._wanted = memoryview(mmap.mmap(self._file, _TWO_DOUBLES)).cast("d")
        self._started: dict[object, float] = {}  # the requests under way, the oldest first
        self._changing = threading.RLock()

    async def around(self, send: Callable[[], Awaitable["Response"]]) -> "Response":
        """Send a request when no restart is near, and allow none until its response is left."""
        held = _HeldResponse(self)
        while not self._acquire(held):
            await asyncio.sleep(_POLL_SECONDS)
        try:
            held.wrap(await send())
        except BaseException:
            self.release(held)
            raise
        return held

    def release(self, request: object) -> None:
        """Note the end of a request."""
        with self._changing:
            if self._started.pop(request, None) and not self._started:
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def _acquire(self, request: object) -> bool:
        with self._changing:
            now = time.monotonic()
            if now < self._wanted[0]:
                patience = self._wanted[1]
                age = now - next(iter(self._started.values()), now)
                # A time further off was left before the machine, and its clock, restarted.
                if age < patience and self._wanted[0] <= now + 2 * patience:
                    return False
                self._wanted[0] = 0
            if not self._started:
                try:
                    fcntl.flock(self._file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return False
            self._started[request] = now
            return True


class _HeldResponse:
    def __init__(self, lock: RequestLock) -> None:
        self._lock = lock

    def wrap(self, response: "Response") -> None:
        self._response, self.status = response, response.status

    def header(self, name: str) -> str | None:
        return self._response.header(name)

    async def read(self) -> bytes:
        return await self._response.read()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._lock.release(self)
        self._response.__exit__(*details)
