"""Runs one SELECT in DuckDB, off the event loop, and streams its rows back as TSV.

Each statement has a database to itself, whose memory limit is its grant from the pool. It writes
to a pipe, so it runs no faster than its rows are read. But as soon as another statement waits for
memory, the rest of its output goes to disk: it never keeps a grant for the sake of its reader.
"""

import asyncio
import fcntl
import os
import select
import shutil
import sys
import threading
from collections.abc import AsyncGenerator
from concurrent.futures import Future
from contextlib import aclosing, suppress
from typing import Any

from federator.errors import LimitExceeded
from federator.execution.context import ExecutionContext, Resources
from federator.execution.memory import LEAST_GRANT
from federator.execution.spill.space import CHUNK_BYTES, SpillFile
from federator.execution.spill.tables import SpilledTable, quoted, unescaped
from federator.machine import machine_cores

_SHARE_OF_MAX_MEMORY = 5
_MEMORY_PER_INPUT_BYTE = 4
_MEMORY_PER_THREAD = 128 << 20
_PIPE_BYTES = 1 << 20
_WATCH_SECONDS = 0.05
_NICENESS = 10
_MOST_REUSED = 192 << 20
_SETTINGS: dict[str, Any] = {
    "threads": 1,
    "preserve_insertion_order": False,
    # It knows no file's size, so the joins stay as they are written. Its top-N does not spill.
    "disabled_optimizers": "join_order,build_side_probe_side,top_n",
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}
# Opening a database takes longer than a small statement, so one is kept for the next.
_idle: list[Any] = []


class _OutOfMemory(Exception):
    """DuckDB could not do with its grant."""


