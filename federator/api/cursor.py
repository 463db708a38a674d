"""A running query, read batch by batch at the caller's pace."""

import asyncio
from collections.abc import Iterator
from contextlib import aclosing
from functools import cache

from rdflib.query import ResultRow
from rdflib.term import Variable

from federator.api.nodes import to_node
from federator.api.request import PreparedQuery
from federator.engine.engine import Engine
from federator.errors import FederationError, QueryRefused
from federator.execution.streams import stop
from federator.sites.results.rows import Row
from federator.terms import is_blank

_TRIPLE = ("?subject", "?predicate", "?object")


class Cursor:
    """A running query. It has a task of its own, so its deadline never cancels the caller's."""

    def __init__(self, engine: Engine, request: PreparedQuery) -> None:
        self.form = ""
        self.variables: tuple[str, ...] = ()  # without the ?
        self.has_rows = False
        self.interrupted = False  # a batch may have been lost on its way to the reader
        self._given = {name[1:]: term for name, term in request.given.items()}
        self._columns: tuple[str, ...] = ()
        self._batches: asyncio.Queue[list[Row]] = asyncio.Queue(1)
        self._changed = asyncio.Event()
        self.task = asyncio.ensure_future(self._run(engine, request))
        self.task.add_done_callback(self._ended)

    async def start(self) -> None:
        """Wait until there is a row or there will be none. Most failures are raised by then."""
        try:
            await self._changed.wait()
        except asyncio.CancelledError:
            await self.close()
            raise
        if self._batches.empty():
            self._require_whole()

    async def fetch(self) -> list[Row]:
        """The next batch, or none at the end. After a failure, every call raises it again."""
        while self._batches.empty():
            if self.task.done():
                self._require_whole()
                return []
            self._changed.clear()
            await self._changed.wait()
        return self._batches.get_nowait()

    def converted(self, rows: list[Row]) -> Iterator[ResultRow]:
        """A batch as rdflib rows. It does no I/O, so it may run in the caller's thread."""
        node, labels = cache(to_node), [Variable(name) for name in self.variables]
        columns = [Variable(name[1:]) for name in self._columns]
        given = {label: node(self._given[str(label)]) for label in labels if label not in columns}
        for row in rows if self.form != "ASK" else ():
            found = {name: node(term) for name, term in zip(columns, row, strict=True) if term}
            yield ResultRow(given | found, labels)

    async def close(self) -> None:
        """Cancel the query, and wait until it has stopped."""
        await stop([self.task])

    async def _run(self, engine: Engine, request: PreparedQuery) -> None:
        async with engine.query(request.query, timeout=request.timeout) as answer:
            if answer.context.cluster.statistics.dictionary.adopted:
                if any(map(is_blank, request.given.values())):
                    raise QueryRefused("a query cannot name a blank node of an adopted store")
            is_graph = answer.form in ("CONSTRUCT", "DESCRIBE")
            self.form, self._columns = (
                answer.form,
                _TRIPLE if is_graph else answer.plan.query.columns,
            )
            read = answer.triples if is_graph else answer.rows
            if answer.plan.query.constructs_quads:
                self._columns, read = (*_TRIPLE, "?graph"), answer.quads
            self.variables = tuple(name[1:] for name in request.columns or self._columns)
            async with aclosing(read()) as batches:
                async for rows in batches:
                    if rows:
                        await self._batches.put(rows)
                        self.has_rows = True
                        self._changed.set()

    def _ended(self, task: asyncio.Future[None]) -> None:
        if not task.cancelled():
            task.exception()  # or asyncio would log the failure of a result that nobody reads
        self._changed.set()

    def _require_whole(self) -> None:
        if self.task.cancelled() or self.interrupted:
            raise FederationError("the result was closed before its last row")
        self.task.result()
