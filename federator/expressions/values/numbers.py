"""Numbers: their lexical forms, promotion and arithmetic. Integers and decimals are exact."""

import decimal
import math
import operator
import re
import struct
from collections.abc import Callable
from decimal import Decimal

from federator.errors import LimitExceeded
from federator.expressions.values.model import (
    DECIMAL,
    DOUBLE,
    FLOAT,
    INTEGER,
    RANKS,
    ExpressionError,
    Float32,
    Value,
)

MOST_DIGITS = 10_000
MOST_BITS = math.ceil(MOST_DIGITS * math.log2(10))
QUOTIENT_PLACES = 24
EXACT = decimal.Context(
    prec=MOST_DIGITS,
    Emax=MOST_DIGITS,
    Emin=-MOST_DIGITS,
    traps=[decimal.Inexact, decimal.Subnormal, decimal.InvalidOperation, decimal.DivisionByZero],
)
ROUNDING = decimal.Context(prec=3 * MOST_DIGITS)

INTEGER_RANGES: dict[str, tuple[float, float]] = {
    "integer": (-math.inf, math.inf),
    "nonNegativeInteger": (0, math.inf),
    "positiveInteger": (1, math.inf),
    "nonPositiveInteger": (-math.inf, 0),
    "negativeInteger": (-math.inf, -1),
}
for _name, _bits in (("Byte", 8), ("Short", 16), ("Int", 32), ("Long", 64)):
    INTEGER_RANGES[_name.lower()] = (-(2 ** (_bits - 1)), 2 ** (_bits - 1) - 1)
    INTEGER_RANGES[f"unsigned{_name}"] = (0, 2**_bits - 1)

_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
_FLOATING = re.compile(rf"{_DECIMAL.pattern}(?:[eE][+-]?[0-9]+)?|[+-]?INF|NaN")
_SINGLE = struct.Struct("f")
_PYTHONS_OWN_LIMIT = 4000  # on digits in a conversion between int and str


def too_long() -> LimitExceeded:
    """The error for a number past MOST_DIGITS."""
    return LimitExceeded(f"an expression needs a number of more than {MOST_DIGITS:,} digits")


def parse_integer(lexical: str) -> int | None:
    """The value, or None if this is no xsd:integer."""
    if not _INTEGER.fullmatch(lexical):
        return None
    if len(lexical) > MOST_DIGITS:
        raise too_long()
    return int(lexical if len(lexical) < _PYTHONS_OWN_LIMIT else Decimal(lexical))


def is_decimal(lexical: str) -> bool:
    """Whether this is a lexical form of xsd:decimal."""
    if not _DECIMAL.fullmatch(lexical):
        return False
    if len(lexical) > MOST_DIGITS:
        raise too_long()
    return True


def is_floating(lexical: str) -> bool:
    """Whether this is a lexical form of xsd:float and xsd:double."""
    return _FLOATING.fullmatch(lexical) is not None


def to_double(number: Value) -> float:
    """Any number as an xsd:double."""
    if type(number) not in RANKS:
        raise ExpressionError
    try:
        # A decimal has no negative zero.
        return float(number) if number or isinstance(number, float) else 0.0
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def to_float32(number: Value) -> Float32:
    """Any number as an xsd:float."""
    double = number if type(number) is float else to_double(number)
    try:
        return Float32(_SINGLE.unpack(_SINGLE.pack(double))[0])
    except OverflowError:
        return Float32(math.copysign(math.inf, double))


def to_decimal(number: Value) -> Decimal:
    """Any finite number as an xsd:decimal; a floating-point one by its shortest digits."""
    if not isinstance(number, float):
        return Decimal(number)
    if not math.isfinite(number):
        raise ExpressionError
    return Decimal(float.__repr__(number))


def integer_lexical(number: int) -> str:
    """The canonical form of an xsd:integer."""
    return int.__repr__(number) if number.bit_length() < 10_000 else f"{Decimal(number):f}"


def decimal_lexical(number: Decimal) -> str:
    """As Jena writes an xsd:decimal: at least one digit after the point, and no needless one."""
    if not number:
        return "0.0"
    whole, _, fraction = f"{number:f}".partition(".")
    return f"{whole}.{fraction.rstrip('0') or '0'}"


