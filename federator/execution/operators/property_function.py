"""Calls of Jena's property functions."""

import asyncio
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.property_functions import FUNCTIONS
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, selector
from federator.planner.physical.property_function import PropertyFunction
from federator.sites.results.rows import Row
from federator.terms import is_variable


async def property_function_rows(
    node: PropertyFunction, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The child's rows in their order, each with the function's solutions in theirs."""
    function, key = FUNCTIONS[node.name](node, context), context.cluster.term_key
    constants = tuple(term for term in node.arguments if not is_variable(term))
    places = [(node.variables + constants).index(term) for term in node.arguments]
    widen, width = selector(node.child.variables, node.variables), len(node.variables)

    def agreeing(row: Row, solution: Row) -> Row | None:
        cells = list(row)
        for place, term in zip(places, solution, strict=True):
            if not cells[place]:
                cells[place] = term
            elif cells[place] != term and key(cells[place]) != key(term):
                return None
        return tuple(cells[:width])

    try:
        async with aclosing(context.rows(node.child, bindings)) as batches:
            async for batch in batches:
                rows = [row + constants for row in widen(batch)]
                calls = [tuple([row[place] for place in places]) for row in rows]
                await function.prepare(calls)
                found: list[Row] = []
                work = 0
                for row, call in zip(rows, calls, strict=True):
                    for solution in function.solutions(call):
                        if (joined := agreeing(row, solution)) is not None:
                            found.append(joined)
                        if not (work := work + 1) % BATCH_ROWS:
                            yield found
                            found = []
                            await asyncio.sleep(0)
                yield found
    finally:
        function.release()
