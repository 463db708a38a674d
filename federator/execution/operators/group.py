"""GROUP BY and aggregates that the sites could not do."""

import asyncio
from collections import Counter, defaultdict
from contextlib import aclosing
from itertools import compress

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, Batches, Bindings, in_batches, selector
from federator.expressions.aggregates import aggregate, group_concat
from federator.planner.physical.group import Group
from federator.sites.results.rows import Row
from federator.sparql.algebra import Aggregate
from federator.terms import (
    integer,
)


async def group_rows(node: Group, bindings: Bindings | None, context: ExecutionContext) -> Batches:
    """One row for each group, once the child has been read to its end."""
    columns = node.child.variables
    select_keys = selector(columns, node.keys)
    numbers: dict[Row, int] = {} if node.keys else {(): 0}
    groups: list[Row] = list(numbers)
    accumulators = [_Accumulator(aggregate, columns, context) for _, aggregate in node.aggregates]
    held = 0
    try:
        async with aclosing(context.rows(node.child, bindings)) as batches:
            async for rows in batches:
                spelled, known, group_of_row = select_keys(rows), len(groups), []
                for key, terms in zip(
                    context.keys(spelled, range(len(node.keys)), joining=False),
                    spelled,
                    strict=True,
                ):
                    if key not in numbers:
                        numbers[key] = len(groups)
                        groups.append(terms)
                    group_of_row.append(numbers[key])
                held += context.hold(groups[known:])
                for accumulator in accumulators:
                    held += accumulator.add(group_of_row, rows)
        results = [await accumulator.results(len(groups)) for accumulator in accumulators]
        async for rows in in_batches([(*g, *r) for g, *r in zip(groups, *results, strict=True)]):
            yield rows
    finally:
        context.release(held)


class _Accumulator:
    """One aggregate over all groups. It counts each value's repeats instead of keeping them."""

    def __init__(
        self, aggregate: Aggregate, columns: tuple[str, ...], context: ExecutionContext
    ) -> None:
        self._aggregate, self._context = aggregate, context
        used = columns if aggregate.argument is None else (str(aggregate.argument),)
        self._select, self._width = selector(columns, used), len(used)
        self._counts: Counter[int] = Counter()
        self._values: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._pieces: dict[int, list[str]] = {}
        self._seen: defaultdict[int, set[Row]] = defaultdict(set)  # one large set stalls to grow

    def add(self, groups: list[int], rows: list[Row]) -> int:
        """Returns the memory newly held."""
        name, rows, held = self._aggregate.name, self._select(rows), 0
        if self._aggregate.distinct:
            fresh = []
            for group, key in zip(
                groups, self._context.keys(rows, range(self._width), joining=False), strict=True
            ):
                seen = self._seen[group]
                fresh.append(key not in seen)
                seen.add(key)
            groups, rows = list(compress(groups, fresh)), list(compress(rows, fresh))
            held = self._context.hold(rows)
        if name == "COUNT":
            star = self._aggregate.argument is None
            self._counts.update(groups if star else compress(groups, [row[0] for row in rows]))
            return held
        if name == "GROUP_CONCAT":  # an ordered subquery may have given the rows an order
            for group, (term,) in zip(groups, rows, strict=True):
                self._pieces.setdefault(group, []).append(term)
            length = sum([len(row[0]) for row in rows]) + len(self._aggregate.separator) * len(rows)
            return held + self._context.hold(rows) + self._context.hold_bytes(length)
        new = []
        for group, row in zip(groups, rows, strict=True):
            values, term = self._values[group], row[0]
            if term in values:
                values[term] += 1
            elif name != "SAMPLE" or (term and not values):
                values[term] = 1
                new.append(row)
        return held + self._context.hold(new)

    async def results(self, groups: int) -> list[str]:
        if self._aggregate.name == "COUNT":
            return [integer(self._counts[group]) for group in range(groups)]

        name, separator, context = self._aggregate.name, self._aggregate.separator, self._context

        def result(group: int) -> str:
            if name == "GROUP_CONCAT":
                return group_concat(self._pieces.get(group, []), separator, context.jena)
            return aggregate(name, self._values.get(group, {}), context.jena_order)

        def compute() -> list[str]:
            return list(map(result, range(groups)))

        large = sum(map(len, (self._values or self._pieces).values())) > BATCH_ROWS // 4
        return await asyncio.to_thread(compute) if large else compute()
