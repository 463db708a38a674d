"""Match a batch of rows with the rows of another node."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from itertools import chain, repeat

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.build_side import build_side_of
from federator.execution.streams import BATCH_ROWS
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row


class Probe:
    """Looks up rows with the `left` columns in a hash table of the `right` node's rows."""

    def __init__(
        self,
        left: tuple[str, ...],
        certain: frozenset[str],
        right: Node,
        context: ExecutionContext,
        joining: bool = True,
    ) -> None:
        shared = tuple(variable for variable in right.variables if variable in left)
        added = tuple(variable for variable in right.variables if variable not in left)
        # Where the left side may be unbound, the right side's value fills the gap.
        gaps = tuple(variable for variable in shared if variable not in certain)
        self.variables, self.shared = left + added, shared
        self.build_side = build_side_of(right, shared, added + gaps, context, joining)
        self._positions = [left.index(variable) for variable in shared]
        self._gaps = [left.index(variable) for variable in gaps]
        self._added = len(added)
        self._context = context

    @asynccontextmanager
    async def matches(
        self, rows: list[Row], must_overlap: bool = False
    ) -> AsyncIterator[list[Sequence[Row]]]:
        """For each row, the compatible rows of the right side."""
        keys = self._context.keys(rows, self._positions, self.build_side.joining)
        alike: dict[tuple[bool, ...], list[Row]] = {}
        for key in dict.fromkeys(keys) if self._gaps else ():
            alike.setdefault(tuple(map(bool, key)), []).append(key)
        if len(alike) <= 1:
            async with self.build_side.table_for(keys) as table:
                yield table.matches(keys, must_overlap)
            return
        # Keys that bind different variables make different bindings.
        found: dict[Row, Sequence[Row]] = {}
        for group in alike.values():
            async with self.build_side.table_for(group) as table:
                found.update(zip(group, table.matches(group, must_overlap), strict=True))
        yield [found[key] for key in keys]

    async def pairs(
        self, rows: list[Row], matches: list[Sequence[Row]]
    ) -> AsyncGenerator[tuple[list[Row], list[int]], None]:
        """Batches of merged rows, each with the table of its left row."""
        if not self._gaps and sum(sizes := list(map(len, matches))) <= 4 * BATCH_ROWS:
            joined = [
                row + other for row, found in zip(rows, matches, strict=True) for other in found
            ]
            if joined:
                yield joined, list(chain.from_iterable(map(repeat, range(len(rows)), sizes)))
            return
        merged: list[Row] = []
        owners: list[int] = []
        for owner, found in enumerate(matches):
            for start in range(0, len(found), BATCH_ROWS):
                row, part = rows[owner], found[start : start + BATCH_ROWS]
                if self._gaps:
                    merged += [self._filled(row, other) for other in part]
                else:
                    merged += [row + other for other in part]
                owners += [owner] * len(part)
                if len(merged) >= BATCH_ROWS:
                    yield merged, owners
                    merged, owners = [], []
                    await asyncio.sleep(0)
        if merged:
            yield merged, owners

    def _filled(self, row: Row, other: Row) -> Row:
        cells = list(row)
        for position, term in zip(self._gaps, other[self._added :], strict=True):
            cells[position] = cells[position] or term
        return (*cells, *other[: self._added])
