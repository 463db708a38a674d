"""Finds the rows of a spilled table that are compatible with some keys, as EXISTS has to."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.spill.disk_set import DiskSet
from federator.execution.spill.tables import SpilledTable
from federator.sites.results.rows import Row

_Mask = tuple[bool, ...]  # for each column of a key, whether it is bound
_DIGITS = 10  # of a row's number, which keeps the order and the repeats of rows


class TableIndex:
    """Indexes a table by its keyed columns: once for each way in which lookups bind them."""

    def __init__(
        self,
        table: SpilledTable,
        keys_of: Callable[[list[Row]], list[Row]],
        context: ExecutionContext,
    ) -> None:
        self.table, self._keys_of, self._context = table, keys_of, context
        self._indexes: dict[_Mask, tuple[DiskSet, set[_Mask]]] = {}
        self._building = asyncio.Lock()

    async def compatible(self, keys: list[Row], one_will_do: bool) -> tuple[list[Row], int]:
        """The rows in the table's order, and the memory held for them until `release`."""
        by_mask: dict[_Mask, list[Row]] = {}
        for key in set(keys):
            by_mask.setdefault(tuple(map(bool, key)), []).append(key)
        found: dict[str, Row] = {}
        held = 0
        for mask, alike in by_mask.items():
            index, masks = await self._index(mask)
            wanted = [_text(key, other) for other in masks for key in alike]
            async with aclosing(index.under(wanted, one_will_do)) as batches:
                async for entries in batches:
                    rows = {value[:_DIGITS]: tuple(value.split("\t")[1:]) for _, value in entries}
                    held += self._context.hold(list(rows.values()))
                    found |= rows
        return [found[number] for number in sorted(found)], held

    def close(self) -> None:
        """Remove the table and its indexes."""
        self.table.close()
        for index, _ in self._indexes.values():
            self._context.close_now(index)

    async def _index(self, mask: _Mask) -> tuple[DiskSet, set[_Mask]]:
        """The rows by the part of their key that is in the mask, and what of it they bind."""
        async with self._building:
            if mask not in self._indexes:
                index, masks, count = DiskSet(self.table.owner, self._context), set(), 0
                async with aclosing(self.table.batches()) as batches:
                    async for rows in batches:
                        keys = self._keys_of(rows)
                        if not all(mask):
                            keys = [_masked(key, mask) for key in keys]
                        if self.table.has_unbound:
                            masks.update({tuple(map(bool, key)) for key in keys})
                        entries = []
                        for number, (key, row) in enumerate(zip(keys, rows, strict=True), count):
                            entries.append("\t".join(key) + "\t".join((f"\n{number:010x}", *row)))
                        count += len(rows)
                        await index.add(entries)
                self._indexes[mask] = index, masks or {mask}
            return self._indexes[mask]


def _masked(key: Row, mask: _Mask) -> Row:
    return tuple([term if is_kept else "" for term, is_kept in zip(key, mask, strict=True)])


def _text(key: Row, mask: _Mask) -> str:
    return "\t".join(key if all(mask) else _masked(key, mask))
