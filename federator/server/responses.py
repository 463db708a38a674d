"""Send an answer or a failure, so that no client can take part of an answer for all of it."""

import socket
import struct
import zlib
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import lru_cache

from aiohttp import web

from federator import errors
from federator.server.negotiation import weights

# An answer up to this size is sent only once it is whole, so its failure gets a proper status.
_BUFFERED = 1 << 20
_WORTH_COMPRESSING = 1024
_STATUSES: tuple[tuple[type[Exception], int], ...] = (
    (errors.LimitExceeded, 413),
    (errors.QueryTimeout, 503),
    (errors.SiteUnavailable, 503),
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


class Sender:
    """Sends one request's answer: whole if it is small, and otherwise as a stream."""

    def __init__(self, request: web.Request) -> None:
        self._request = request
        self._stream: web.StreamResponse | None = None

    async def send(
        self, chunks: AsyncGenerator[bytes, None], media_type: str
    ) -> web.StreamResponse:
        """Send the chunks, compressed if the client accepts gzip."""
        headers = {
            "Content-Type": f"{media_type}; charset=utf-8",
            "Vary": "Accept, Accept-Encoding",
        }
        async with aclosing(chunks):
            held, size = [], 0
            while size < _BUFFERED and (chunk := await anext(chunks, None)) is not None:
                held.append(chunk)
                size += len(chunk)
            body, gzip = b"".join(held), None
            if size > _WORTH_COMPRESSING and _takes_gzip(
                self._request.headers.get("Accept-Encoding")
            ):
                headers["Content-Encoding"] = "gzip"
                gzip = zlib.compressobj(1, wbits=31)
                body = gzip.compress(body)
            if size < _BUFFERED:
                return web.Response(body=body + gzip.flush() if gzip else body, headers=headers)
            self._stream = stream = web.StreamResponse(headers=headers)
            await stream.prepare(self._request)
            await stream.write(body)
            async for chunk in chunks:
                await stream.write(gzip.compress(chunk) if gzip else chunk)
            await stream.write_eof(gzip.flush() if gzip else b"")
            return stream

    def break_off(self) -> web.StreamResponse | None:
        """If bytes have gone out, reset the connection: to HTTP/1.0, a close is the end."""
        if self._stream is not None and (transport := self._request.transport):
            with suppress(OSError, AttributeError):
                no_linger = struct.pack("ii", 1, 0)
                transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, no_linger
                )
            transport.abort()
        return self._stream


@lru_cache(maxsize=64)
def _takes_gzip(header: str | None) -> bool:
    return bool(header) and weights(header or "").get("gzip", 0) > 0
