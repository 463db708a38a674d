"""Aggregates over one group, from each of its terms and how often it occurs."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate
from operator import mul

from federator.expressions import order
from federator.expressions.values import numbers
from federator.expressions.values.convert import joinable_text, term_of, value_of
from federator.expressions.values.model import FLOAT, RANKS, ExpressionError, Value
from federator.terms import XSD, is_blank, literal

Counted = Mapping[str, int]
# Short enough that a sum of them is the same whether or not they are doubles first.
_PLAIN_INTEGER = re.compile(rf'"(-?[0-9]{{1,9}})"\^\^<{re.escape(XSD)}integer>')


def aggregates(name: str, groups: Sequence[Counted], jena_order: bool) -> list[str]:
    """`aggregate` of each group. Terms that groups share are read only once."""
    if name in ("MIN", "MAX") and len(groups) > 1:
        choose = min if name == "MIN" else max
        if keys := order.exact_keys(set().union(*groups) - {""}, jena_order):
            key = keys.__getitem__
            return ["" if "" in terms else choose(terms, key=key, default="") for terms in groups]
    if name == "SUM" and len(groups) > 1 and all(groups) and (sums := _floating_sums(groups)):
        return sums
    return [aggregate(name, terms, jena_order) for terms in groups]


def _floating_sums(groups: Sequence[Counted]) -> list[str] | None:
    """None unless all terms are floats, or all doubles."""
    values = {term: term and value_of(term) for term in set[str]().union(*groups)}
    rank, *others = {RANKS.get(type(value), 0) for value in values.values()}
    if others or rank < FLOAT:
        return None
    double_of = {term: numbers.to_double(value) for term, value in values.items()}.__getitem__
    totals = (_float_sum(list(map(mul, map(double_of, each), each.values()))) for each in groups)
    return [term_of(numbers.to_float32(total) if rank == FLOAT else total) for total in totals]


def plain_integers(terms: Sequence[str]) -> list[int] | None:
    """Their values, if all are short xsd:integer literals, whose sum Python's own can stand for."""
    values = {}
    for term in set(terms):
        if not (match := _PLAIN_INTEGER.fullmatch(term)):
            return None
        values[term] = int(match[1])
    return list(map(values.__getitem__, terms))


def aggregate(name: str, terms: Counted, jena_order: bool) -> str:
    """Any aggregate but COUNT and GROUP_CONCAT. Unbound if it is an error."""
    if name == "SAMPLE":
        return next(filter(None, terms), "")
    if "" in terms:
        return ""
    if name in ("MIN", "MAX"):
        return order.extreme(min if name == "MIN" else max, terms, jena_order) if terms else ""
    counted = [(value_of(term), times) for term, times in terms.items()]
    if not all(type(value) in RANKS for value, _ in counted):
        return ""
    try:
        return term_of(NUMERIC_AGGREGATES[name](counted))
    except ExpressionError:
        return ""


def group_concat(terms: Sequence[str], separator: str, jena: bool) -> str:
    """GROUP_CONCAT of these terms, in their order. Unbound if it is an error."""
    if "" in terms or (not jena and any(map(is_blank, terms))):
        return ""
    return literal(separator.join(map(joinable_text, map(value_of, terms))))


_Numbers = list[tuple[Value, int]]


def _sum(counted: _Numbers) -> Value:
    """Floating-point values are added exactly and rounded once, so their order has no effect."""
    rank = max((RANKS[type(value)] for value, _ in counted), default=0)
    if not rank and len(counted) == 1 and counted[0][1] == 1:
        return counted[0][0]  # Jena keeps the datatype of a lone xsd:int
    if rank < FLOAT:
        multiply = numbers.ROUNDING.multiply if rank else int.__mul__
        return reduce(numbers.add_numbers, [multiply(*each) for each in counted], 0)
    total = _float_sum([numbers.to_double(value) * times for value, times in counted])
    return numbers.to_float32(total) if rank == FLOAT else total


