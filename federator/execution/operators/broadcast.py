"""Fetch the small sides of a join, and write them into the large side's subqueries."""

import asyncio
from contextlib import aclosing

from federator.errors import SiteError
from federator.execution.context import ExecutionContext
from federator.execution.operators.project import as_columns
from federator.execution.streams import Batches, Bindings, stop
from federator.planner.physical.broadcast import MOST_SENT_ROWS, Broadcast, SentTable
from federator.sites.results.rows import Row
from federator.sparql.writer import write_rows

# Gateways commonly refuse a request of over a megabyte.
_MOST_CHARACTERS = 900_000


async def broadcast_rows(
    node: Broadcast, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The same rows either way. Which way is settled before the first of them."""
    if bindings is None and await _prepare(node, context):
        has_rows = False
        try:
            async with aclosing(
                as_columns(node.on_sites, node.variables, None, context)
            ) as batches:
                async for rows in batches:
                    has_rows = True
                    yield rows
            return
        except SiteError:  # it may be only the size of the request that the site minds
            if has_rows:
                raise
    async with aclosing(as_columns(node.fallback, node.variables, bindings, context)) as batches:
        async for rows in batches:
            yield rows


async def _prepare(node: Broadcast, context: ExecutionContext) -> bool:
    """Put each table's text for each site into the context, if they can all be sent."""
    fetches = [asyncio.ensure_future(_fetch(table, context)) for table in node.tables]
    context.tasks += fetches
    try:
        found = await asyncio.gather(*fetches)
    finally:
        await stop(fetches)
    dictionary, size = context.cluster.statistics.dictionary, 0
    for table, rows in zip(node.tables, found, strict=True):
        if rows is None:
            return False
        if table.partition_key:
            column = table.columns.index(table.partition_key)
            shares: dict[str, list[Row]] = {site: [] for site in dictionary.sites}
            for row in rows:
                shares[dictionary.subject_site(row[column])].append(row)
            texts = {site: write_rows(share) for site, share in shares.items()}
        else:
            texts = dict.fromkeys(dictionary.sites, write_rows(rows))
        context.sent_tables[table.name] = texts
        size += max(map(len, texts.values()))
    return size <= _MOST_CHARACTERS


async def _fetch(table: SentTable, context: ExecutionContext) -> list[Row] | None:
    """None if there are too many rows, or a site would not take some term for itself."""
    can_send, width = context.cluster.statistics.dialects.can_send, len(table.columns)
    found: list[Row] = []
    async with aclosing(as_columns(table.plan, table.columns, None, context)) as batches:
        async for rows in batches:
            found += rows
            if len(found) > MOST_SENT_ROWS:
                return None
    terms = {term for row in found for term in row}
    return found if all(can_send(term, width) for term in terms) else None
