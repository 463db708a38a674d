"""A federation for blocking programs."""

import os
import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from rdflib.query import ResultRow
from rdflib.term import Node

from federator.api.asynchronous import AsyncFederation, BaseResult
from federator.api.background import BackgroundLoop
from federator.api.cursor import Cursor
from federator.api.request import PreparedQuery, prepare
from federator.engine.options import EngineOptions
from federator.sparql.update_algebra import Operation


class Result(BaseResult):
    """The rows of an answer, as an iterator."""

    def __init__(self, cursor: Cursor, federation: "Federation") -> None:
        super().__init__(cursor)
        self._federation = federation  # which stays open while its results are in use

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> ResultRow:
        while (row := next(self._rows, None)) is None:
            try:
                batch = self._federation._background.run(self._cursor.fetch())
            except KeyboardInterrupt:
                self._cursor.interrupted = True
                raise
            if not batch:
                raise StopIteration
            self._rows = self._cursor.converted(batch)
        return row

    def close(self) -> None:
        """Stop the query. Dropping the result does the same."""
        if not self._cursor.task.done():
            self._federation._background.run(self._cursor.close())


class Federation:
    """The federation in `dir` or at the URL `catalog`, open until `close`. Threads may share it."""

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
        self._inner = AsyncFederation(
            dir,
            catalog=catalog,
            union_default_graph=union_default_graph,
            max_memory=max_memory,
            memory_pool=memory_pool,
            spill_dir=spill_dir,
            spill_limit=spill_limit,
            spill_threshold=spill_threshold,
            allow_urls=allow_urls,
        )
        self._background = BackgroundLoop(self._inner)
        self._close = weakref.finalize(self, self._background.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def query(
        self,
        text: str,
        *,
        bindings: Mapping[str, Node] | None = None,
        prefixes: Mapping[str, object] | None = None,
        base: str | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Run a query, and return once its first rows are in. `timeout` covers the rest too."""
        return self._start(prepare(text, bindings, prefixes, base, timeout))

    def named_graphs(self) -> list[Node]:
        """The names of the named graphs."""
        return self._background.run(self._inner.named_graphs())

    def close(self) -> None:
        """Stop running queries, and the local sites if no other process uses them."""
        self._close()

    def _perform(self, operations: Sequence[Operation]) -> None:
        self._background.run(self._inner._perform(operations))

    def _start(self, request: PreparedQuery) -> Result:
        return Result(self._background.run(self._inner._start(request)), self)
