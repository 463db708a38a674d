"""The right side of a join: fetched for the left side's bindings, or whole when that is cheaper."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager
from itertools import repeat

from federator.execution.context import ExecutionContext
from federator.execution.spill.lookups import TableIndex
from federator.execution.spill.tables import SpilledTable
from federator.execution.streams import (
    BATCH_ROWS,
    Bindings,
    Chunk,
    count_of,
    rows_of,
    selector,
    size_of,
)
from federator.planner.cost.estimates import REQUEST_COST
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row

_MOST_BOUND_SHARE = 0.8
_BOUND_ROW_COST = 1.5  # a site finds a row by a binding more slowly than by a scan
_TELLING_SHARE = 0.01  # of the whole: what bindings must have fetched before it is extrapolated
_BYTES_PER_SPILLED_ROW = 400
_Mask = tuple[int, ...]  # the positions of a key that are bound


class HashTable:
    """Finds the rows compatible with a key. Either side may leave any part of the key unbound."""

    def __init__(self, width: int) -> None:
        self._full: _Mask = tuple(range(width))
        self._whole_keys: dict[Row, list[Row]] = {}
        self._partial_keys: dict[_Mask, dict[Row, list[Row]]] = {}
        self._views: dict[tuple[_Mask, _Mask], dict[Row, list[Row]]] = {}

    def add(self, keys: list[Row], rows: list[Row]) -> None:
        """Store each row under its key."""
        whole = self._whole_keys
        for key, row in zip(keys, rows, strict=True):
            if (found := whole.get(key)) is not None:
                found.append(row)
            elif "" in key:
                self._partial_keys.setdefault(_mask(key), {}).setdefault(key, []).append(row)
            else:
                whole[key] = [row]

    def matches(self, keys: list[Row], must_overlap: bool = False) -> list[Sequence[Row]]:
        """For each key, its compatible rows. MINUS also wants a variable bound in both."""
        if not self._partial_keys and all(map(all, keys)):
            return list(map(self._whole_keys.get, keys, repeat(())))
        found = {key: self._compatible(key, must_overlap) for key in set(keys)}
        return [found[key] for key in keys]

    def _compatible(self, key: Row, must_overlap: bool) -> Sequence[Row]:
        found: list[list[Row]] = []
        for mask, table in ((self._full, self._whole_keys), *self._partial_keys.items()):
            common = tuple(position for position in mask if key[position])
            if must_overlap and not common:
                continue
            if (mask, common) not in self._views:
                view = self._views[mask, common] = {}
                for other, rows in table.items():
                    view.setdefault(tuple(other[p] for p in common), []).extend(rows)
            if rows := self._views[mask, common].get(tuple(key[p] for p in common), []):
                found.append(rows)
        return found[0] if len(found) == 1 else [row for rows in found for row in rows]


def _mask(key: Row) -> _Mask:
    return tuple(position for position, term in enumerate(key) if term)


_Fetched = tuple[HashTable | TableIndex, int]  # with the memory held for it


class BuildSide:
    """Builds the hash table of a join's right side.

    Estimates can be far off. So it sends bindings until that has cost as much as one whole fetch,
    and then fetches whole: never much more than twice the cost of the better choice. It gives up
    sooner if the first bindings show that they will fetch most rows.
    """

    def __init__(
        self,
        node: Node,
        shared: tuple[str, ...],
        kept: tuple[str, ...],
        context: ExecutionContext,
        joining: bool = True,
    ) -> None:
        self._node, self._shared, self._context = node, shared, context
        self.joining = joining  # see `ExecutionContext.keys`
        self._keep = selector(node.variables, kept)
        self._bindable = node.operand.bindable
        self._positions = [node.variables.index(variable) for variable in shared]
        self.patient = True  # about spilling: see `ExecutionContext.fits`
        self.owner = node  # whose spill that is, in `explain`
        self.spilled_whole: SpilledTable | None = None
        self._whole_chunks: list[Chunk] = []  # for `spill_whole`
        self.expected_keys = 0.0  # that the left side will look up, if it is read to its end
        self._spent = 0.0
        self._keys_sent = self._rows_found = 0
        self._whole: asyncio.Future[_Fetched] | None = None
        self._prefetched: tuple[set[Row], asyncio.Future[_Fetched]] | None = None

    @property
    def is_fetched_whole(self) -> bool:
        """Whether it has given up sending bindings."""
        return self._whole is not None

    def fetch_whole(self) -> asyncio.Future[_Fetched]:
        """Start to fetch all rows now, so that both sides of a hash join run together."""
        if self._whole is None:
            self._whole = asyncio.ensure_future(self._table(None))
            self._context.tasks.append(self._whole)
        return self._whole

    async def spill_whole(self) -> None:
        """If all rows are in memory, put them on disk too, since the other side is large."""
        chunks, self._whole_chunks = self._whole_chunks, []
        if any(chunks):
            self.spilled_whole = await self._spilled(chunks)

    def prefetch(self, keys: list[Row]) -> None:
        """Start to fetch the rows for these keys, which `table_for` will be asked for."""
        if self._whole is not None or self._prefetched is not None:
            return
        if not (bindings := self._worth_sending(keys)):
            self.fetch_whole()
            return
        self._prefetched = set(keys), asyncio.ensure_future(self._table(bindings))
        self._context.tasks.append(self._prefetched[1])

    @asynccontextmanager
    async def table_for(
        self, keys: list[Row], one_will_do: bool = False
    ) -> AsyncIterator[HashTable]:
        """A hash table that is complete for these values of the shared variables.

        If `one_will_do`, it need have only one of the rows that a key is compatible with.
        """
        async with self.rows_for(keys) as found:
            if isinstance(found, HashTable):
                yield found
                return
            rows, held = await found.compatible(keys, one_will_do)
            try:
                yield await self._hashed([rows])
            finally:
                self._context.release(held)

    @asynccontextmanager
    async def rows_for(self, keys: list[Row]) -> AsyncIterator[HashTable | TableIndex]:
        """All rows for these keys, and maybe others: in a hash table, or on disk."""
        # Fetches are shielded: other runs of this operator may be waiting for them too.
        if self._prefetched and self._prefetched[0].issuperset(keys):
            yield (await asyncio.shield(self._prefetched[1]))[0]
        elif self._whole is None and (bindings := self._worth_sending(keys)):
            found, held = await self._table(bindings)
            try:
                yield found
            finally:
                self._context.release(held)
                if isinstance(found, TableIndex):
                    found.close()
        else:
            yield (await asyncio.shield(self.fetch_whole()))[0]

    def _worth_sending(self, keys: list[Row]) -> Bindings | None:
        if not (bindings := self._bindings(keys)):
            return None
        # A first few bindings cost next to nothing, and the estimate may be too low.
        is_free = not self._spent and len(bindings.rows) <= 32
        each = self._node.operand.binding_cost(bindings.variables)
        self._spent += REQUEST_COST + each * len(bindings.rows)
        # Bindings for about every row spare nothing, and force an order of joins on the site.
        is_selective = len(bindings.rows) < _MOST_BOUND_SHARE * self._node.estimate.rows
        is_cheaper = is_selective and self._spent < self._node.cost and not self._will_fetch_most()
        return bindings if is_free or is_cheaper else None

    def _will_fetch_most(self) -> bool:
        """Whether, going by the keys so far, the rest would cost more than one whole fetch."""
        whole, sent = self._node.estimate.rows, self._keys_sent
        if sent < BATCH_ROWS // 4 or self._rows_found < _TELLING_SHARE * whole:
            return False
        to_come = self._rows_found / sent * (self.expected_keys - sent)
        has_room = self._context.cluster.resources.space.can_take
        return to_come * _BOUND_ROW_COST > self._node.cost and has_room(
            int(whole * _BYTES_PER_SPILLED_ROW)
        )

    def _count(self, bindings: Bindings | None, rows: int) -> None:
        self._spent += rows
        if bindings:
            self._keys_sent += len(bindings.rows)
            self._rows_found += rows

    def _bindings(self, keys: list[Row]) -> Bindings | None:
        usable = tuple(
            variable
            for position, variable in enumerate(self._shared)
            if variable in self._bindable and all(key[position] for key in keys)
        )
        rows = selector(self._shared, usable)(keys)
        return Bindings(usable, list(dict.fromkeys(rows))) if usable else None

    async def _table(self, bindings: Bindings | None) -> _Fetched:
        context, width = self._context, len(self._node.variables)
        kept: list[Chunk] = []
        held = 0
        async with aclosing(context.chunks(self._node, bindings)) as chunks:
            async for chunk in chunks:
                kept.append(chunk)
                size = size_of(chunk, width)
                if not context.fits(held, size, self.patient):
                    break
                held += context.hold_bytes(size)
            else:
                self._count(bindings, sum(map(count_of, kept)))
                if bindings is None and not self.patient:
                    self._whole_chunks = kept
                return await self._hashed(kept), held
            table = await self._spilled(kept)
            context.release(held)
            await table.add_rest(chunks)
        self._count(bindings, table.rows)
        if bindings is None:
            self.spilled_whole = table
        return TableIndex(table, self._keys, context), 0

    async def _spilled(self, chunks: list[Chunk]) -> SpilledTable:
        context, width = self._context, len(self._node.variables)
        key = context.key_function(self.joining)
        table = SpilledTable(width, self.owner, context, self._positions, key)
        await table.add_all(chunks)
        chunks.clear()
        return table

    def _keys(self, rows: list[Row]) -> list[Row]:
        return self._context.keys(rows, self._positions, self.joining)

    async def _hashed(self, chunks: list[Chunk]) -> HashTable:
        table, since_pause = HashTable(len(self._positions)), 0
        for chunk in chunks:
            rows = rows_of(chunk, len(self._node.variables))
            for start in range(0, len(rows), BATCH_ROWS):
                if since_pause >= BATCH_ROWS // 4:
                    since_pause = 0
                    await asyncio.sleep(0)
                batch = rows[start : start + BATCH_ROWS]
                table.add(self._keys(batch), self._keep(batch))
                since_pause += len(batch)
        return table


def build_side_of(
    node: Node,
    shared: tuple[str, ...],
    kept: tuple[str, ...],
    context: ExecutionContext,
    joining: bool = True,
) -> BuildSide:
    """The query's one build side for a node, which keeps what earlier runs have learned."""
    if (node, shared) not in context.build_sides:
        context.build_sides[node, shared] = BuildSide(node, shared, kept, context, joining)
    build_side: BuildSide = context.build_sides[node, shared]
    return build_side
