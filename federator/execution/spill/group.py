"""GROUP BY past the memory: partial groups go to disk, and DuckDB brings each group's together.

A record is a group's key, a tag, a term and a count. Tag 0 is the group itself, and the others
number its aggregates. The same accumulators as ever then finish one stretch of groups at a time.
"""

from collections.abc import Iterator
from contextlib import aclosing
from itertools import islice

import msgspec

from federator.execution.accumulators import Groups
from federator.execution.context import ExecutionContext
from federator.execution.spill.statement import selected
from federator.execution.spill.tables import SpilledTable, column_list, split_rows
from federator.execution.streams import BATCH_ROWS, Chunks
from federator.planner.physical.group import Group
from federator.sites.results.rows import Row


def record_table(node: Group, context: ExecutionContext) -> SpilledTable:
    """An empty table for `write_groups`."""
    return SpilledTable(len(node.keys) + 3, node, context)


async def write_groups(groups: Groups, table: SpilledTable) -> None:
    """Add the records of these partial groups."""
    records = _records(groups)
    while some := list(islice(records, BATCH_ROWS // 2)):
        await table.add(some)


def _records(groups: Groups) -> Iterator[Row]:
    keys = list(groups.numbers)
    for key, terms in zip(keys, groups.terms, strict=True):
        yield (*key, "0", "" if terms == key else msgspec.json.encode(terms).decode(), "1")
    for tag, accumulator in enumerate(groups.accumulators, 1):
        for group, term, count in accumulator.partial_results():
            yield (*keys[group], str(tag), term, str(count))


async def spilled_groups(node: Group, table: SpilledTable, context: ExecutionContext) -> Chunks:
    """One row for each group of the records."""
    if not (node.keys and context.needs_order(node)):
        async with aclosing(_finished(node, table, False, context)) as batches:
            async for rows in batches:
                yield rows
        return
    width = len(node.variables)
    with SpilledTable(width + 1, node, context) as numbered:
        async with aclosing(_finished(node, table, True, context)) as batches:
            await numbered.add_rest(batches)
        sql = f"""SELECT {column_list([f"c{column}" for column in range(width)])}
            FROM {await numbered.sql()} ORDER BY c{width}::BIGINT"""
        async with aclosing(selected(sql, context, numbered)) as chunks:
            async for lines in chunks:
                yield lines


async def _finished(
    node: Group, table: SpilledTable, is_numbered: bool, context: ExecutionContext
) -> Chunks:
    """If `is_numbered`, each row ends with the place at which its group was first seen."""
    width, groups, places, held = len(node.keys), Groups(node, context), list[str](), 0

    async def finish() -> list[Row]:
        rows = await groups.rows()
        return [(*row, n) for row, n in zip(rows, places, strict=True)] if is_numbered else rows

    try:
        async with aclosing(selected(await _sql(node, table), context, table)) as chunks:
            async for lines in chunks:
                size, may_finish = 0, True
                for record in split_rows(lines, width + 4):
                    key, (tag, term, count, place) = record[:width], record[width:]
                    if tag != "0":
                        accumulator = groups.accumulators[int(tag) - 1]
                        size += accumulator.merge(len(groups.terms) - 1, term, int(count))
                    elif key not in groups.numbers:
                        if may_finish and places:
                            yield await finish()
                            context.release(held)
                            groups, places, held, size = Groups(node, context), [], 0, 0
                        may_finish = False
                        groups.numbers[key] = len(groups.terms)
                        groups.terms.append(tuple(msgspec.json.decode(term)) if term else key)
                        places.append(place)
                if not context.fits(held, size, patient=True):
                    size -= await groups.condense_last()
                held += context.hold_bytes(size)
        yield await finish()
    finally:
        context.release(held)


async def _sql(node: Group, table: SpilledTable) -> str:
    width = len(node.keys)
    keys = "".join(f"c{column}, " for column in range(width))
    tag, term, count = (f"c{width + offset}" for offset in range(3))
    tags = list(enumerate((aggregate for _, aggregate in node.aggregates), 1))
    lists = [f"{tag} = '{number}'" for number, each in tags if each.name == "GROUP_CONCAT"]
    sets = [f"{tag} = '{n}'" for n, each in tags if each.name == "COUNT" and each.distinct]
    apart = f", CASE WHEN {' OR '.join(lists)} THEN n END" if lists else ""
    records = f"""SELECT {keys}{tag}, {term}, sum({count}::BIGINT) AS times, min(n) AS place
        FROM {await table.sql(numbered=True)} GROUP BY {keys}{tag}, {term}{apart}"""
    if is_set := " OR ".join(sets):
        kept = f"CASE WHEN NOT ({is_set}) THEN"
        records = f"""SELECT {keys}{tag}, {kept} {term} END, sum(coalesce({kept} times END, 1)),
            {kept} place END AS place FROM ({records}) GROUP BY ALL"""
    return f"FROM ({records}) ORDER BY {keys}{tag}, place"
