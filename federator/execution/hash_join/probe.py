"""Match a batch of rows with the rows of another node."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from itertools import chain, repeat

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.build_side import HashTable, build_side_of
from federator.execution.spill.tables import SpilledTable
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
        self.positions = [left.index(variable) for variable in shared]
        self._gaps = [left.index(variable) for variable in gaps]
        self._added = len(added)
        self._context = context

    @asynccontextmanager
    async def matches(
        self, rows: list[Row], one_will_do: bool = False
    ) -> AsyncIterator[list[Sequence[Row]]]:
        """For each row, the compatible rows of the right side, or at least one of them."""
        keys, groups = self._keys(rows)
        if len(groups) > 1:
            yield await self._of_groups(keys, groups, False, one_will_do)
            return
        async with self.build_side.table_for(keys, one_will_do) as table:
            yield table.matches(keys)

    @asynccontextmanager
    async def matches_or_table(
        self, rows: list[Row], must_overlap: bool
    ) -> AsyncIterator[list[Sequence[Row]] | SpilledTable]:
        """As `matches`, but if the right side's rows have gone to disk, their table."""
        if whole := self.build_side.spilled_whole:
            yield whole
            return
        keys, groups = self._keys(rows)
        if len(groups) > 1 and not self.build_side.is_fetched_whole:
            yield await self._of_groups(keys, groups, must_overlap, one_will_do=must_overlap)
            return
        async with self.build_side.rows_for(keys) as found:
            yield found.matches(keys, must_overlap) if isinstance(found, HashTable) else found.table

    def _keys(self, rows: list[Row]) -> tuple[list[Row], list[list[Row]]]:
        """The rows' keys, and those grouped by the variables that they bind, if that varies."""
        keys = self._context.keys(rows, self.positions, self.build_side.joining)
        alike: dict[tuple[bool, ...], list[Row]] = {}
        for key in dict.fromkeys(keys) if self._gaps else ():
            alike.setdefault(tuple(map(bool, key)), []).append(key)
        return keys, list(alike.values())

    async def _of_groups(
        self, keys: list[Row], groups: list[list[Row]], must_overlap: bool, one_will_do: bool
    ) -> list[Sequence[Row]]:
        """Keys that bind different variables make different bindings."""
        found: dict[Row, Sequence[Row]] = {}
        for group in groups:
            if must_overlap and not any(group[0]):
                found.update(dict.fromkeys(group, ()))
                continue
            async with self.build_side.table_for(group, one_will_do) as table:
                found.update(zip(group, table.matches(group, must_overlap), strict=True))
        return [found[key] for key in keys]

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
