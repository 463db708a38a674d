"""The requests that change one replica. Each does nothing unless the replica has a given mark.

That is the fence: whatever a paused process sends late finds another mark. A change that takes
several requests first sets a mark of its own, which no other process waits for.
"""

import asyncio
import time
from collections.abc import Awaitable, Collection, Iterable, Iterator, Mapping
from contextlib import aclosing
from itertools import chain, groupby
from typing import NamedTuple, TypeAlias, TypeVar

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError, SiteUnavailable
from federator.sites.dialects import dialect_of
from federator.sites.replica import ReplicaClient
from federator.sites.results.marker import LOST_OR_CUT, Select
from federator.sites.results.rows import parse_rows
from federator.sites.transport.http import Refused
from federator.sites.transport.limits import TooLarge
from federator.sites.transport.session import Session
from federator.updates.changes.change_set import ByGraph, Changes
from federator.updates.log.marks import mark_graph, mark_triples, progress_of, unfinished

T = TypeVar("T")
Part: TypeAlias = tuple[str, ByGraph]  # DELETE or INSERT, and the triples

_BYTES_PER_REQUEST = 4 << 20
_UPDATE_SECONDS = 60.0
_CHECK_SECONDS = 10.0


class NoReply(SiteUnavailable):
    """The site may yet carry the request out."""


class Untouched(SiteError):
    """The replica refused the first request of a change, so it holds none of it."""


class _Statement(NamedTuple):
    verb: str
    graph: str
    triple: str


