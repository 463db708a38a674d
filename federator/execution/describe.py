"""The triples that a DESCRIBE gives."""

from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.spill.traversal import RowQueue, VisitedSet
from federator.execution.streams import Batches, Bindings
from federator.planner.planner import QueryPlan
from federator.terms import is_blank, is_variable

_ALL_GRAPHS = "*"


async def described(plan: QueryPlan, context: ExecutionContext) -> Batches:
    """The resources' triples, and those of the blank nodes that they lead to in the same graph.

    A triple comes once for each graph that it is found in.
    """
    lookup = plan.description
    assert lookup
    # Resources, and each blank node with a graph that it was found in, as "node\tgraph".
    with VisitedSet(lookup, context) as seen, RowQueue(2, lookup, context) as pending:

        async def add_resources(terms: list[str]) -> None:
            await pending.put([(term, _ALL_GRAPHS) for term in await seen.add(terms)])

        await add_resources([term for term in plan.query.described if not is_variable(term)])
        if any(map(is_variable, plan.query.described)):
            async with aclosing(context.rows(plan.root)) as batches:
                async for rows in batches:
                    await add_resources([term for row in rows for term in row if term[:1] == "<"])
        while subjects := await pending.take():
            # For each subject, the graphs to read it from. A resource is read from all.
            wanted: dict[str, set[str]] = {}
            for subject, graph in subjects:
                wanted.setdefault(subject, set()).add(graph)
            bindings = Bindings(lookup.variables[:1], [(each,) for each in wanted])
            async with aclosing(context.rows(lookup, bindings)) as batches:
                async for rows in batches:
                    quads = [
                        row
                        for row in rows
                        if _ALL_GRAPHS in (graphs := wanted.get(row[0], ())) or row[3] in graphs
                    ]
                    if blanks := [(node, graph) for _, _, node, graph in quads if is_blank(node)]:
                        others = set(await seen.absent([node for node, _ in blanks]))
                        found = await seen.add([f"{n}\t{g}" for n, g in blanks if n in others])
                        await pending.put([tuple(each.split("\t")) for each in found])
                    yield [quad[:3] for quad in quads]
