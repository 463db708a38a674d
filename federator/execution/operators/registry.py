"""The operators that work row by row, and the table of all operators."""

from collections.abc import Callable
from contextlib import aclosing
from itertools import compress
from typing import Any

from federator.execution.context import ExecutionContext
from federator.execution.expressions.formulas import holds, values
from federator.execution.operators.grouping import grouped_rows
from federator.execution.operators.joins import joined_rows
from federator.execution.operators.ordering import sorted_rows
from federator.execution.operators.paths import closure_rows
from federator.execution.operators.remote import foreign_rows, remote_rows
from federator.execution.streams import Batches, Seed, in_batches, merged, selector
from federator.planner import plan
from federator.sites.results.rows import Row

_BRANCHES_AT_ONCE = 4


def table_rows(node: plan.Table, seed: Seed | None, run: ExecutionContext) -> Batches:
    return in_batches(list(node.rows))


async def as_columns(
    node: plan.Node, columns: tuple[str, ...], seed: Seed | None, run: ExecutionContext
) -> Batches:
    select = selector(node.variables, columns)
    async with aclosing(run.rows(node, seed)) as batches:
        async for rows in batches:
            yield select(rows)


def projected_rows(node: plan.Projected, seed: Seed | None, run: ExecutionContext) -> Batches:
    return as_columns(node.child, node.variables, seed, run)


def concatenated_rows(node: plan.Concatenated, seed: Seed | None, run: ExecutionContext) -> Batches:
    branches = [as_columns(part, node.variables, seed, run) for part in node.parts]
    return merged(branches, _BRANCHES_AT_ONCE, run.is_paged)


async def filtered_rows(node: plan.Filtered, seed: Seed | None, run: ExecutionContext) -> Batches:
    async with aclosing(run.rows(node.child, seed)) as batches:
        async for rows in batches:
            if rows:
                yield list(compress(rows, await holds(node.condition, node.variables, rows, run)))


async def computed_rows(node: plan.Computed, seed: Seed | None, run: ExecutionContext) -> Batches:
    async with aclosing(run.rows(node.child, seed)) as batches:
        async for rows in batches:
            if rows:
                computed = await values(node.value, node.child.variables, rows, run)
                yield [(*row, value) for row, value in zip(rows, computed, strict=True)]


async def graph_name_rows(
    node: plan.GraphNamed, seed: Seed | None, run: ExecutionContext
) -> Batches:
    dictionary = run.federation.statistics.dictionary
    if seed and node.variable in seed.variables:
        at = seed.variables.index(node.variable)
        seed = Seed(
            (*seed.variables[:at], node.on_site, *seed.variables[at + 1 :]),
            [
                (*row[:at], f"<{dictionary.site_graph(row[at])}>", *row[at + 1 :])
                for row in seed.rows
                if row[at] in dictionary.named_graphs
            ],
        )
    column = node.variables.index(node.on_site)
    async with aclosing(run.rows(node.child, seed)) as batches:
        async for rows in batches:
            yield [(*row, dictionary.user_graph(row[column][1:-1])) for row in rows]


async def deduplicated(batches: Batches, width: int, run: ExecutionContext) -> Batches:
    seen: set[Row] = set()
    held = 0
    try:
        async with aclosing(batches):
            async for rows in batches:
                fresh = []
                for key, row in zip(run.keys(rows, range(width)), rows, strict=True):
                    if key not in seen:
                        seen.add(key)
                        fresh.append(row)
                held += run.hold(fresh)
                yield fresh
    finally:
        run.release(held)


def deduplicated_rows(node: plan.Deduplicated, seed: Seed | None, run: ExecutionContext) -> Batches:
    return deduplicated(run.rows(node.child, seed), len(node.variables), run)


async def sliced_rows(node: plan.Sliced, seed: Seed | None, run: ExecutionContext) -> Batches:
    run.is_paged = True
    start, end = node.offset, None if node.limit is None else node.offset + node.limit
    async with aclosing(run.rows(node.child)) as batches:
        async for rows in batches:
            yield rows[start:end]
            start = max(start - len(rows), 0)
            if end is not None and (end := end - len(rows)) <= 0:
                return


OPERATORS: dict[type[plan.Node], Callable[[Any, Seed | None, ExecutionContext], Batches]] = {
    plan.Table: table_rows,
    plan.Remote: remote_rows,
    plan.Foreign: foreign_rows,
    plan.Joined: joined_rows,
    plan.Concatenated: concatenated_rows,
    plan.Closure: closure_rows,
    plan.Filtered: filtered_rows,
    plan.Computed: computed_rows,
    plan.GraphNamed: graph_name_rows,
    plan.Grouped: grouped_rows,
    plan.Sorted: sorted_rows,
    plan.Projected: projected_rows,
    plan.Deduplicated: deduplicated_rows,
    plan.Sliced: sliced_rows,
}