def double_lexical(number: float) -> str:
    """As Jena writes an xsd:double: `1.5e0`, `1.0E10`."""
    text = _java_notation(float.__repr__(number))
    return text if "E" in text or "N" in text else text + "e0"


def float32_lexical(number: float) -> str:
    """As Jena writes an xsd:float: `1.5`, `1.0E10`."""
    for digits in (6, 7, 8, 9):
        shortest = float(f"{number:.{digits}g}")
        if to_float32(shortest) == number:
            break
    return _java_notation(repr(shortest))


def _java_notation(python: str) -> str:
    if "n" in python:
        return {"nan": "NaN", "inf": "INF", "-inf": "-INF"}[python]
    if not (size := abs(float(python))) or 1e-3 <= size < 1e7:
        return python
    exact = Decimal(python)
    digits = "".join(map(str, exact.as_tuple().digits)).rstrip("0")
    return f"{'-' * (exact < 0)}{digits[0]}.{digits[1:] or '0'}E{exact.adjusted()}"


def arithmetic(
    native: Callable[[Value, Value], Value],
    exact: Callable[[Value, Value], Decimal],
    otherwise: Callable[[Value, Value], Value],
    on_integers: Callable[[int, int], Value] | None = None,
) -> Callable[[Value, Value], Value]:
    """A binary operator from its forms for floats, decimals, non-numbers and integers."""
    rank_of, integers = RANKS.get, on_integers or native

    def apply(left: Value, right: Value) -> Value:
        first, second = rank_of(type(left)), rank_of(type(right))
        if first is None or second is None:
            try:
                return otherwise(left, right)
            except decimal.DecimalException:
                raise too_long() from None
        rank = first if first > second else second
        try:
            if rank == INTEGER:
                return integers(left, right)
            if rank == DECIMAL:
                return exact(left, right)
        except (decimal.Inexact, decimal.Subnormal):
            raise too_long() from None
        if rank == DOUBLE:
            if first < FLOAT or second < FLOAT:
                return native(to_double(left), to_double(right))
            return native(left, right)
        left = left if first == FLOAT else to_float32(left)
        return to_float32(native(left, right if second == FLOAT else to_float32(right)))

    return apply


def no_value(*_: Value) -> Value:
    """The operator is not defined on these operands."""
    raise ExpressionError


def multiply_integers(left: int, right: int) -> int:
    """The product, within MOST_DIGITS."""
    if (product := left * right).bit_length() > MOST_BITS:
        raise too_long()
    return product


def divide_floats(left: float, right: float) -> float:
    """IEEE division, which Python refuses for a zero divisor."""
    return left / right if right else left * math.copysign(math.inf, right)


def divide_exactly(left: int | Decimal, right: int | Decimal) -> Decimal:
    """The quotient in full if its digits end, and otherwise to QUOTIENT_PLACES, as in Jena."""
    if not right:
        raise ExpressionError
    (a, b), (c, d) = left.as_integer_ratio(), right.as_integer_ratio()
    top, bottom = (a * d, b * c) if c > 0 else (-a * d, -b * c)
    places = bottom.bit_length()
    scaled, rest = divmod(top * 10**places, bottom)
    if not rest:
        return Decimal(scaled).scaleb(-places, ROUNDING).normalize(EXACT)
    # No tie is possible: the digits would have ended.
    scaled = (2 * top * 10**QUOTIENT_PLACES + bottom) // (2 * bottom)
    return Decimal(scaled).scaleb(-QUOTIENT_PLACES, EXACT)


add_numbers = arithmetic(operator.add, EXACT.add, no_value)
divide_numbers = arithmetic(divide_floats, divide_exactly, no_value, divide_exactly)


def promoted(left: Value, right: Value) -> tuple[Value, Value]:
    """Two numbers in a form that Python compares as SPARQL does."""
    first, second = RANKS[type(left)], RANKS[type(right)]
    if (first < FLOAT) == (second < FLOAT):
        return left, right
    convert = to_double if DOUBLE in (first, second) else to_float32
    return convert(left), convert(right)