async def selected(
    sql: str, context: ExecutionContext, *inputs: SpilledTable
) -> AsyncGenerator[bytes, None]:
    """The rows of a SELECT on these tables, as chunks of lines."""
    resources, limit = context.cluster.resources, context.memory.limit
    enough = LEAST_GRANT + _MEMORY_PER_INPUT_BYTE * sum(table.size for table in inputs)
    wanted = max(min(limit // _SHARE_OF_MAX_MEMORY, enough), LEAST_GRANT)
    most = min(max(limit, 4 * LEAST_GRANT), resources.pool.size // 2)
    while True:
        statement = _Statement(sql, await resources.pool.grant(wanted), resources)
        rest, has_rows = b"", False
        try:
            async with aclosing(statement.output()) as output:
                async for data in output:
                    whole, line_end, rest = (rest + data).rpartition(b"\n")
                    if line_end:
                        has_rows = True
                        yield unescaped(whole + line_end)
                    await asyncio.sleep(0)
            return
        except _OutOfMemory:
            if has_rows or wanted >= most:
                raise LimitExceeded(
                    f"the query needs more than {wanted >> 20:,} MiB even with spilling: make it "
                    "more selective, or raise --max-memory and --memory-pool"
                ) from None
            wanted = min(2 * wanted, most)


class _Statement:
    """One thread runs it. Another watches over it, and cleans up whatever becomes of the reader."""

    def __init__(self, sql: str, grant: int, resources: Resources) -> None:
        self._sql, self._grant, self._pool, self._space = sql, grant, *resources[:2]
        self._ended: Future[None] = Future()
        self._ended.set_running_or_notify_cancel()
        self._connection: Any = None
        self._failure: BaseException | None = None
        self._is_abandoned = False
        self._overflow: SpillFile | None = None  # with it, or a failure, the watcher reads
        self._lock = threading.Lock()
        self._temporary_bytes = 0

    async def output(self) -> AsyncGenerator[bytes, None]:
        """Start it, and give what it writes. Closing this interrupts it."""
        pipe = self._start()
        try:
            while data := await self._read(pipe):
                yield data
            await asyncio.wrap_future(self._ended)
            if self._failure:
                raise self._failure
            if self._overflow:
                async with aclosing(self._overflow.lines()) as chunks:
                    async for data in chunks:
                        yield data
        finally:
            self._is_abandoned = True
            os.close(pipe)
            self._ended.add_done_callback(self._remove_overflow)

    def _remove_overflow(self, _: Future[None]) -> None:
        if self._overflow:
            self._overflow.close()

    def _start(self) -> int:
        opened: list[int] = []
        try:
            with self._space.failures_named():
                self._folder = self._space.new_path()
                opened += os.pipe()
                opened.append(os.dup(opened[0]))
            os.set_blocking(opened[0], False)
            with suppress(OSError, AttributeError):
                fcntl.fcntl(opened[1], fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            watcher = threading.Thread(target=self._watch, args=opened[1:], name="duckdb watcher")
            watcher.start()
        except BaseException:
            self._pool.take_back(self._grant)
            for descriptor in opened:
                os.close(descriptor)
            raise
        self._space.track(watcher)
        return opened[0]

    async def _read(self, pipe: int) -> bytes:
        loop = asyncio.get_running_loop()
        while True:
            with self._lock, suppress(BlockingIOError):
                return b"" if self._overflow or self._failure else os.read(pipe, CHUNK_BYTES)
            is_readable = asyncio.Event()
            loop.add_reader(pipe, is_readable.set)
            try:
                await is_readable.wait()
            finally:
                loop.remove_reader(pipe)

    def _watch(self, sink: int, pipe: int) -> None:
        runner = threading.Thread(target=self._run, args=(sink,), name="duckdb")
        try:
            runner.start()
            while runner.is_alive():
                try:
                    self._look(runner, pipe)
                except Exception as error:
                    self._failure = self._failure or error
            while self._overflow and not self._failure and (data := _waiting_in(pipe)):
                self._overflow.write(data)
        except Exception as error:
            self._failure = self._failure or error
        finally:
            if runner.ident is None:
                os.close(sink)
            os.close(pipe)
            shutil.rmtree(self._folder, ignore_errors=True)
            self._space.release(self._temporary_bytes)
            self._pool.take_back(self._grant)
            self._ended.set_result(None)

    def _look(self, runner: threading.Thread, pipe: int) -> None:
        if self._is_abandoned or self._failure:
            with self._lock:
                if self._connection:  # again and again: one that has not begun yet forgets it
                    self._connection.interrupt()
            if not _waiting_in(pipe):
                runner.join(_WATCH_SECONDS / 10)
            return
        self._count_temporary_files()
        if self._pool.waiting and not self._overflow:
            overflow = SpillFile(self._space)
            with self._lock:
                self._overflow = overflow
        if not self._overflow:
            runner.join(_WATCH_SECONDS)
        elif data := _waiting_in(pipe):
            self._overflow.write(data)
        else:
            poll = select.poll()
            poll.register(pipe, select.POLLIN)
            poll.poll(_WATCH_SECONDS * 1000)

    def _count_temporary_files(self) -> None:
        with suppress(FileNotFoundError), os.scandir(self._folder) as entries:
            size = sum(entry.stat().st_size for entry in entries)
            self._space.reserve(size - self._temporary_bytes)
            self._temporary_bytes = size

    def _run(self, sink: int) -> None:
        try:
            if sys.platform == "linux":  # DuckDB's own threads inherit it, and small queries win
                with suppress(OSError):
                    os.nice(_NICENESS)
            self._execute(sink)
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            os.close(sink)

    def _execute(self, sink: int) -> None:
        import duckdb  # which takes longer than most queries

        space, threads = self._space, min(machine_cores(), self._grant // _MEMORY_PER_THREAD)
        try:
            connection = _idle.pop()
        except IndexError:
            connection = duckdb.connect(config=_SETTINGS)
        self._connection, is_reusable = connection, False
        try:
            connection.execute(
                f"""SET enable_progress_bar = false; SET threads = {max(threads, 1)};
                SET memory_limit = '{self._grant}B'; SET temp_directory = {quoted(self._folder)};
                SET max_temp_directory_size = '{max(space.limit - space.used, 0)}B';
                COPY ({self._sql}) TO '/dev/fd/{sink}' (FORMAT csv, DELIMITER '\t',
                    QUOTE '', ESCAPE '', HEADER false, USE_TMP_FILE false)"""
            )
            # One that has spilled is tied to its folder.
            is_reusable = self._grant <= _MOST_REUSED and not self._folder.exists()
        except duckdb.OutOfMemoryException as error:
            is_disk = "max_temp_directory_size" in str(error)
            raise (space.exceeded() if is_disk else _OutOfMemory()) from None
        except duckdb.IOException as error:
            raise space.unusable(str(error).rpartition(": ")[2]) from None
        finally:
            with self._lock:
                self._connection = None
            if is_reusable and not _idle:
                _idle.append(connection)
            else:
                connection.close()


def _waiting_in(pipe: int) -> bytes:
    try:
        return os.read(pipe, _PIPE_BYTES)
    except BlockingIOError:
        return b""
