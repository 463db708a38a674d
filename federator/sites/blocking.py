"""A replica's client for code that is not asynchronous: the loader's commands."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Collection, Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from msgspec.structs import replace

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError
from federator.sites.dialects import dialect_of
from federator.sites.replica import ReplicaClient
from federator.sites.transport.session import Session
from federator.sparql.parser import parse_query

T = TypeVar("T")
_BATCH_SECONDS = 1800
_TRIPLES_PER_PAGE = 200_000


class BlockingClient:
    """Runs a `ReplicaClient` on a thread of its own. Close it, or use it in a `with`.

    With `adopted_graphs`, the store's terms are its own, and not as a load would have put them.
    """

    def __init__(
        self,
        site: SiteConfig,
        endpoint: Endpoint | None = None,
        adopted_graphs: Collection[str] | None = None,
    ) -> None:
        self.site = site
        self.endpoint = endpoint or site.endpoints[0]
        # A survey or a count may be silent for far longer than a query.
        self.dialect = dialect_of(replace(site, read_timeout=None), adopted_graphs)
        self.url = self.dialect.url(self.endpoint, "query")
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._wait_for(self._open())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End its connections and its thread."""
        try:
            self._wait_for(self.session.close())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def run(self, work: Awaitable[T], timeout: float | None = None) -> T:
        """The result of a coroutine that uses `replica`. A failure is a SiteError."""

        async def limited() -> T:
            with self.replica.http.failures_named():
                async with asyncio.timeout(timeout):
                    return await work

        return self._wait_for(limited())

    def select(self, query: str, *, timeout: float | None = None) -> list[dict[str, str]]:
        """All rows of a SELECT with no prologue, as terms by variable (no "?"), or SiteError."""
        columns = [variable[1:] for variable in parse_query(query).variables]
        return self.run(self.replica.table(query, *columns), timeout)

    def ask(self, query: str, *, timeout: float | None = None) -> bool:
        """The answer to an ASK."""
        return self.run(self.replica.ask(query), timeout)

    def count(self, graph: str) -> int:
        """The number of triples in a graph."""
        return self.run(self.replica.count(triples_in(graph)))

    def update(self, update: str, *, timeout: float | None = None) -> None:
        """Send a SPARQL update that is safe to repeat."""
        self.run(self.replica.update(update), timeout)

    def upload(
        self, graph: str, source: Path | BinaryIO, progress: Callable[[int], None] | None = None
    ) -> None:
        """Add N-Triples with no blank nodes to a graph. `progress` gets each batch's line count.

        Batches bound the memory here and the size of the store's transactions.
        """
        if isinstance(source, Path):
            with source.open("rb") as file:
                return self.upload(graph, file, progress)
        while batch := source.read(self.dialect.upload_bytes) + source.readline():
            self.run(self.replica.upload(graph, batch), _BATCH_SECONDS)
            if progress:
                progress(batch.count(b"\n"))
        return None

    def download(self, graph: str, target: BinaryIO) -> None:
        """Write a graph as N-Triples. A store may end it early unseen: compare with `count`."""
        if self.dialect.downloads_graphs:
            self.run(self.replica.download(graph, target))
        else:
            target.writelines(self._lines_by_query(graph))

    def stream(self, query: str, silence: float) -> Generator[bytes, None, None]:
        """The JSON answer to a query, block by block. Nothing proves it whole."""
        response = self.run(self.replica.post_query(query), silence)
        try:
            while block := self.run(response.read(), silence):
                yield block
        finally:
            with suppress(RuntimeError):  # the client is closed already
                self._loop.call_soon_threadsafe(response.__exit__)

    def error(self, cause: str) -> SiteError:
        """An error that names the site, and holds none of its secrets."""
        return self.replica.error(cause)

    def _lines_by_query(self, graph: str) -> Iterator[bytes]:
        size = min(self.site.traits.row_cap - 1, _TRIPLES_PER_PAGE)
        size, seen = size if size > 0 else _TRIPLES_PER_PAGE, set[int]()
        query = f"SELECT ?s ?p ?o WHERE {{ {triples_in(graph)} }} LIMIT {size} OFFSET"
        while rows := self.select(f"{query} {len(seen)}"):
            lines = [f"{row['s']} {row['p']} {row['o']} .\n".encode() for row in rows]
            expected = len(seen) + len(lines)
            seen.update(map(hash, lines))
            if len(seen) < expected:
                raise self.error(f"the order of {graph} changed between pages: try again")
            yield from lines

    async def _open(self) -> None:
        self.session = Session()
        self.replica = ReplicaClient(self.session, self.dialect, self.endpoint)

    def _wait_for(self, work: Awaitable[T]) -> T:
        async def awaited() -> T:
            return await work

        future = asyncio.run_coroutine_threadsafe(awaited(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C


def triples_in(graph: str) -> str:
    """The pattern for all of a graph's triples; "" is the default graph."""
    return f"GRAPH <{graph}> {{ ?s ?p ?o }}" if graph else "?s ?p ?o"
