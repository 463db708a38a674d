"""The one client that every contender is timed with: keep-alive, JSON or N-Triples."""

import http.client
import select
import time
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlsplit

_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Type": "application/sparql-query",
    "Accept": "application/sparql-results+json, application/n-triples;q=0.9",
}


class Failed(Exception):
    """The endpoint gave an error, or broke off."""


class Reply(NamedTuple):
    seconds: float  # from sending the query to the answer's last byte
    body: bytes


class Client:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._path = parts.path + (f"?{parts.query}" if parts.query else "")
        self._connection = http.client.HTTPConnection(parts.netloc)

    def ask(self, query: str, timeout: float) -> Reply:
        self._connect()
        started = time.perf_counter()
        chunks = list(self._chunks(query, timeout))
        return Reply(time.perf_counter() - started, b"".join(chunks))

    def stream(self, query: str, timeout: float) -> Iterator[bytes]:
        self._connect()
        return self._chunks(query, timeout)

    def close(self) -> None:
        self._connection.close()

    def _connect(self) -> None:
        """Outside the timed part. An idle connection that is readable has been closed."""
        connection = self._connection
        if connection.sock and select.select([connection.sock], [], [], 0)[0]:
            connection.close()
        if not connection.sock:
            try:
                connection.connect()
            except OSError as error:
                raise Failed(str(error)) from error

    def _chunks(self, query: str, timeout: float) -> Iterator[bytes]:
        deadline, sock = time.monotonic() + timeout, self._connection.sock
        try:
            sock.settimeout(timeout)
            self._connection.request("POST", self._path, query.encode(), _HEADERS)
            with self._connection.getresponse() as response:
                if response.status != 200:
                    reason = response.read(200).decode(errors="replace").strip()
                    raise Failed(f"HTTP {response.status}: {reason}")
                while chunk := response.read1(1 << 20):
                    yield chunk
                    if (left := deadline - time.monotonic()) <= 0:
                        raise TimeoutError
                    if not response.isclosed():
                        sock.settimeout(left)
        except (TimeoutError, Failed):
            self.close()
            raise
        except (OSError, http.client.HTTPException) as error:
            self.close()
            raise Failed(repr(error)) from error
