"""Groups and their aggregates in memory, which can also be taken apart and merged again."""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import compress, count, filterfalse
from operator import itemgetter

import msgspec

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, selector, size_of
from federator.expressions.aggregates import PartialSum, aggregates, group_concat, plain_integers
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
        known, group_of_row = len(groups), [0] * len(rows)
        if self._width:
            spelled = self._select_keys(rows)
            keys = self._context.keys(spelled, range(self._width), joining=False)
            new = list(dict.fromkeys(filterfalse(numbers.__contains__, keys)))
            numbers.update(zip(new, count(known)))
            if keys is not spelled:
                first = dict(zip(reversed(keys), reversed(spelled), strict=True))
                new = [first[key] for key in new]
            groups += new
            group_of_row = list(map(numbers.__getitem__, keys))
        size = size_of(groups[known:], self._width)
        size += _BYTES_PER_RESULT * len(self.accumulators) * (len(groups) - known)
        return size + sum([each.add(group_of_row, rows) for each in self.accumulators])

    async def condense_last(self) -> int:
        """Shrink what the last group has merged. Gives the memory that this has freed."""
        return sum([await each.condense(len(self.terms) - 1) for each in self.accumulators])

    async def rows(self) -> list[Row]:
        """Each group's key and aggregates."""
        results = [await each.results(len(self.terms)) for each in self.accumulators]
        if not results:
            return self.terms
        return list(map(tuple.__add__, self.terms, zip(*results, strict=True)))


class Accumulator:
    """One aggregate over all groups. It counts each value's repeats instead of keeping them."""

    def __init__(
        self, aggregate: Aggregate, columns: tuple[str, ...], context: ExecutionContext
    ) -> None:
        self._aggregate, self._context = aggregate, context
        used = columns if aggregate.argument is None else (str(aggregate.argument),)
        self._select, self._width = selector(columns, used), len(used)
        self._counts: Counter[int] = Counter()
        self._totals: defaultdict[int, int] = defaultdict(int)  # of the integers in a SUM
        self._values: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._pieces: dict[int, list[str]] = {}
        self._seen: defaultdict[int, set[Row]] = defaultdict(set)  # one large set stalls to grow
        self._sums: dict[int, PartialSum] = {}

    def add(self, groups: list[int], rows: list[Row]) -> int:
        """Take in rows, each for its group. Gives the memory that this has added."""
        name, rows, size = self._aggregate.name, self._select(rows), 0
        if self._aggregate.distinct and name == "COUNT":
            return self._add_counted(groups, rows)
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
            self._counts.update(groups if star else compress(groups, map(itemgetter(0), rows)))
            return size
        is_total = name == "SUM" and not self._aggregate.distinct
        if is_total and (integers := plain_integers(list(map(itemgetter(0), rows)))):
            totals = self._totals
            for group, value in zip(groups, integers, strict=True):
                totals[group] += value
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

    def _add_counted(self, groups: list[int], rows: list[Row]) -> int:
        keys = self._context.keys(rows, range(self._width), joining=False)
        touched = [self._seen[group] for group in set(groups)]
        before = sum(map(len, touched))
        deque(map(set.add, map(self._seen.__getitem__, groups), keys), maxlen=0)
        return size_of(keys, self._width) * (sum(map(len, touched)) - before) // max(len(keys), 1)

    def _totals_as_values(self) -> None:
        while self._totals:
            group, total = self._totals.popitem()
            values, term = self._values[group], integer(total)
            values[term] = values.get(term, 0) + 1

    def partial_results(self) -> Iterator[tuple[int, str, int]]:
        """Its state, as groups, terms and counts. For COUNT(DISTINCT) a term stands for one key."""
        if self._aggregate.name != "COUNT":
            self._totals_as_values()
            for group, values in self._values.items():
                yield from ((group, term, times) for term, times in values.items())
            for group, pieces in self._pieces.items():
                yield from ((group, term, 1) for term in pieces)
        elif not self._aggregate.distinct:
            yield from ((group, "", times) for group, times in self._counts.items())
        elif self._aggregate.argument is None:
            for group, seen in self._seen.items():
                yield from ((group, msgspec.json.encode(key).decode(), 1) for key in seen)
        else:
            for group, seen in self._seen.items():
                yield from ((group, term, 1) for (term,) in seen if term)

    def merge(self, group: int, term: str, times: int) -> int:
        """Take in a term with the total of its partial results. Gives the memory added.

        Only for GROUP_CONCAT may a term come twice. COUNT gets its total alone.
        """
        name, size = self._aggregate.name, len(term) + _BYTES_PER_VALUE
        if name == "COUNT":
            self._counts[group] += times
            return 0
        if name == "SAMPLE" and self._values[group]:
            return 0
        if self._aggregate.distinct:
            key_of, times = self._context.key_function(joining=False), 1
            if name == "GROUP_CONCAT" or (key_of is not str and '"^^<' in term):
                if (key := (key_of(term),)) in self._seen[group]:
                    return 0
                self._seen[group].add(key)
                size *= 2
        if name == "GROUP_CONCAT":
            self._pieces.setdefault(group, []).append(term)
            return size + len(term) + len(self._aggregate.separator)
        self._values[group][term] = times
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
        name, separator, context = self._aggregate.name, self._aggregate.separator, self._context
        if name == "COUNT":
            counts, unbound = self._counts.copy(), ("",) if self._aggregate.argument else None
            counts.update({g: len(seen) - (unbound in seen) for g, seen in self._seen.items()})
            return [integer(counts[group]) for group in range(groups)]
        if name == "SUM" and not self._values:
            return [integer(self._totals[group]) for group in range(groups)]

        def compute() -> list[str]:
            if name == "GROUP_CONCAT":
                pieces = (self._pieces.get(group, []) for group in range(groups))
                return [group_concat(each, separator, context.jena) for each in pieces]
            self._totals_as_values()
            values = [self._values.get(group, {}) for group in range(groups)]
            results = aggregates(name, values, context.jena_order)
            for group, partial in self._sums.items():
                partial.add(values[group])
                results[group] = partial.result(is_average=name == "AVG")
            return results

        large = groups + sum(map(len, (self._values or self._pieces).values())) > BATCH_ROWS // 4
        return await asyncio.to_thread(compute) if large else compute()
