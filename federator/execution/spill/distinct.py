"""DISTINCT in DuckDB."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.spill.statement import selected
from federator.execution.spill.tables import SpilledTable, column_list
from federator.execution.streams import Chunks


async def spilled_distinct(table: SpilledTable, given: int, context: ExecutionContext) -> Chunks:
    """The first row of each key, unless it is among the first `given`. All columns are keyed."""
    columns, in_order = range(table.width), context.needs_order(table.owner)
    source, keys = await table.sql(numbered=True), [f"k{column}" for column in columns]
    grouped = f"FROM {source} {'GROUP BY ' + ', '.join(keys) if keys else ''}"
    if table.has_respelled:
        firsts = f"(SELECT min(n) AS n {grouped} HAVING min(n) > {given})"
        sql = f"""SELECT {column_list([f"c{column}" for column in columns])}
            FROM {source} SEMI JOIN {firsts} USING (n) {"ORDER BY n" if in_order else ""}"""
    else:
        sql = f"""SELECT {column_list(keys)} {grouped} HAVING min(n) > {given}
            {"ORDER BY min(n)" if in_order else ""}"""
    async with aclosing(selected(sql, context, table)) as chunks:
        async for lines in chunks:
            yield lines