class Replica:
    """One replica of a site, as a write sees it."""

    def __init__(
        self, session: Session, site: SiteConfig, endpoint: Endpoint, dictionary: Dictionary
    ) -> None:
        self.site = site.name
        self._patience = site.read_timeout or _UPDATE_SECONDS
        # Silence must end in NoReply, and not in the transport's own error.
        self._dialect = dialect_of(replace(site, read_timeout=None))
        self.client = ReplicaClient(session, self._dialect, endpoint)
        self.key = self.client.key
        self.location = site.local_store or endpoint.url or endpoint.query_url or ""
        self._graph = mark_graph(dictionary)

    async def mark(self, required: Collection[str] = (), seconds: float = 0) -> str | None:
        """The replica's mark, or None if it has lost a graph that is `required`."""
        seconds = seconds or min(_CHECK_SECONDS, self._patience)
        marks = await read_marks(self.client, self._graph, required, seconds)
        return None if marks is None else min(marks, default="")

    async def advance(self, mark: str, target: str, parts: Iterable[Part], has: str = "") -> bool:
        """Make the changes and set the target mark, if it has `mark` and a graph named `has`.

        Repeating parts changes nothing more. True if one request did it all.
        """
        batches = self._batches(_statements(parts))
        first = next(batches, [])
        second = next(batches, None)
        is_alone = second is None and len(self._operations(first)) < 2
        is_alone &= self._dialect.mixes_templates or not first
        try:
            if is_alone and await self._sent_whole(mark, target, first, has):
                return True
            working = unfinished(progress_of(mark).whole_up_to, target)
            await self.move_mark(mark, working, has)
        except Refused as error:
            if isinstance(error, SiteUnavailable):
                raise
            raise Untouched(self.site, error.cause) from None
        for batch in chain([first], [second] if second else [], batches):
            await self._send(working, batch)
        await self.move_mark(working, target)
        return False

    async def change(self, mark: str, parts: Iterable[Part]) -> None:
        """Make the changes, if it has this mark, and leave the mark as it is."""
        for batch in self._batches(_statements(parts)):
            await self._send(mark, batch)

    async def move_mark(self, mark: str, target: str, has: str = "") -> None:
        """Replace this mark by the target."""
        await self.update(self._operation(mark, self._moving(mark, target), has))

    def fence(self, mark: str) -> str:
        """A pattern with one solution if the replica has this mark, and otherwise none."""
        if not mark:
            return f"FILTER NOT EXISTS {{ GRAPH <{self._graph}> {{ ?ms ?mp ?mo }} }}"
        return f"GRAPH <{self._graph}> {{ {' '.join(mark_triples(self._graph, mark)[0])} }}"

    async def update(self, text: str) -> None:
        """Send an update. NoReply if it may still be carried out."""
        try:
            async with asyncio.timeout(self._patience):
                await self.client.update(text, time.monotonic() + self._patience)
        except TimeoutError:
            raise NoReply(self.site, "it did not answer an update in time") from None
        except Refused as error:
            if error.status == 504:
                raise NoReply(self.site, error.cause) from None
            raise

    async def _sent_whole(self, mark: str, target: str, batch: list[_Statement], has: str) -> bool:
        try:
            await self.update(self._operation(mark, self._moving(mark, target) + batch, has))
        except TooLarge:
            return False
        return True

    async def _send(self, mark: str, batch: list[_Statement]) -> None:
        if not batch:
            return
        try:
            await self.update(
                ";\n".join([self._operation(mark, op) for op in self._operations(batch)])
            )
        except TooLarge:
            if len(batch) == 1:
                raise
            await self._send(mark, batch[: len(batch) // 2])
            await self._send(mark, batch[len(batch) // 2 :])

    def _moving(self, mark: str, target: str) -> list[_Statement]:
        graph = self._graph
        old, new = ({graph: mark_triples(graph, each)} for each in (mark, target))
        return list(_statements([("DELETE", old), ("INSERT", new)]))

    def _operation(self, mark: str, statements: list[_Statement], has: str = "") -> str:
        text = []
        for verb in ("DELETE", "INSERT"):
            own = [statement for statement in statements if statement.verb == verb]
            blocks = [
                self._in_graph(graph, " .\n".join([statement.triple for statement in some]))
                for graph, some in groupby(own, lambda statement: statement.graph)
            ]
            text += [f"{verb} {{ {' '.join(blocks)} }}"] if blocks else []
        filled = has and f"{{ SELECT ?s {{ {self._in_graph(has, '?s ?p ?o')} }} LIMIT 1 }} "
        return f"{' '.join(text)} WHERE {{ {filled}{self.fence(mark)} }}"

    def _in_graph(self, graph: str, triples: str) -> str:
        is_default = graph == self._dialect.site.default_graph
        return f"{triples} ." if is_default else f"GRAPH <{graph}> {{\n{triples} }}"

    def _starts_operation(self, previous: _Statement, statement: _Statement) -> bool:
        if not self._dialect.mixes_templates:
            return previous[:2] != statement[:2]
        return previous.verb == "INSERT" and statement.verb == "DELETE"  # it deletes first

    def _operations(self, batch: list[_Statement]) -> list[list[_Statement]]:
        starts = [
            at for at in range(1, len(batch)) if self._starts_operation(*batch[at - 1 : at + 1])
        ]
        return [batch[start:end] for start, end in zip([0, *starts], [*starts, None], strict=True)]

    def _batches(self, statements: Iterable[_Statement]) -> Iterator[list[_Statement]]:
        dialect, limits = self._dialect, self.client.http.limits
        batch: list[_Statement] = []
        operations, size = 1, 0
        for statement in statements:
            is_new = bool(batch) and self._starts_operation(batch[-1], statement)
            if batch and (
                len(batch) == dialect.triples_per_update
                or operations + is_new > dialect.operations_per_update
                or size + len(statement.triple) > (limits.body_bytes or _BYTES_PER_REQUEST)
            ):
                yield batch
                batch, operations, size, is_new = [], 1, 0, False
            batch.append(statement)
            operations, size = operations + is_new, size + len(statement.triple)
        if batch:
            yield batch


def _statements(parts: Iterable[Part]) -> Iterator[_Statement]:
    return (
        _Statement(verb, graph, " ".join(triple))
        for verb, graphs in parts
        for graph, triples in graphs.items()
        for triple in triples
    )


def parts_of(changes: Iterable[Changes], site: str) -> Iterator[Part]:
    """One site's share of the changes, in order."""
    for each in changes:
        yield "DELETE", each.removed.get(site, {})
        yield "INSERT", each.added.get(site, {})


async def read_marks(
    client: ReplicaClient, graph: str, required: Collection[str], seconds: float
) -> set[str] | None:
    """The marks in a replica's graph, or None if it has lost a graph that is `required`."""
    select = Select(("?o",), f"{{ GRAPH <{graph}> {{ ?s ?p ?o }} }}", tuple(required))
    try:
        async with asyncio.timeout(seconds), aclosing(client.select(select, None)) as rows:
            return {row[0] async for chunk in rows for row in parse_rows(chunk)}
    except TimeoutError:
        raise NoReply(client.site, f"it did not answer within {seconds:g} seconds") from None
    except SiteError as error:
        if error.cause == LOST_OR_CUT and required:
            return None
        raise


def replicas_of(
    session: Session, configs: Mapping[str, SiteConfig], dictionary: Dictionary
) -> dict[str, list[Replica]]:
    """The replicas of each of a dictionary's sites, which run as `configs` say."""
    return {
        name: [
            Replica(session, configs[name], each, dictionary) for each in configs[name].endpoints
        ]
        for name in dictionary.sites
    }


async def all_finished(work: Iterable[Awaitable[T]]) -> list[T]:
    """A failure is raised only once the rest has ended, so that nothing is still under way."""
    results = []
    for outcome in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results