class PartialSum:
    """A SUM or AVG that is given its terms a part at a time, and keeps none of them."""

    def __init__(self) -> None:
        self._exact: Value = 0  # the sum, while no value is floating-point
        self._doubles: list[float] = []  # a few that add up to just what all values do as doubles
        self._rank = self._count = 0
        self._is_error = False

    def add(self, terms: Counted) -> None:
        """Take in more terms."""
        counted = [(term and value_of(term), times) for term, times in terms.items()]
        self._is_error |= not all(type(value) in RANKS for value, _ in counted)
        if self._is_error or not counted:
            return
        self._rank = max(self._rank, *[RANKS[type(value)] for value, _ in counted])
        self._count += sum(terms.values())
        try:
            self._exact = _sum([(self._exact, 1), *counted]) if self._rank < FLOAT else 0
        except ExpressionError:
            self._is_error = True
        doubles = self._doubles + [numbers.to_double(value) * times for value, times in counted]
        self._doubles = [rest := _float_sum(doubles)]
        while rest and math.isfinite(rest):
            doubles.append(-rest)
            self._doubles.append(rest := _float_sum(doubles))

    def result(self, is_average: bool) -> str:
        """What `aggregate` gives for all the terms, of which there were several."""
        total = self._exact if self._rank < FLOAT else _float_sum(self._doubles)
        total = numbers.to_float32(total) if self._rank == FLOAT else total
        try:
            result = numbers.divide_numbers(total, self._count) if is_average else total
            return "" if self._is_error else term_of(result)
        except ExpressionError:
            return ""


def _float_sum(doubles: list[float]) -> float:
    try:
        return math.fsum(doubles) if any(doubles) else sum(doubles, -0.0)
    except (OverflowError, ValueError):
        return sum(doubles)


def _average(counted: _Numbers) -> Value:
    count = sum(times for _, times in counted)
    return numbers.divide_numbers(_sum(counted), count) if count else 0


def _as_doubles(counted: _Numbers) -> list[tuple[float, int]]:
    """In ascending order, with NaN last."""
    doubles: Counter[float] = Counter()
    for value, times in counted:
        doubles[numbers.to_double(value)] += times
    return sorted(doubles.items(), key=lambda each: (each[0] != each[0], each[0]))


def _median(counted: _Numbers) -> Value:
    if not (doubles := _as_doubles(counted)):
        return 0
    ends = list(accumulate(times for _, times in doubles))
    lower, upper = (
        next(value for (value, _), end in zip(doubles, ends, strict=True) if end > place)
        for place in ((ends[-1] - 1) // 2, ends[-1] // 2)
    )
    return numbers.to_decimal(lower if lower == upper else (lower + upper) / 2)


def _mode(counted: _Numbers) -> Value:
    """Of equally frequent values, the least: Jena's choice depends on the order of the rows."""
    doubles = _as_doubles(counted)
    return numbers.to_decimal(max(doubles, key=lambda each: each[1])[0]) if doubles else 0


def _spread(is_sample: bool, finish: Callable[[float], float], counted: _Numbers) -> Value:
    doubles = _as_doubles(counted)
    count = sum(times for _, times in doubles)
    if count <= is_sample:
        raise ExpressionError
    # Measured from one of the values, so that a large mean costs no precision.
    offsets = [(value - doubles[len(doubles) // 2][0], times) for value, times in doubles]
    total = _float_sum([offset * times for offset, times in offsets])
    squares = _float_sum([offset * offset * times for offset, times in offsets])
    return finish(abs(squares - total * total / count) / (count - is_sample))


NUMERIC_AGGREGATES: dict[str, Callable[[_Numbers], Value]] = {
    "SUM": _sum,
    "AVG": _average,
    "MEDIAN": _median,
    "MODE": _mode,
    "VAR_SAMP": partial(_spread, True, float),
    "VAR_POP": partial(_spread, False, float),
    "STDEV_SAMP": partial(_spread, True, math.sqrt),
    "STDEV_POP": partial(_spread, False, math.sqrt),
}
