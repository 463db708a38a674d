"""GROUP BY and aggregates that the sites could not do."""

from contextlib import aclosing

from federator.execution.accumulators import Groups
from federator.execution.context import ExecutionContext
from federator.execution.spill.group import record_table, spilled_groups, write_groups
from federator.execution.spill.tables import SpilledTable
from federator.execution.streams import Batches, Bindings, in_batches, parsed
from federator.planner.physical.group import Group


async def group_rows(node: Group, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """One row for each group, once the child has been read to its end."""
    groups, held = Groups(node, context), 0
    table: SpilledTable | None = None
    try:
        async with aclosing(context.rows(node.child, bindings)) as batches:
            async for rows in batches:
                if context.fits(held, size := groups.add(rows), patient=table is None):
                    held += context.hold_bytes(size)
                    continue
                table = table or record_table(node, context)
                await write_groups(groups, table)
                context.release(held)
                groups, held = Groups(node, context), 0
        if table:
            await write_groups(groups, table)
            context.release(held)
            groups, held = Groups(node, context), 0
            results = parsed(spilled_groups(node, table, context), len(node.variables))
        else:
            results = in_batches(await groups.rows())
        async with aclosing(results):
            async for rows in results:
                yield rows
    finally:
        context.release(held)
        if table:
            table.close()
