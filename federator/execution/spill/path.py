"""Paths with `*`, `+` and `?` on disk: a breadth-first search, for a batch of starts at a time."""

import asyncio
from contextlib import aclosing
from itertools import islice

from federator.execution.context import ExecutionContext
from federator.execution.spill.disk_set import DiskSet
from federator.execution.spill.traversal import RowQueue, VisitedSet
from federator.execution.streams import BATCH_ROWS, Batches, selector
from federator.planner.physical.node import Node
from federator.planner.physical.path import PathClosure
from federator.sites.results.rows import Row


async def edges_on_disk(node: PathClosure, backward: bool, context: ExecutionContext) -> DiskSet:
    """All edges of the path's step, under the key of the term that they leave. Fetched once."""

    async def fetch() -> DiskSet:
        step, edges = node.backward if backward else node.forward, DiskSet(node, context)
        select = selector(step.variables, node.ends[::-1] if backward else node.ends)
        key = context.cluster.term_key
        async with aclosing(context.rows(step)) as batches:
            async for rows in batches:
                await edges.add([f"{key(start)}\n{end}" for start, end in select(rows)])
        return edges

    if (node, backward) not in context.spilled_edges:
        context.spilled_edges[node, backward] = asyncio.ensure_future(fetch())
        context.tasks.append(context.spilled_edges[node, backward])
    edges: DiskSet = await asyncio.shield(context.spilled_edges[node, backward])
    return edges


async def distinct_terms(
    source: Node, variable: str, owner: Node, context: ExecutionContext
) -> Batches:
    """The terms in one column of a node's rows, each once. It is read to its end first."""
    column, key = source.variables.index(variable), context.cluster.term_key
    with RowQueue(1, owner, context) as queue:
        with VisitedSet(owner, context) as seen:
            async with aclosing(context.rows(source)) as batches:
                async for rows in batches:
                    terms = {key(row[column]): row[column] for row in rows}
                    await queue.put([(terms[each],) for each in await seen.add(list(terms))])
        while rows := await queue.take():
            yield rows


async def connected_pairs(
    node: PathClosure,
    edges: DiskSet,
    starts: list[str],
    in_graph: set[str],
    context: ExecutionContext,
) -> Batches:
    """Each start with each term that it reaches. Those `in_graph` match the empty path."""
    key = context.cluster.term_key
    with VisitedSet(node, context) as visited, RowQueue(2, node, context) as queue:

        async def unvisited(pairs: list[Row]) -> list[Row]:
            by_key = {f"{number}\t{key(end)}": (number, end) for number, end in pairs}
            return [by_key[each] for each in await visited.add(list(by_key))]

        def with_starts(pairs: list[Row]) -> list[Row]:
            return [(starts[int(number)], end) for number, end in pairs]

        numbered: list[Row] = [(str(number), start) for number, start in enumerate(starts)]
        await queue.put(numbered)
        if node.modifier != "+":
            yield with_starts(await unvisited([each for each in numbered if each[1] in in_graph]))
        while frontier := await queue.take():
            arrived: dict[str, list[str]] = {}
            for number, term in frontier:
                arrived.setdefault(key(term), []).append(number)
            async with aclosing(edges.under(arrived)) as batches:
                async for found in batches:
                    steps = ((number, end) for source, end in found for number in arrived[source])
                    while some := list[Row](islice(steps, BATCH_ROWS)):
                        fresh = await unvisited(some)
                        await queue.put(fresh if node.modifier != "?" else [])
                        yield with_starts(fresh)
                        await asyncio.sleep(0)
