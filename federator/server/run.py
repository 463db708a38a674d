"""Listens, serves in this process or in several, and shuts down gracefully."""

import asyncio
import gc
import resource
import signal
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

import uvloop
from aiohttp import web
from msgspec.structs import replace

from federator.engine.engine import Engine
from federator.errors import InputError
from federator.server.access import host_names
from federator.server.app import new_app
from federator.server.fuseki.routes import check_dataset_name
from federator.server.monitoring.logs import configure_logging
from federator.server.options import ServerOptions
from federator.server.updates import check_can_update

_BACKLOG = 1024
_GRACE_SECONDS = 30
_LONGEST_URL = 512 << 10
_OPEN_FILES = 1 << 16
_UNREAD_SECONDS = 300  # after which the kernel drops a client that takes nothing of its answer


def serve(options: ServerOptions) -> None:
    """Serve until SIGTERM or Ctrl-C, and return once the running queries have ended."""
    configure_logging(options.log)
    check_dataset_name(options.dataset)
    host_names(options.allowed_hosts)
    _allow_many_connections()
    if options.allow_updates:
        check_can_update(options)
    with _listen(options.host, options.port) as listener:
        host = f"[{options.host}]" if ":" in options.host else options.host
        url = f"http://{host}:{listener.getsockname()[1]}/sparql"

        def announce() -> None:
            print(f"SPARQL endpoint at {url}", flush=True)

        if options.workers == 1:
            uvloop.run(_serve_here(options, listener, announce))
        else:
            from federator.server.workers import serve_in_workers

            serve_in_workers(options.workers, listener, _BACKLOG, lambda: _open(options), announce)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host} port {port}: {reason}. Choose another with --port or --host"
        ) from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # its connections inherit it
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_SECONDS * 1000)
    return listener


def _allow_many_connections() -> None:
    """At the usual 1,024 open files, idle connections could leave none for the sites."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


async def _open(options: ServerOptions) -> web.AppRunner:
    """A runner whose cleanup also closes its engine."""
    share = replace(options.engine, processes=options.workers)
    async with AsyncExitStack() as stack:
        engine = await stack.enter_async_context(Engine.open(options.dir, share))
        app = new_app(engine, options)
        opened = stack.pop_all()
    app.on_cleanup.append(lambda _: opened.aclose())
    # Joins make many tuples and no cycles; frequent collections would stall every query.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    return web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,
        shutdown_timeout=_GRACE_SECONDS,
        max_line_size=_LONGEST_URL,
    )


async def _serve_here(
    options: ServerOptions, listener: socket.socket, on_ready: Callable[[], None]
) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    runner = await _open(options)
    await runner.setup()
    try:
        await web.SockSite(runner, listener, backlog=_BACKLOG).start()
        on_ready()
        await stopping.wait()
    finally:
        await runner.cleanup()
