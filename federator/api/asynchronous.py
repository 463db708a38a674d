"""A federation for asyncio programs."""

import asyncio
import os
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Self

from rdflib.query import ResultRow
from rdflib.term import Node

from federator.api.cursor import Cursor
from federator.api.nodes import to_node
from federator.api.request import PreparedQuery, prepare
from federator.catalog.opening import open_catalog
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.writing import perform
from federator.errors import FederationError
from federator.execution.streams import stop
from federator.sparql.update_algebra import Operation


class BaseResult:
    """An answer's rows, which can be read once. It is true if it has any, or if an ASK is."""

    def __init__(self, cursor: Cursor) -> None:
        self.form = cursor.form
        self.variables = cursor.variables
        self._cursor = cursor
        self._rows: Iterator[ResultRow] = iter(())
        weakref.finalize(self, _abandon, cursor.task)

    def __bool__(self) -> bool:
        return self._cursor.has_rows


def _abandon(task: asyncio.Future[None]) -> None:
    """May run in any thread, and after the loop has closed."""
    if not task.done():
        with suppress(RuntimeError):
            task.get_loop().call_soon_threadsafe(task.cancel)


class AsyncResult(BaseResult):
    """The rows of an answer, read with `async for`."""

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> ResultRow:
        while (row := next(self._rows, None)) is None:
            if not (batch := await self._cursor.fetch()):
                raise StopAsyncIteration
            self._rows = self._cursor.converted(batch)
        return row

    async def aclose(self) -> None:
        """Stop the query. Dropping the result does the same."""
        await self._cursor.close()


class AsyncFederation:
    """The federation in `dir` or at the URL `catalog`, open inside `async with`.

    Its local sites run meanwhile.
    """

    def __init__(
        self,
        dir: str | os.PathLike[str] = "federation",
        *,
        catalog: str | None = None,
        union_default_graph: bool = False,
        max_memory: int = EngineOptions().max_memory,
        memory_pool: int | None = None,
        spill_dir: str | os.PathLike[str] | None = None,
        spill_limit: int | None = None,
        spill_threshold: int = EngineOptions().spill_threshold,
        allow_urls: Iterable[str] = (),
    ) -> None:
        self._catalog = open_catalog(os.path.abspath(dir), catalog)
        self._options = EngineOptions(
            timeout=None,
            union_default_graph=union_default_graph,
            max_memory=max_memory,
            memory_pool=memory_pool,
            spill_dir=os.path.abspath(spill_dir) if spill_dir else None,
            spill_limit=spill_limit,
            spill_threshold=spill_threshold,
            allowed_urls=(allow_urls,) if isinstance(allow_urls, str) else tuple(allow_urls),
        )
        self._resources = AsyncExitStack()
        self._engine: Engine | None = None
        self._running: set[asyncio.Future[None]] = set()

    async def __aenter__(self) -> Self:
        opening = Engine.open(self._catalog, self._options)
        self._engine = await self._resources.enter_async_context(opening)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._engine = None
        try:
            await stop(list(self._running))
        finally:
            await self._resources.aclose()

    async def query(
        self,
        text: str,
        *,
        bindings: Mapping[str, Node] | None = None,
        prefixes: Mapping[str, object] | None = None,
        base: str | None = None,
        timeout: float | None = None,
    ) -> AsyncResult:
        """Run a query, and return once its first rows are in. `timeout` covers the rest too."""
        return AsyncResult(await self._start(prepare(text, bindings, prefixes, base, timeout)))

    async def named_graphs(self) -> list[Node]:
        """The names of the named graphs."""
        generation = await self._open_engine().current()
        return [to_node(name) for name in generation.dictionary.named_graphs]

    async def _start(self, request: PreparedQuery) -> Cursor:
        cursor = Cursor(self._open_engine(), request)
        self._running.add(cursor.task)
        cursor.task.add_done_callback(self._running.discard)
        await cursor.start()
        return cursor

    async def _perform(self, operations: Sequence[Operation]) -> None:
        await perform(self._open_engine(), operations)

    def _open_engine(self) -> Engine:
        if self._engine is None:
            raise FederationError("the federation is not open")
        return self._engine
