"""Functions on numbers."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal

from federator.expressions.values import numbers
from federator.expressions.values.comparison import compare
from federator.expressions.values.model import (
    DECIMAL,
    DOUBLE,
    FLOAT,
    INTEGER,
    RANKS,
    ExpressionError,
    Value,
)
from federator.expressions.values.numbers import EXACT, ROUNDING, to_double, to_float32


def rank(number: Value) -> int:
    """Its place in the promotion of numbers. Raises ExpressionError for any other value."""
    if (found := RANKS.get(type(number))) is None:
        raise ExpressionError
    return found


def whole_number(number: Value) -> int:
    """An argument that must be an integer."""
    if rank(number) != INTEGER:
        raise ExpressionError
    return int(number)


def _in_kind(
    on_integer: Callable[[int], int],
    on_decimal: Callable[[Decimal], Decimal],
    on_float: Callable[[float], float],
) -> Callable[[Value], Value]:
    """A function whose result has the type of its argument."""
    by_rank: tuple[Callable[[Value], Value], ...] = (
        on_integer,
        on_decimal,
        lambda number: to_float32(on_float(number)),
        on_float,
    )
    return lambda number: by_rank[rank(number)](number)


def _same(number: Value) -> Value:
    return number


def _to_whole(rounded: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: math.copysign(rounded(x), x) if math.isfinite(x) else float(x)


def _half_up(number: float) -> int:
    below = math.floor(number)
    return below + (number - below >= 0.5)


def _round_decimal(number: Decimal, places: int = 0, half: str = "") -> Decimal:
    if places > numbers.MOST_DIGITS:
        return Decimal(number)
    half = half or (decimal.ROUND_HALF_DOWN if number < 0 else decimal.ROUND_HALF_UP)
    unit = Decimal(1).scaleb(-max(places, -2 * numbers.MOST_DIGITS), ROUNDING)
    return number.quantize(unit, half, ROUNDING)


def java_round(number: float, bits: int) -> int:
    """Java's Math.round, to a signed integer of so many bits."""
    largest = 2 ** (bits - 1) - 1
    return 0 if number != number else _half_up(min(max(number, -largest - 1), largest))


negative = _in_kind(int.__neg__, Decimal.copy_negate, float.__neg__)
absolute = _in_kind(int.__abs__, Decimal.copy_abs, float.__abs__)
ceiling = _in_kind(_same, lambda x: Decimal(math.ceil(x)), _to_whole(math.ceil))
floor = _in_kind(_same, lambda x: Decimal(math.floor(x)), _to_whole(math.floor))
round_ = _in_kind(_same, _round_decimal, _to_whole(_half_up))


def unary_plus(number: Value) -> Value:
    """The number as it is."""
    rank(number)
    return number


def jena_round(number: Value) -> Value:
    """ROUND by way of a machine integer, so NaN becomes 0 and the largest numbers are cut."""
    if rank(number) == FLOAT:
        return to_float32(java_round(number, 32))
    return float(java_round(number, 64)) if rank(number) == DOUBLE else round_(number)


def round_to_places(half: str) -> Callable[..., Value]:
    """fn:round, or with ROUND_HALF_EVEN fn:round-half-to-even."""

    def apply(number: Value, places: Value = 0) -> Value:
        kind, places = rank(number), whole_number(places)
        if kind >= FLOAT and not math.isfinite(number):
            return number
        rounded = _round_decimal(Decimal(number), places, half)
        return (int, Decimal, to_float32, to_double)[kind](rounded)

    return apply


def _truncated_quotient(left: Value, right: Value) -> int:
    if not right:
        raise ExpressionError
    return int(ROUNDING.divide_int(left, right))


def integer_divide(left: Value, right: Value) -> int:
    """The quotient, cut toward zero."""
    if max(rank(left), rank(right)) <= DECIMAL:
        return _truncated_quotient(left, right)
    if not right or not math.isfinite(to_double(left)):
        raise ExpressionError
    quotient = numbers.divide_numbers(left, right)
    if quotient != quotient:
        raise ExpressionError
    return int(min(max(quotient, -(2**63)), 2**63 - 1))


def _float_remainder(left: float, right: float) -> float:
    if not right:
        raise ExpressionError
    return math.nan if math.isinf(left) else math.fmod(left, right)


remainder = numbers.arithmetic(
    _float_remainder,
    lambda left, right: EXACT.fma(-_truncated_quotient(left, right), right, left),
    numbers.no_value,
    lambda left, right: left - _truncated_quotient(left, right) * right,
)


def on_doubles(
    function: Callable[..., float], at_zero: float | None = None
) -> Callable[..., float]:
    """A function of `math`, with IEEE's results where Python raises an error."""

    def apply(*arguments: Value) -> float:
        doubles = [to_double(each) for each in arguments]
        try:
            return function(*doubles)
        except ValueError:
            return math.nan if at_zero is None or doubles[0] else at_zero
        except OverflowError:
            return math.inf

    return apply


def power(base: Value, exponent: Value) -> Value:
    """math:pow, which is exact for integers."""
    if rank(base) == rank(exponent) == INTEGER and exponent >= 0:
        if abs(base) > 1 and exponent > numbers.MOST_DIGITS / math.log10(abs(base)):
            raise numbers.too_long()
        return int(base) ** (exponent if abs(base) > 1 else exponent and 2 - exponent % 2)
    x, y = to_double(base), to_double(exponent)
    if x == 1 and y == math.inf:
        return 1 if rank(base) == INTEGER else 1.0
    if y != y or (abs(x) == 1 and math.isinf(y)):
        return math.nan
    try:
        return math.pow(x, y)
    except (ValueError, OverflowError):
        if x < 0 and y % 1:
            return math.nan
        return math.copysign(math.inf, x if y % 2 == 1 else 1)


def greater(left: Value, right: Value) -> Value:
    """afn:max."""
    return right if compare(unary_plus(left), right) < 0 else left


def lesser(left: Value, right: Value) -> Value:
    """afn:min."""
    return right if compare(unary_plus(left), right) > 0 else left
