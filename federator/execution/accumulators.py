"""Groups and their aggregates in memory, which can also be taken apart and merged again."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress

import msgspec

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, selector, size_of
from federator.expressions.aggregates import PartialSum, aggregate, group_concat
from federator.expressions.order import contenders
from federator.planner.physical.group import Group
from federator.sites.results.rows import Row
from federator.sparql.algebra import Aggregate
from federator.terms import integer

_BYTES_PER_VALUE = 177  # beside its text, as `size_of` has it
_BYTES_PER_RESULT = 200


class Groups:
    """The groups of the rows so far, numbered as they came."""

    def __init__(self, node: Group, context: ExecutionContext) -> None:
        columns = node.child.variables
        self._context, self._width = context, len(node.keys)
        self._select_keys = selector(columns, node.keys)
        self.numbers: dict[Row, int] = {} if node.keys else {(): 0}  # by key
        self.terms: list[Row] = list(self.numbers)  # each key as it was first spelled
        self.accumulators = [Accumulator(each, columns, context) for _, each in node.aggregates]

    def add(self, rows: list[Row]) -> int:
        """Take in rows of the child. Gives the memory that this has added."""
        numbers, groups = self.numbers, self.terms
        spelled, known, group_of_row = self._select_keys(rows), len(groups), []
        keys = self._context.keys(spelled, range(self._width), joining=False)
        for key, terms in zip(keys, spelled, strict=True):
            if key not in numbers:
                numbers[key] = len(groups)
                groups.append(terms)
            group_of_row.append(numbers[key])
        size = size_of(groups[known:], self._width)
        size += _BYTES_PER_RESULT * len(self.accumulators) * (len(groups) - known)
        return size + sum([each.add(group_of_row, rows) for each in self.accumulators])

    async def condense_last(self) -> int:
        """Shrink what the last group has merged. Gives the memory that this has freed."""
        return sum([await each.condense(len(self.terms) - 1) for each in self.accumulators])

    async def rows(self) -> list[Row]:
        """Each group's key and aggregates."""
        results = [await each.results(len(self.terms)) for each in self.accumulators]
        return [(*g, *r) for g, *r in zip(self.terms, *results, strict=True)]


class Accumulator:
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
        self._sums: dict[int, PartialSum] = {}

    def add(self, groups: list[int], rows: list[Row]) -> int:
        """Take in rows, each for its group. Gives the memory that this has added."""
        name, rows, size = self._aggregate.name, self._select(rows), 0
        if self._aggregate.distinct:
            fresh = []
            for group, key in zip(
                groups, self._context.keys(rows, range(self._width), joining=False), strict=True
            ):
                seen = self._seen[group]
                fresh.append(key not in seen)
                seen.add(key)
            groups, rows = list(compress(groups, fresh)), list(compress(rows, fresh))
            size = size_of(rows, self._width)
        if name == "COUNT":
            star = self._aggregate.argument is None
            self._counts.update(groups if star else compress(groups, [row[0] for row in rows]))
            return size
        if name == "GROUP_CONCAT":  # an ordered subquery may have given the rows an order
            for group, (term,) in zip(groups, rows, strict=True):
                self._pieces.setdefault(group, []).append(term)
            length = sum([len(row[0]) for row in rows]) + len(self._aggregate.separator) * len(rows)
            return size + size_of(rows, 1) + length
        new = []
        for group, row in zip(groups, rows, strict=True):
            values, term = self._values[group], row[0]
            if term in values:
                values[term] += 1
            elif name != "SAMPLE" or (term and not values):
                values[term] = 1
                new.append(row)
        return size + size_of(new, 1)

    def partial_results(self) -> Iterator[tuple[int, str, int]]:
        """Its state, as groups, terms and counts. For COUNT(DISTINCT) a term stands for one key."""
        if self._aggregate.name != "COUNT":
            for group, values in self._values.items():
                yield from ((group, term, count) for term, count in values.items())
            for group, pieces in self._pieces.items():
                yield from ((group, term, 1) for term in pieces)
        elif not self._aggregate.distinct:
            yield from ((group, "", count) for group, count in self._counts.items())
        elif self._aggregate.argument is None:
            for group, seen in self._seen.items():
                yield from ((group, msgspec.json.encode(key).decode(), 1) for key in seen)
        else:
            for group, seen in self._seen.items():
                yield from ((group, term, 1) for (term,) in seen if term)

    def merge(self, group: int, term: str, count: int) -> int:
        """Take in a term with the total of its partial results. Gives the memory added.

        Only for GROUP_CONCAT may a term come twice. COUNT gets its total alone.
        """
        name, size = self._aggregate.name, len(term) + _BYTES_PER_VALUE
        if name == "COUNT":
            self._counts[group] += count
            return 0
        if name == "SAMPLE" and self._values[group]:
            return 0
        if self._aggregate.distinct:
            key_of, count = self._context.key_function(joining=False), 1
            if name == "GROUP_CONCAT" or (key_of is not str and '"^^<' in term):
                if (key := (key_of(term),)) in self._seen[group]:
                    return 0
                self._seen[group].add(key)
                size *= 2
        if name == "GROUP_CONCAT":
            self._pieces.setdefault(group, []).append(term)
            return size + len(term) + len(self._aggregate.separator)
        self._values[group][term] = count
        return size

    async def condense(self, group: int) -> int:
        """Replace a group's merged values by as few as give its result. Gives the memory freed."""
        name, values = self._aggregate.name, self._values.get(group, {})

        def condensed() -> int:
            if name in ("MIN", "MAX"):
                choose = min if name == "MIN" else max
                kept = dict.fromkeys(contenders(choose, values, self._context.jena_order), 1)
            else:
                self._sums.setdefault(group, PartialSum()).add(values)
                kept = {}
            self._values[group] = kept
            return sum([len(term) + _BYTES_PER_VALUE for term in values if term not in kept])

        can_condense = len(values) > 1 and name in ("MIN", "MAX", "SUM", "AVG")
        return await asyncio.to_thread(condensed) if can_condense else 0

    async def results(self, groups: int) -> list[str]:
        """The aggregate of each group."""
        if self._aggregate.name == "COUNT":
            return [integer(self._counts[group]) for group in range(groups)]

        name, separator, context = self._aggregate.name, self._aggregate.separator, self._context

        def result(group: int) -> str:
            if name == "GROUP_CONCAT":
                return group_concat(self._pieces.get(group, []), separator, context.jena)
            if partial := self._sums.get(group):
                partial.add(self._values[group])
                return partial.result(is_average=name == "AVG")
            return aggregate(name, self._values.get(group, {}), context.jena_order)

        def compute() -> list[str]:
            return list(map(result, range(groups)))

        large = sum(map(len, (self._values or self._pieces).values())) > BATCH_ROWS // 4
        return await asyncio.to_thread(compute) if large else compute()
