"""Temporary files, under one limit, in a folder that does not outlive its process for long."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import threading
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar
from weakref import WeakSet

from federator.errors import FederationError, InputError, LimitExceeded

T = TypeVar("T")

CHUNK_BYTES = 1 << 17
_PREFIX = "sparql-federator-spill-"
# Unlike /tmp, it is on a disk.
_USUAL_PARENT = "/var/tmp"


class SpillSpace:
    """One process's share of the spill space. Any thread may use it.

    With no `limit`, all `processes` together may fill half of what is free at the first use.
    """

    def __init__(self, parent: str | None, limit: int | None, processes: int = 1) -> None:
        self._parent = Path(parent or _default_parent()).absolute()
        if parent and not (os.path.isdir(parent) and os.access(parent, os.W_OK | os.X_OK)):
            raise InputError(f"--spill-dir: {parent} is not a folder that can be written to")
        self._limit, self._processes = limit, processes
        self.used = 0
        self.written = 0  # ever
        self._lock = threading.RLock()
        self._folder: tuple[Path, int] | None = None  # with the descriptor that locks it
        self._numbers = count()
        self._threads = ThreadPoolExecutor(4, "spill")
        self._writers: WeakSet[threading.Thread] = WeakSet()

    @property
    def folder(self) -> Path:
        """This process's own folder, which only its user can read. It is made at the first use."""
        with self._lock, self.failures_named():
            if self._folder and not self._folder[0].is_dir():  # a cleaner has removed it
                os.close(self._folder[1])
                self._folder = None
            if not self._folder:
                # Locked before it has the name that `sweep` looks for.
                made = Path(tempfile.mkdtemp(prefix="new-" + _PREFIX, dir=self._parent))
                descriptor = os.open(made, os.O_RDONLY)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                self._folder = made.rename(made.with_name(made.name[4:])), descriptor
            return self._folder[0]

    @property
    def limit(self) -> int:
        """The bytes that this process may have on disk at once."""
        if self._limit is None:
            with self.failures_named():
                self._limit = shutil.disk_usage(self._parent).free // 2
        return self._limit // self._processes

    def new_path(self) -> Path:
        """A name in the folder that has not been used."""
        return self.folder / str(next(self._numbers))

    def can_take(self, size: int) -> bool:
        """Whether so many more bytes could be written now."""
        return os.access(self._parent, os.W_OK | os.X_OK) and self.used + size <= self.limit

    def reserve(self, size: int) -> None:
        """Count bytes against the limit until `release`, or raise LimitExceeded."""
        with self._lock:
            if self.used + size > self.limit:
                raise self.exceeded()
            self.used += size
            self.written += max(size, 0)

    def release(self, size: int) -> None:
        """Give back what `reserve` counted."""
        with self._lock:
            self.used -= size

    def exceeded(self) -> LimitExceeded:
        """The refusal of a query that passes the limit."""
        return LimitExceeded(
            f"running queries need more than {self.limit / (1 << 20):,.4g} MiB of spill space: "
            "make this one more selective, or raise --spill-limit"
        )

    def unusable(self, cause: object) -> FederationError:
        """The refusal of a query whose files cannot be written or read."""
        return LimitExceeded(
            f"the query cannot spill to disk ({cause}): free some space, or choose another "
            "--spill-dir"
        )

    @contextmanager
    def failures_named(self) -> Iterator[None]:
        """Report a full or failing disk as a refusal."""
        try:
            yield
        except OSError as error:
            raise self.unusable(error.strerror) from None

    async def in_thread(self, work: Callable[[], T]) -> T:
        """Do work on the disk, off the event loop."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def in_background(self, work: Callable[[], object]) -> None:
        """Start work that nobody waits for, but `close`."""
        with suppress(RuntimeError):  # closed already, and the folder is gone
            self._threads.submit(work)

    def track(self, writer: threading.Thread) -> None:
        """Have `close` wait for a thread that writes here."""
        self._writers.add(writer)

    def sweep(self) -> None:
        """Remove the folders of this user's processes that have crashed."""
        for path in self._parent.glob(_PREFIX + "*"):
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
                try:
                    if os.fstat(descriptor).st_uid == os.getuid():
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        shutil.rmtree(path)
                finally:
                    os.close(descriptor)

    def close(self) -> None:
        """Wait for the work that is under way, and remove the folder."""
        for writer in list(self._writers):
            writer.join()
        self._threads.shutdown()
        if self._folder:
            (path, descriptor), self._folder = self._folder, None
            shutil.rmtree(path, ignore_errors=True)
            os.close(descriptor)


class SpillFile:
    """A file in the spill space that is appended to, and read at any place."""

    def __init__(self, space: SpillSpace) -> None:
        self._space, self.path, self.size = space, space.new_path(), 0
        with space.failures_named():
            self._file = open(self.path, "xb+", buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()  # a cancelled query's write may still be under way
        self._reserved = 0

    def write(self, data: bytes) -> None:
        """Append, in the calling thread."""
        with self._lock, self._space.failures_named():
            self._file.fileno()  # fails once it is closed
            self._space.reserve(len(data))
            self._reserved += len(data)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
            self.size += len(data)

    async def append(self, data: bytes) -> None:
        """Append, off the event loop."""
        await self._space.in_thread(lambda: self.write(data))

    def peek(self, offset: int, size: int) -> bytes:
        """So many bytes from that place, or fewer at the end, in the calling thread."""
        with self._lock, self._space.failures_named():
            return os.pread(self._file.fileno(), size, offset)

    async def read(self, offset: int, size: int = CHUNK_BYTES) -> bytes:
        """The same, off the event loop."""
        return await self._space.in_thread(lambda: self.peek(offset, size))

    async def lines(self, start: int = 0) -> AsyncGenerator[bytes, None]:
        """Chunks of whole lines, from that place to the end."""
        rest = b""
        while left := self.size - start:
            if not (data := await self.read(start, min(max(CHUNK_BYTES, len(rest)), left))):
                raise self._space.unusable("a file was cut short")
            start += len(data)
            whole, line_end, rest = (rest + data).rpartition(b"\n")
            if line_end:
                yield whole + line_end

    def close(self) -> None:
        """Remove it. That takes long for a large file, so it is done in the background."""
        self._space.in_background(self._remove)

    def _remove(self) -> None:
        with self._lock:
            with suppress(OSError):
                self.path.unlink()
            self._space.release(self._reserved)
            self._reserved = 0
            self._file.close()


def _default_parent() -> str:
    is_usable = "TMPDIR" not in os.environ and os.access(_USUAL_PARENT, os.W_OK | os.X_OK)
    return _USUAL_PARENT if is_usable else os.environ.get("TMPDIR") or "/tmp"
