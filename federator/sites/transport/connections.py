"""Kept-alive HTTP connections to one server, for the one kind of request on every query's path.

A general client spends more time on a small subquery than the store does. This one only posts, and
leaves the parsing to llhttp.
"""

import asyncio
import socket
import ssl
from collections.abc import Mapping
from typing import Self, cast

import httptools
from aiohappyeyeballs import start_connection
from yarl import URL

from federator.sites.transport.proxies import is_loopback

KEEP_IDLE_SECONDS = 20.0
_NEXT_ADDRESS_SECONDS = 0.25
_PAUSE_AT_BYTES = 1 << 19
_LOOPBACK_BUFFER = 1 << 17  # so that a store on this machine soon stops for a reader that pauses
_LONGEST_HEAD = 1 << 20


class CannotConnect(ConnectionError):
    """No connection was made, so the server has seen nothing."""

    def __init__(self, os_error: OSError) -> None:
        self.os_error = os_error


class BrokenResponse(ConnectionError):
    """The connection ended, or stopped speaking HTTP, before the response was whole."""


class Exchange(asyncio.Protocol):
    """One connection, and the response that it is receiving. Leaving it ends the request."""

    def __init__(self, pool: "ConnectionPool") -> None:
        self.status = 0
        self._retry_after: str | None = None
        self.is_open = True
        self.idle_since = 0.0
        self._pool = pool
        self._loop = asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._received: list[bytes] = []
        self._unread = 0  # bytes that came since the last read
        self._is_complete = True
        self._ends_with_connection = True
        self._is_reusable = self._is_paused = False
        self._waiter: asyncio.Future[None] | None = None

    async def send(self, request: bytes) -> None:
        """Send a request, and wait for the response's status."""
        self.status, self._is_complete, self._is_reusable = 0, False, False
        if self.is_open:
            self._transport.write(request)
        while not self.status:
            await self._more()

    async def read(self) -> bytes:
        """The next part of the body; empty at its end."""
        while not self._received and not self._is_complete:
            await self._more()
        part = b"".join(self._received)
        self._received.clear()
        self._unread = 0
        self._resume()
        return part

    def header(self, name: str) -> str | None:
        """Only Retry-After is kept: no store that streams says anything else in a header."""
        return self._retry_after if name == "Retry-After" else None

    def close(self) -> None:
        """Drop the connection at once."""
        self.is_open = False
        self._transport.abort()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_reusable and self.is_open and not self._received:
            self._pool.keep(self)
        else:
            self._received.clear()  # the parser's cycle would keep it until a rare collection
            self.close()

    async def _more(self) -> None:
        if not self.is_open:
            raise BrokenResponse
        self._resume()
        self._waiter = self._loop.create_future()
        if self._pool.read_timeout:
            async with asyncio.timeout(self._pool.read_timeout):  # wait_for can lose a cancellation
                await self._waiter
        else:
            await self._waiter

    def _resume(self) -> None:
        if self._is_paused and self.is_open:
            self._is_paused = False
            self._transport.resume_reading()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    # Called by the event loop.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._unread += len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._ends_with_connection = False
            self.close()
        if not self.status and self._unread > _LONGEST_HEAD:
            self.close()
        elif self._received and self._unread > _PAUSE_AT_BYTES and self.is_open:
            self._is_paused = True
            self._transport.pause_reading()
        self._wake()

    def connection_lost(self, error: Exception | None) -> None:
        if self.is_open and self.status and self._ends_with_connection and not error:
            self._is_complete = True
        self.is_open = False
        self._wake()

    # Called by the parser.

    def on_message_begin(self) -> None:
        if self._is_complete:
            raise BrokenResponse  # nothing was asked: it must not pass for the next answer
        self._ends_with_connection, self._retry_after = True, None

    def on_header(self, name: bytes, value: bytes) -> None:
        name = name.lower()
        if name in (b"content-length", b"transfer-encoding"):
            self._ends_with_connection = False
        elif name == b"retry-after":
            self._retry_after = value.decode("latin-1")

    def on_headers_complete(self) -> None:
        if (status := self._parser.get_status_code()) >= 200:
            self.status = status

    def on_body(self, part: bytes) -> None:
        self._received.append(part)

    def on_message_complete(self) -> None:
        if self.status:
            self._is_complete, self._is_reusable = True, self._parser.should_keep_alive()


class ConnectionPool:
    """The connections to one server. The number of queries is limited, and theirs is not.

    A join holds one answer open while it asks for another, so a limit could deadlock.
    """

    def __init__(
        self,
        url: URL,
        headers: Mapping[str, str],
        tls: ssl.SSLContext | None,
        connect_timeout: float,
        read_timeout: float | None,
    ) -> None:
        self.read_timeout = read_timeout
        self._url, self._connect_timeout = url, connect_timeout
        self._tls = (tls or ssl.create_default_context()) if url.scheme == "https" else None
        fields = {"Host": url.host_port_subcomponent, "Accept-Encoding": "identity", **headers}
        self._fields = "".join(f"{name}: {value}\r\n" for name, value in fields.items()).encode()
        self._idle: list[Exchange] = []  # the longest idle first
        self._sweeping: asyncio.TimerHandle | None = None

    async def post(self, target: str, body: bytes) -> Exchange:
        """Post a request that may be sent twice. `target` is an encoded path and query."""
        head = b"POST %b HTTP/1.1\r\n%bContent-Length: %d\r\n\r\n"
        request = head % (target.encode(), self._fields, len(body)) + body
        while self._idle and not self._idle[-1].is_open:
            self._idle.pop()
        try:
            return await self._sent(self._idle.pop() if self._idle else None, request)
        except BrokenResponse:  # a kept connection may have outlived the server, or its patience
            return await self._sent(None, request)

    def keep(self, exchange: Exchange) -> None:
        """Take back a connection that can serve another request."""
        loop = asyncio.get_running_loop()
        exchange.idle_since = loop.time()
        self._idle.append(exchange)
        self._sweeping = self._sweeping or loop.call_later(KEEP_IDLE_SECONDS, self._sweep)

    def close(self) -> None:
        """Close the idle connections."""
        if self._sweeping:
            self._sweeping.cancel()
            self._sweeping = None
        while self._idle:
            self._idle.pop().close()

    async def _sent(self, exchange: Exchange | None, request: bytes) -> Exchange:
        exchange = exchange or await self._connect()
        try:
            await exchange.send(request)
        except BaseException:
            exchange.close()
            raise
        return exchange

    async def _connect(self) -> Exchange:
        loop, host = asyncio.get_running_loop(), self._url.raw_host
        async with asyncio.timeout(self._connect_timeout):
            try:
                addresses = await loop.getaddrinfo(host, self._url.port, type=socket.SOCK_STREAM)
                connected = await start_connection(
                    addresses, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS
                )
                if is_loopback(str(self._url)):
                    connected.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _LOOPBACK_BUFFER)
                _, exchange = await loop.create_connection(
                    lambda: Exchange(self),
                    sock=connected,
                    ssl=self._tls,
                    server_hostname=host if self._tls else None,
                )
            except OSError as error:
                raise CannotConnect(error) from None
        return exchange

    def _sweep(self) -> None:
        loop = asyncio.get_running_loop()
        while self._idle and loop.time() - self._idle[0].idle_since > KEEP_IDLE_SECONDS / 2:
            self._idle.pop(0).close()
        self._sweeping = loop.call_later(KEEP_IDLE_SECONDS / 2, self._sweep) if self._idle else None
