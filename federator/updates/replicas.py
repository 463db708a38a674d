"""Sends a write's changes to each copy of each site."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing
from typing import TypeVar

import aiohttp

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError, SiteUnavailable
from federator.sites import dot_segments, virtuoso
from federator.sites.results.marker import LOST_OR_CUT, Select
from federator.sites.results.rows import parse_rows
from federator.sites.server_client import ServerClient
from federator.sites.transport.session import Session
from federator.updates.changes.change_set import ByGraph

T = TypeVar("T")

_TRIPLES_PER_REQUEST = {"oxigraph": 5000, "fuseki": 5000, "virtuoso": 250, "generic": 1000}
_BYTES_PER_REQUEST = 4 << 20
_UPDATE_SECONDS = 60.0
_CHECK_SECONDS = 10.0
_AS_THE_STORE_NEEDS: dict[str, Callable[[str], str]] = {
    "virtuoso": virtuoso.shield,
    "fuseki": dot_segments.protect,
}


class NoReply(SiteUnavailable):
    """The site may yet carry the request out."""


class Replica(ServerClient):
    def __init__(self, session: Session, site: SiteConfig, endpoint: Endpoint):
        super().__init__(session, site, endpoint)
        self._kind = site.kind
        self._update_url = endpoint.service_url(site.kind, "update")
        self._patience = site.read_timeout or _UPDATE_SECONDS

    async def stamps(self, graph: str, required: tuple[str, ...] = ()) -> set[str] | None:
        """The objects in the graph, or None if the copy has lost a graph that is `required`."""
        select = Select(("?o",), f"{{ GRAPH <{graph}> {{ ?s ?p ?o }} }}", required)
        try:
            async with asyncio.timeout(_CHECK_SECONDS), aclosing(self.select(select, None)) as rows:
                return {row[0] async for chunk in rows for row in parse_rows(chunk)}
        except TimeoutError:
            raise NoReply(self.site, "it did not answer in time") from None
        except SiteError as error:
            if error.cause == LOST_OR_CUT:
                return None
            raise

    async def change(self, parts: Iterable[tuple[str, ByGraph]]) -> None:
        """Each part is INSERT or DELETE with its triples. Repeating them changes nothing more."""
        batch: list[str] = []
        triples = size = 0
        most = _TRIPLES_PER_REQUEST[self._kind]
        for statement, count in _statements(parts, most, self._default_graph):
            is_full = triples + count > most or size + len(statement) > _BYTES_PER_REQUEST
            if batch and (is_full or self._kind == "virtuoso"):
                await self._update(";\n".join(batch))
                batch, triples, size = [], 0, 0
            batch.append(statement)
            triples, size = triples + count, size + len(statement)
        if batch:
            await self._update(";\n".join(batch))

    async def _update(self, text: str) -> None:
        body = _AS_THE_STORE_NEEDS.get(self._kind, str)(text).encode()
        headers = {**self._headers, "Accept": "*/*", "Content-Type": "application/sparql-update"}
        options = {**self._options, "timeout": aiohttp.ClientTimeout(self._patience)}

        async def send() -> tuple[int, bytes]:
            async with self._session.post(
                self._update_url, data=body, headers=headers, **options
            ) as response:
                return response.status, await response.read()

        with self._failures_named():
            try:
                try:
                    status, reply = await send()
                except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
                    status, reply = await send()  # a kept connection may have outlived the server
            except TimeoutError:
                raise NoReply(self.site, "it did not answer an update in time") from None
        if not 200 <= status < 300:
            detail = " ".join(reply.decode(errors="replace").split())
            detail = self._credentials.redact(detail) if self._credentials else detail
            failure = {502: SiteUnavailable, 503: SiteUnavailable, 504: NoReply}.get(status)
            raise (failure or SiteError)(self.site, f"HTTP {status} to an update: {detail[:300]}")


def replicas_of(session: Session, configs: Mapping[str, SiteConfig]) -> dict[str, list[Replica]]:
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


def _statements(
    parts: Iterable[tuple[str, ByGraph]], most: int, default_graph: str | None
) -> Iterator[tuple[str, int]]:
    for verb, graphs in parts:
        for graph, triples in graphs.items():
            lines: list[str] = []
            size = 0
            for number, triple in enumerate(triples, 1):
                lines.append(" ".join(triple))
                size += len(lines[-1])
                if number == len(triples) or len(lines) == most or size > _BYTES_PER_REQUEST:
                    data = " .\n".join(lines)
                    quads = data if graph == default_graph else f"GRAPH <{graph}> {{\n{data} }}"
                    yield f"{verb} DATA {{ {quads} }}", len(lines)
                    lines, size = [], 0
