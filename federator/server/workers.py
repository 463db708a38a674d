"""Serves in several processes, which gunicorn starts, replaces and stops."""

import asyncio
import logging
import os
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.worker import GunicornUVLoopWebWorker
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter
from gunicorn.glogging import Logger

from federator.errors import FederationError
from federator.server.monitoring import metrics

log = logging.getLogger("federator")
_RETRY_SECONDS = 1.0
# A stopping worker limits its own wait for queries. This is for one that is stuck.
_KILL_AFTER_SECONDS = 180
_STOPPING = (signal.SIGINT, signal.SIGTERM)


def serve_in_workers(
    count: int,
    listener: socket.socket,
    backlog: int,
    open_runner: Callable[[], Awaitable[web.AppRunner]],
    on_ready: Callable[[], None],
) -> None:
    """Serve until SIGTERM or Ctrl-C. `on_ready` runs once, in the last worker to be ready.

    Raises FederationError if a worker cannot start before then. Later, it is tried again.
    """
    parent, folder = os.getpid(), Path(tempfile.mkdtemp(prefix="sparql-federator-"))
    startup = _Startup(folder, count, on_ready)
    settings = {
        "bind": f"fd://{listener.detach()}",
        "backlog": backlog,
        "workers": count,
        "worker_class": _Worker,
        "logger_class": _Logger,
        "timeout": 0,  # opening a generation may take minutes, and queries have deadlines
        "graceful_timeout": _KILL_AFTER_SECONDS,
        "control_socket_disable": True,
        "post_fork": lambda arbiter, worker: _default_signals(),
        "child_exit": lambda arbiter, worker: metrics.forget_gauges(worker.pid),
    }
    try:
        metrics.share_between_processes(folder)
        _Arbiter(_Application(settings, open_runner, startup)).run()
    except SystemExit as ended:
        if ended.code or os.getpid() != parent:  # a forked worker leaves by this way too
            raise
        startup.raise_failure()
    finally:
        if os.getpid() == parent:
            shutil.rmtree(folder, ignore_errors=True)


class _Startup:
    """How far the first workers have got, as files that all of them can see."""

    def __init__(self, folder: Path, count: int, on_ready: Callable[[], None]) -> None:
        self._folder, self._count, self._on_ready = folder, count, on_ready
        self._done, self._failure = folder / "started", folder / "failure"

    def report_ready(self) -> None:
        with suppress(FileExistsError, FileNotFoundError):
            (self._folder / f"ready-{os.getpid()}").touch()
            if len(list(self._folder.glob("ready-*"))) >= self._count:
                self._done.touch(exist_ok=False)
                self._on_ready()

    async def report_failure(self, error: FederationError, parent: int) -> None:
        if self._done.exists():
            log.error("a new worker process cannot start, and will try again: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            self._failure.write_text(str(error), errors="backslashreplace")
            os.kill(parent, signal.SIGTERM)

    def raise_failure(self) -> None:
        if self._failure.exists():
            raise FederationError(self._failure.read_text())


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(
        self,
        settings: dict[str, object],
        open_runner: Callable[[], Awaitable[web.AppRunner]],
        startup: _Startup,
    ) -> None:
        self._settings, self._open_runner, self.startup = settings, open_runner, startup
        self._parent = os.getpid()
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._settings.items():
            self.cfg.set(name, value)

    def load(self) -> Callable[[], Awaitable[web.AppRunner]]:
        return self._runner

    async def _runner(self) -> web.AppRunner:
        try:
            return await self._open_runner()
        except FederationError as error:
            await self.startup.report_failure(error, self._parent)
            raise _NotStarted from None


class _NotStarted(Exception):
    """A worker's failure to start, which has been reported."""


class _Worker(GunicornUVLoopWebWorker):
    _is_ready = False

    def run(self) -> None:
        try:
            super().run()
        except _NotStarted:
            sys.exit(0)  # after any other failure to start, gunicorn stops all workers

    def notify(self) -> None:
        """First called once the worker accepts connections."""
        if not self._is_ready:
            self._is_ready = True
            self.sockets[0].listen(self.cfg.backlog)  # aiohttp has set its own, shorter one
            self.app.startup.report_ready()


class _Arbiter(Arbiter):  # type: ignore[misc]
    SIGNALS = _STOPPING  # the others act as on one process, and neither reload nor resize

    def handle_int(self) -> None:
        self.handle_term()


class _Logger(Logger):  # type: ignore[misc]
    def setup(self, cfg: Any) -> None:
        """Gunicorn's records go to our handler, like those of any library."""
        self.error_log.propagate = True


def _default_signals() -> None:
    """Until a worker has its own handlers, the arbiter's would swallow a request to stop."""
    for number in _STOPPING:
        signal.signal(number, signal.SIG_DFL)
