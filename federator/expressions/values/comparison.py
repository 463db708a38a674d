"""`=`, `<` and their like, on values."""

import math
import operator
from collections.abc import Callable

from federator.expressions.values import numbers, times
from federator.expressions.values.convert import term_of
from federator.expressions.values.model import (
    BOOLEANS,
    RANKS,
    Blank,
    ExpressionError,
    Iri,
    Opaque,
    SpelledInteger,
    SpelledString,
    Tagged,
    Value,
)
from federator.expressions.values.times import DATE_TIMES, Duration, Moment

# Values of different spaces are unequal. ORDER BY puts the spaces in this order.
BLANK, IRI, STRING, TAGGED, NUMBER, BOOLEAN, DATE_TIME, DATE, TIME, DURATION, UNKNOWN = range(1, 12)
_SPACES: dict[type, int] = {
    Blank: BLANK,
    Iri: IRI,
    str: STRING,
    SpelledString: STRING,
    Tagged: TAGGED,
    **dict.fromkeys(RANKS, NUMBER),
    **dict.fromkeys(BOOLEANS, BOOLEAN),
    Duration: DURATION,
    Opaque: UNKNOWN,
}
_MOMENT_SPACES = {"date": DATE, "time": TIME}
_WIDEST_ZONE = 14 * 3600
# XML Schema orders two durations only if they end in that order from each of these dates.
_TRIAL_STARTS = [
    times.day_number(year, month, 1) * times.DAY
    for year, month in ((1696, 9), (1697, 2), (1903, 3), (1903, 7))
]


def space_of(value: Value) -> int:
    """The value space that it is compared in."""
    return _SPACES.get(type(value)) or _MOMENT_SPACES.get(value.type, DATE_TIME)


def utf16(text: str) -> str:
    """A string that sorts as Java sorts this one: by UTF-16 code units."""
    if text.isascii() or max(text) < "\U00010000":
        return text
    return "".join(map(chr, memoryview(text.encode("utf-16", "surrogatepass")[2:]).cast("H")))


def _sign(left: Value, right: Value) -> int:
    return -1 if left < right else int(left != right)


def java_number(number: Value) -> Value:
    """A key by which NaN is the greatest number, and -0.0 is less than 0.0."""
    return (1,) if number != number else (0, number, not number and math.copysign(1, number))


def _compare_numbers(left: Value, right: Value) -> int:
    left, right = numbers.promoted(left, right)
    if isinstance(left, float):
        return _sign(java_number(left), java_number(right))
    return _sign(left, right)


def _compare_fields(left: Moment, left_clock: Value, right: Moment, right_clock: Value) -> int:
    """Field by field, up to the first that only one of the two has."""
    if left.type in DATE_TIMES and right.type in DATE_TIMES:
        return _sign(left_clock, right_clock)
    fields = times.calendar_fields(left_clock), times.calendar_fields(right_clock)
    for has_left, has_right, first, second in zip(
        left.written, right.written, *fields, strict=False
    ):
        if bool(has_left) != bool(has_right):
            raise ExpressionError
        if has_left and first != second:
            return _sign(first, second)
    return 0


def _compare_moments(left: Moment, right: Moment) -> int:
    if left.zone == right.zone:
        if left.type == right.type:
            return _sign(left.clock, right.clock)
        return _compare_fields(left, left.clock, right, right.clock)
    if left.zone is not None and right.zone is not None:
        return _compare_fields(left, left.instant, right, right.instant)
    for sign in (-1, 1):  # the one with no zone may be in any
        first = times.plus(left.instant, -sign * _WIDEST_ZONE * (left.zone is None))
        second = times.plus(right.instant, sign * _WIDEST_ZONE * (right.zone is None))
        if _compare_fields(left, first, right, second) == sign:
            return sign
    raise ExpressionError


def _compare_durations(left: Duration, right: Duration) -> int:
    signs = {
        _sign(*[times.shifted(start, each.months, each.seconds) for each in (left, right)])
        for start in _TRIAL_STARTS
    }
    if len(signs) > 1:
        raise ExpressionError
    return signs.pop()


def _under_a_second(*durations: Duration) -> bool:
    """Jena takes two such durations of different kinds as equal."""
    return not any(int(field or 0) for each in durations for field in each.fields)


def compare(left: Value, right: Value) -> int:
    """-1, 0 or 1, as Jena has it. Raises ExpressionError if neither comes first."""
    space = space_of(left)
    if space != space_of(right):
        raise ExpressionError
    if space == NUMBER:
        return _compare_numbers(left, right)
    if space == STRING:
        return _sign(utf16(left), utf16(right))
    if space == BOOLEAN:
        return _sign(bool(left), bool(right))
    if type(left) is Moment and left.type == right.type:
        return _compare_moments(left, right)
    if space == TAGGED and left.language == right.language:
        return _sign(utf16(left.text), utf16(right.text))
    if space == DURATION and left.parts == right.parts:
        return _compare_durations(left, right)
    if space == DURATION and _under_a_second(left, right):
        if (True, True) in (left.parts, right.parts):
            return 0
    if term_of(left) == term_of(right):
        return 0
    raise ExpressionError


def jena_equals(left: Value, right: Value) -> bool:
    """`=` as Jena has it: 0.0 is not -0.0, and a NaN equals one of the other floating type."""
    if type(left) is type(right) and type(left) in _EQUAL_AS_IN_PYTHON:
        return bool(left == right)
    space, other = space_of(left), space_of(right)
    if space != other:
        if UNKNOWN in (space, other) and min(space, other) not in (BLANK, IRI, TAGGED):
            raise ExpressionError
        return False
    if space == NUMBER:
        if left != left and term_of(left) == term_of(right):
            return False
        return not _compare_numbers(left, right)
    if type(left) is Moment:
        return not _compare_moments(left, right)
    if space == DURATION:
        if left.parts == right.parts:
            return not _compare_durations(left, right)
        return _under_a_second(left, right)
    if space == UNKNOWN and left != right:
        raise ExpressionError
    return bool(left) == bool(right) if space == BOOLEAN else bool(left == right)


_EQUAL_AS_IN_PYTHON = frozenset({int, str, Iri, Tagged, bool, Blank, SpelledInteger})


def equals(left: Value, right: Value) -> bool:
    """`=`, with IEEE's rules for floating-point numbers."""
    if type(left) is type(right) and type(left) in _EQUAL_AS_IN_PYTHON:
        return bool(left == right)
    if type(left) in RANKS and type(right) in RANKS:
        return bool(operator.eq(*numbers.promoted(left, right)))
    return jena_equals(left, right)


def ordering(test: Callable[[Value, Value], bool], jena: bool) -> Callable[[Value, Value], bool]:
    """`<` or its like. The standard has IEEE's rules, and orders strings by code point."""
    plain = (int,) if jena else (int, str)

    def apply(left: Value, right: Value) -> bool:
        first, second = type(left), type(right)
        if first is second and first in plain:
            return test(left, right)
        if first is second is Moment and left.zone == right.zone and left.type == right.type:
            return test(left.clock, right.clock)
        if first in RANKS and second in RANKS:
            left, right = numbers.promoted(left, right)
            if not jena or left < right or left > right:
                return test(left, right)
        elif not jena and isinstance(left, str) and isinstance(right, str):
            return test(left, right)
        return test(compare(left, right), 0)

    return apply
