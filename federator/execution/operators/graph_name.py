"""The user's names for the named graphs that rows come from."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.graph_name import GraphName


async def graph_name_rows(
    node: GraphName, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The child's rows, each with the user's name for its graph added."""
    dictionary = context.cluster.statistics.dictionary
    if bindings and node.variable in bindings.variables:
        at = bindings.variables.index(node.variable)
        bindings = Bindings(
            (*bindings.variables[:at], node.on_site, *bindings.variables[at + 1 :]),
            [
                (*row[:at], f"<{dictionary.site_graph(row[at])}>", *row[at + 1 :])
                for row in bindings.rows
                if row[at] in dictionary.named_graphs
            ],
        )
    column = node.variables.index(node.on_site)
    async with aclosing(context.rows(node.child, bindings)) as batches:
        async for rows in batches:
            yield [(*row, dictionary.user_graph(row[column][1:-1])) for row in rows]
