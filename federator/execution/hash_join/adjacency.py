"""The edges of a graph, fetched frontier by frontier and kept for walking in memory."""

import asyncio
from collections.abc import Iterable, Sequence

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.build_side import build_side_of
from federator.execution.streams import BATCH_ROWS, selector
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row


class AdjacencyList:
    """The rows of `edges` by their value of `source`. The first `kept` column is the next node."""

    def __init__(
        self, edges: Node, source: str, kept: tuple[str, ...], context: ExecutionContext
    ) -> None:
        self._edges, self._columns = edges, (source, *kept)
        self._context, self._key = context, context.cluster.term_key
        self._build_side = build_side_of(edges, (source,), kept, context)
        self._rows: dict[str, Sequence[Row]] = {}
        self._sources: list[str] | None = None  # known once everything is loaded
        self._held = 0

    def of(self, term: str) -> Sequence[Row]:
        """The edges that leave a term which `explore` or `load_all` has reached."""
        return self._rows.get(self._key(term), ())

    async def explore(self, starts: Iterable[str], steps: int | None = None) -> None:
        """Fetch the edges within so many steps of the starts, with one lookup for each frontier."""
        found, depth = dict.fromkeys(map(self._key, starts)), 0
        while self._sources is None and found and depth != steps:
            frontier: list[Row] = [(key,) for key in found if key not in self._rows]
            found, depth = {}, depth + 1
            for offset in range(0, len(frontier), BATCH_ROWS):
                keys = frontier[offset : offset + BATCH_ROWS]
                async with self._build_side.table_for(keys) as table:
                    for (key,), rows in zip(keys, table.matches(keys), strict=True):
                        self._held += self._context.hold(rows)
                        self._rows[key] = rows
                        found.update({self._key(row[0]): None for row in rows})
                await asyncio.sleep(0)

    async def load_all(self) -> list[str]:
        """Fetch every edge. Returns the terms that any edge leaves."""
        if self._sources is None:
            rows, held = await self._context.collect(self._edges)
            self._held += held
            grouped: dict[str, list[Row]] = {}
            sources = {}
            for source, *kept in selector(self._edges.variables, self._columns)(rows):
                sources[key := self._key(source)] = source
                grouped.setdefault(key, []).append(tuple(kept))
            self._rows.update(grouped)
            self._sources = list(sources.values())
        return self._sources

    def release(self) -> None:
        """Give back the memory that the edges were counted for."""
        self._context.release(self._held)
        self._held = 0
