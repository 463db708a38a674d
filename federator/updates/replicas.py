"""Sends a write's changes to each replica of each site."""

import asyncio
import time
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from contextlib import aclosing
from itertools import groupby
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError, SiteUnavailable
from federator.sites.dialects import dialect_of
from federator.sites.replica import ReplicaClient
from federator.sites.results.marker import LOST_OR_CUT, Select
from federator.sites.results.rows import parse_rows
from federator.sites.transport.http import Refused
from federator.sites.transport.limits import TooLarge
from federator.sites.transport.session import Session
from federator.updates.changes.change_set import ByGraph

T = TypeVar("T")

_BYTES_PER_REQUEST = 4 << 20
_UPDATE_SECONDS = 60.0
_CHECK_SECONDS = 10.0


class NoReply(SiteUnavailable):
    """The site may yet carry the request out."""


class _Statement(NamedTuple):
    verb: str
    graph: str
    triple: str


class Replica:
    """One replica of a site, as a write sees it."""

    def __init__(self, session: Session, site: SiteConfig, endpoint: Endpoint) -> None:
        self.site = site.name
        self._patience = site.read_timeout or _UPDATE_SECONDS
        # Silence must end in NoReply, and not in the transport's own error.
        self._dialect = dialect_of(replace(site, read_timeout=None))
        self._client = ReplicaClient(session, self._dialect, endpoint)

    async def write_ids(self, graph: str, required: tuple[str, ...] = ()) -> set[str] | None:
        """The objects in the graph, or None if the replica has lost a graph that is `required`."""
        select = Select(("?o",), f"{{ GRAPH <{graph}> {{ ?s ?p ?o }} }}", required)
        try:
            async with (
                asyncio.timeout(min(_CHECK_SECONDS, self._patience)),
                aclosing(self._client.select(select, None)) as rows,
            ):
                return {row[0] async for chunk in rows for row in parse_rows(chunk)}
        except TimeoutError:
            raise NoReply(self.site, "it did not answer in time") from None
        except SiteError as error:
            if error.cause == LOST_OR_CUT:
                return None
            raise

    async def change(self, parts: Iterable[tuple[str, ByGraph]]) -> None:
        """Each part is INSERT or DELETE with its triples. Repeating them changes nothing more."""
        statements = (
            _Statement(verb, graph, " ".join(triple))
            for verb, graphs in parts
            for graph, triples in graphs.items()
            for triple in triples
        )
        for batch in self._batches(statements):
            await self._send(batch)

    def _batches(self, statements: Iterable[_Statement]) -> Iterator[list[_Statement]]:
        dialect, limits = self._dialect, self._client.http.limits
        batch: list[_Statement] = []
        operations = size = 0
        for statement in statements:
            is_new = not batch or statement[:2] != batch[-1][:2]
            if batch and (
                len(batch) == dialect.triples_per_update
                or operations + is_new > dialect.operations_per_update
                or size + len(statement.triple) > (limits.body_bytes or _BYTES_PER_REQUEST)
            ):
                yield batch
                batch, operations, size, is_new = [], 0, 0, True
            batch.append(statement)
            operations, size = operations + is_new, size + len(statement.triple)
        if batch:
            yield batch

    async def _send(self, batch: list[_Statement]) -> None:
        operations = []
        for (verb, graph), statements in groupby(batch, key=lambda statement: statement[:2]):
            data = " .\n".join([statement.triple for statement in statements])
            if graph != self._dialect.site.default_graph:
                data = f"GRAPH <{graph}> {{\n{data} }}"
            operations.append(f"{verb} DATA {{ {data} }}")
        try:
            async with asyncio.timeout(self._patience):
                await self._client.update(";\n".join(operations), time.monotonic() + self._patience)
        except TimeoutError:
            raise NoReply(self.site, "it did not answer an update in time") from None
        except TooLarge:
            if len(batch) == 1:
                raise
            await self._send(batch[: len(batch) // 2])
            await self._send(batch[len(batch) // 2 :])
        except Refused as error:
            if error.status == 504:
                raise NoReply(self.site, error.cause) from None
            raise


def replicas_of(session: Session, configs: Mapping[str, SiteConfig]) -> dict[str, list[Replica]]:
    """The replicas of each site."""
    return {
        name: [Replica(session, config, endpoint) for endpoint in config.endpoints]
        for name, config in configs.items()
    }


async def all_finished(work: Iterable[Awaitable[T]]) -> list[T]:
    """A failure is raised only once the rest has ended, so that nothing is still under way."""
    results = []
    for outcome in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results
