"""The right side of a join: fetched for the left side's bindings, or whole when that is cheaper."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, Seed, selector
from federator.planner.cost.estimates import BINDING_COST, REQUEST_COST
from federator.planner.plan import Node
from federator.sites.results.rows import Row

_Mask = tuple[int, ...]  # the positions of a key that are bound


class Index:
    """Finds the rows compatible with a key. Either side may leave any part of the key unbound."""

    def __init__(self, width: int) -> None:
        self._full: _Mask = tuple(range(width))
        self._whole_keys: dict[Row, list[Row]] = {}
        self._partial_keys: dict[_Mask, dict[Row, list[Row]]] = {}
        self._views: dict[tuple[_Mask, _Mask], dict[Row, list[Row]]] = {}

    def add(self, keys: list[Row], rows: list[Row]) -> None:
        whole = self._whole_keys
        for key, row in zip(keys, rows, strict=True):
            table = self._partial_keys.setdefault(_mask(key), {}) if "" in key else whole
            if key in table:
                table[key].append(row)
            else:
                table[key] = [row]

    def matches(self, keys: list[Row], must_overlap: bool = False) -> list[Sequence[Row]]:
        """For each key, its compatible rows. MINUS also wants a variable bound in both."""
        if not self._partial_keys and not any("" in key for key in keys):
            find = self._whole_keys.get
            return [find(key, ()) for key in keys]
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


class Lookup:
    """Estimates can be far off. So it binds until that has cost as much as one whole fetch, and
    then fetches whole: never much more than twice the cost of the better choice."""

    def __init__(
        self, node: Node, shared: tuple[str, ...], kept: tuple[str, ...], run: ExecutionContext
    ) -> None:
        self._node, self._shared, self._run = node, shared, run
        self._keep = selector(node.variables, kept)
        self._seedable = node.operand.seedable
        self._spent = 0.0
        self._whole: asyncio.Future[tuple[Index, int]] | None = None

    def fetch_whole(self) -> asyncio.Future[tuple[Index, int]]:
        """Starts at once, so that both sides of a hash join run together."""
        if self._whole is None:
            self._whole = asyncio.ensure_future(self._index(None))
            self._run.tasks.append(self._whole)
        return self._whole

    @asynccontextmanager
    async def index_for(self, keys: list[Row]) -> AsyncIterator[Index]:
        """An index that is complete for these values of the shared variables."""
        if self._whole is None and (seed := self._seed(keys)):
            first = not self._spent
            self._spent += REQUEST_COST + BINDING_COST * len(seed.rows)
            # A first few bindings cost next to nothing, and the estimate may be too low.
            if self._spent < self._node.cost or (first and len(seed.rows) <= 32):
                index, held = await self._index(seed)
                try:
                    yield index
                finally:
                    self._run.release(held)
                return
        # Shielded: other runs of this operator may be waiting for it too.
        yield (await asyncio.shield(self.fetch_whole()))[0]

    def _seed(self, keys: list[Row]) -> Seed | None:
        usable = tuple(
            variable
            for position, variable in enumerate(self._shared)
            if variable in self._seedable and all(key[position] for key in keys)
        )
        rows = selector(self._shared, usable)(keys)
        return Seed(usable, list(dict.fromkeys(rows))) if usable else None

    async def _index(self, seed: Seed | None) -> tuple[Index, int]:
        rows, held = await self._run.collect(self._node, seed)
        self._spent += len(rows)
        positions = [self._node.variables.index(variable) for variable in self._shared]
        index = Index(len(positions))
        for start in range(0, len(rows), BATCH_ROWS):
            if start:
                await asyncio.sleep(0)
            batch = rows[start : start + BATCH_ROWS]
            index.add(self._run.keys(batch, positions), self._keep(batch))
        return index, held


def lookup_of(
    node: Node, shared: tuple[str, ...], kept: tuple[str, ...], run: ExecutionContext
) -> Lookup:
    """One per node and query: an operator that runs once per seed keeps what it has learned."""
    if (node, shared) not in run.lookups:
        run.lookups[node, shared] = Lookup(node, shared, kept, run)
    lookup: Lookup = run.lookups[node, shared]
    return lookup
