"""An event loop in a thread, which keeps something open for blocking callers."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, TypeVar

from federator.errors import FederationError

T = TypeVar("T")


class BackgroundLoop:
    """An event loop in its own thread, which holds `resource` open until `close`."""

    def __init__(self, resource: AbstractAsyncContextManager[object]) -> None:
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._closed = False
        self._submitting = threading.RLock()  # no call may be queued behind the close
        self._process = os.getpid()
        opened: Future[None] = Future()
        self._thread = threading.Thread(
            target=self._work, args=(resource, opened), name="sparql-federator", daemon=True
        )
        self._thread.start()
        try:
            opened.result()
        except BaseException:
            self.close()
            raise

    def run(self, call: Coroutine[Any, Any, T]) -> T:
        """Run the coroutine on the loop, and block until it has a result."""
        if (forked := os.getpid() != self._process) or not (future := self._submit(call)):
            call.close()
            where = "was opened in another process: open it again" if forked else "is closed"
            raise FederationError(f"the federation {where}")
        try:
            return future.result()
        except CancelledError:
            raise FederationError("the federation is closed") from None
        finally:
            future.cancel()  # on Ctrl-C

    def close(self) -> None:
        """Close the resource and end the thread. In a forked process this does nothing."""
        if os.getpid() != self._process:
            return
        with self._submitting, suppress(RuntimeError):  # the loop has already ended
            self._closed = True
            self._loop.call_soon_threadsafe(self._closing.set)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _submit(self, call: Coroutine[Any, Any, T]) -> Future[T] | None:
        with self._submitting:
            return None if self._closed else asyncio.run_coroutine_threadsafe(call, self._loop)

    def _work(self, resource: AbstractAsyncContextManager[object], opened: Future[None]) -> None:
        async def hold() -> None:
            async with resource:
                opened.set_result(None)
                await self._closing.wait()

        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(hold())
        except Exception as error:
            if not opened.done():
                opened.set_exception(error)
            # An exiting interpreter starts no threads. Local sites then stop with the process.
            elif threading.main_thread().is_alive():
                raise
