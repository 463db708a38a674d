"""Send an answer or a failure, so that no client can take part of an answer for all of it."""

import logging
import socket
import struct
import zlib
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import aclosing, suppress
from functools import lru_cache

from aiohttp import web
from aiohttp.typedefs import Handler

from federator import errors
from federator.errors import FederationError
from federator.server.monitoring.trace import current_trace
from federator.server.negotiation import weights
from federator.server.spool import SPOOLS, Spool

log = logging.getLogger("federator")
VARY = "Accept, Accept-Encoding"
# An answer up to this size is sent only once it is whole, so its failure gets a proper status.
_BUFFERED = 1 << 20
_WORTH_COMPRESSING = 1024
_STATUSES: tuple[tuple[type[Exception], int], ...] = (
    (errors.LimitExceeded, 413),
    (errors.OutOfResources, 503),
    (errors.NotWritable, 406),
    (errors.QueryTimeout, 503),
    (errors.SiteUnavailable, 503),
    (errors.CatalogUnavailable, 503),
    (errors.SiteError, 502),
    (errors.NotStored, 500),
    (errors.FederationError, 400),
)


def status_of(error: Exception) -> int:
    """The HTTP status that reports an error."""
    return next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)


def failure(status: int, message: str, headers: dict[str, str] | None = None) -> web.Response:
    """A plain-text error response."""
    headers = {"X-Content-Type-Options": "nosniff", **(headers or {})}
    body = (message + "\n").encode(errors="backslashreplace")
    return web.Response(
        status=status, body=body, headers=headers, content_type="text/plain", charset="utf-8"
    )


def content_type(media_type: str) -> str:
    """The Content-Type header for an answer."""
    return (
        media_type if media_type.endswith(("thrift", ".sheet")) else f"{media_type}; charset=utf-8"
    )


class Sender:
    """Sends one request's answer: whole if it is small, and otherwise as a stream."""

    def __init__(self, request: web.Request) -> None:
        self._request = request
        self._stream: web.StreamResponse | None = None
        self._spool: Spool | None = None
        self.compresses = _takes_gzip(request.headers.get("Accept-Encoding"))
        self.kept: tuple[bytes, Mapping[str, str]] | None = None

    async def send(
        self,
        chunks: AsyncGenerator[bytes, None],
        media_type: str,
        more_headers: Mapping[str, str] | None = None,
        keep: int = 0,
    ) -> web.StreamResponse:
        """Send the chunks, compressed if the client accepts gzip.

        It does not wait for the client: what that has yet to read is spooled until `finish`.
        If the whole body has fewer than `keep` bytes, it and its headers are left in `kept`.
        """
        headers = {"Content-Type": content_type(media_type), "Vary": VARY}
        headers.update(more_headers or ())
        async with aclosing(chunks):
            held, size = [], 0
            while size < _BUFFERED and (chunk := await anext(chunks, None)) is not None:
                held.append(chunk)
                size += len(chunk)
            body, gzip = b"".join(held), None
            if size > _WORTH_COMPRESSING and self.compresses:
                headers["Content-Encoding"] = "gzip"
                gzip = zlib.compressobj(1, wbits=31)
                body = gzip.compress(body)
            if size < _BUFFERED:
                body += gzip.flush() if gzip else b""
                self.kept = (body, headers) if len(body) < keep else None
                return web.Response(body=body, headers=headers)
            self._stream = stream = web.StreamResponse(headers=headers)
            await stream.prepare(self._request)
            self._spool = spool = Spool(self._request.app[SPOOLS], stream.write)
            await spool.put(body)
            held, size = [body], len(body)
            async for chunk in chunks:
                chunk = gzip.compress(chunk) if gzip else chunk
                await spool.put(chunk)
                if (size := size + len(chunk)) < keep:
                    held.append(chunk)
            await spool.put(end := gzip.flush() if gzip else b"")
            self.kept = (b"".join([*held, end]), headers) if size + len(end) < keep else None
            return stream

    async def finish(self, response: web.StreamResponse) -> web.StreamResponse:
        """Wait until the client has been sent what is spooled, and give the response back."""
        if self._spool:
            await self._spool.finish()
            await response.write_eof()
        return response

    def break_off(self) -> web.StreamResponse | None:
        """If bytes have gone out, reset the connection: to HTTP/1.0, a close is the end."""
        if self._spool:
            self._spool.close()
        if self._stream is not None and (transport := self._request.transport):
            with suppress(OSError, AttributeError):
                no_linger = struct.pack("ii", 1, 0)
                transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, no_linger
                )
            transport.abort()
        return self._stream


def reporting(respond: Callable[[web.Request, Sender], Awaitable[web.StreamResponse]]) -> Handler:
    """Wrap a handler, so that an error becomes a status or, in mid-answer, a reset."""

    async def handler(request: web.Request) -> web.StreamResponse:
        sender = Sender(request)
        try:
            return await sender.finish(await respond(request, sender))
        except BaseException as error:
            stream = sender.break_off()
            if isinstance(error, web.HTTPException) or not isinstance(error, Exception):
                raise
            current_trace.get().error = error
            if not isinstance(error, FederationError | ConnectionError):
                log.exception("a request failed unexpectedly")
            text = (
                str(error) if isinstance(error, FederationError) else "internal error: see the log"
            )
            return failure(status_of(error), text) if stream is None else stream

    return handler


@lru_cache(maxsize=64)
def _takes_gzip(header: str | None) -> bool:
    return bool(header) and weights(header or "").get("gzip", 0) > 0
