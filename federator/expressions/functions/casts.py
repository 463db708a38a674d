"""Casts to the XSD datatypes. Where Jena keeps the text of the argument, so do these."""

import math
import re
from collections.abc import Callable
from functools import partial

from federator.expressions.values import numbers, times
from federator.expressions.values.convert import datatype_of, lexical_of, term_of, typed
from federator.expressions.values.model import (
    BOOLEANS,
    DECIMAL,
    RANKS,
    Blank,
    ExpressionError,
    Iri,
    Opaque,
    Value,
)
from federator.expressions.values.times import DATE_TIMES, Duration, Moment
from federator.terms import XSD

# From a date or date-time, by the numbers of its written fields.
_PARTS_OF_A_DATE = {
    "dateTime": "{0}-{1}-{2}T00:00:00{6}",
    "date": "{0}-{1}-{2}{6}",
    "time": "{3}:{4}:{5}{6}",
    "gYear": "{0}",
    "gYearMonth": "{0}-{1}",
    "gMonth": "--{1}",
    "gMonthDay": "--{1}-{2}",
    "gDay": "---{2}",
}
_NOT_A_URI = re.compile(r"(?![A-Za-z][A-Za-z0-9+.-]*:)[^/?#]*:|.*%(?![0-9A-Fa-f]{2})", re.S)


def _read(lexical: str, name: str) -> Value:
    value = typed(lexical, XSD + name)
    if type(value) is Opaque:
        raise ExpressionError
    return value


def _by_text(name: str, value: Value) -> Value:
    if isinstance(value, Iri | Blank):
        raise ExpressionError
    lexical = value if type(value) is str else lexical_of(value)
    if lexical.strip(" ") != lexical and datatype_of(value) != XSD + name:
        raise ExpressionError
    return _read(lexical, name)


def _to_string(value: Value) -> str:
    if isinstance(value, BOOLEANS):
        return "true" if value else "false"
    if isinstance(value, float):
        if not math.isfinite(value):
            return numbers.double_lexical(value)
        if not value:
            return "-0" if math.copysign(1, value) < 0 else "0"
        if not 1e-6 <= abs(value) < 1e6:
            return lexical_of(value)
    elif RANKS.get(type(value)) != DECIMAL:
        return lexical_of(value)
    return numbers.decimal_lexical(numbers.to_decimal(value)).removesuffix(".0")


def _to_boolean(value: Value) -> Value:
    if type(value) in RANKS:
        return bool(value and value == value)
    if isinstance(value, str):
        if value.strip() != value:
            raise ExpressionError
        return bool(_read(value, "boolean"))
    return _by_text("boolean", value)


def jena_to_boolean(value: Value) -> Value:
    """xsd:boolean, which in Jena is true for a NaN of type xsd:double."""
    is_nan = value != value and term_of(value).endswith("double>")
    return is_nan or _to_boolean(value)


def _to_integer(name: str, value: Value) -> Value:
    if isinstance(value, BOOLEANS):
        return typed(str(int(bool(value))), XSD + name)
    if not RANKS.get(type(value)):
        return _by_text(name, value)
    is_long = isinstance(value, float) and abs(value) < 2**63
    whole = int(value if is_long else numbers.to_decimal(value))
    if name == "integer" and (whole or value >= 0):
        return whole
    return _read("-" * (value < 0) + numbers.integer_lexical(abs(whole)), name)


def _to_decimal(value: Value) -> Value:
    if isinstance(value, BOOLEANS):
        return numbers.to_decimal(int(bool(value)))
    return numbers.to_decimal(value) if isinstance(value, float) else _by_text("decimal", value)


def _to_floating(name: str, value: Value) -> Value:
    if isinstance(value, BOOLEANS):
        return _read("1.0E0" if value else "0.0E0", name)
    return _by_text(name, value)


def _to_moment(name: str, value: Value) -> Value:
    if isinstance(value, str):
        return _read(value, name)
    if type(value) is not Moment:
        raise ExpressionError
    if value.type == name or (name == "dateTime" and value.type in DATE_TIMES):
        return value
    if value.type not in DATE_TIMES and (value.type != "date" or name == "time"):
        raise ExpressionError
    return _read(_PARTS_OF_A_DATE[name].format(*value.written), name)


def _to_duration(name: str, value: Value) -> Value:
    if isinstance(value, str):
        return _read(value, name)
    if type(value) is not Duration:
        raise ExpressionError
    if name in ("duration", value.type):
        return _read(value.lexical, name)
    months, rest = value.fields[:2], value.fields[2:]
    if name == "yearMonthDuration":
        fields = (*(months if value.parts[0] else (None, 0)), None, None, None, None)
    else:
        fields = (None, None, *(rest if value.parts[1] else (None, None, None, 0)))
    return times.duration_of(value.sign, fields, name)


def _to_any_uri(value: Value) -> Value:
    if isinstance(value, Iri | Blank) or _NOT_A_URI.match(lexical_of(value)):
        raise ExpressionError
    return Opaque(lexical_of(value), XSD + "anyURI")


CASTS: dict[str, Callable[[Value], Value]] = {
    "string": _to_string,
    "boolean": _to_boolean,
    "decimal": _to_decimal,
    "anyURI": _to_any_uri,
    **{name: partial(_to_integer, name) for name in numbers.INTEGER_RANGES},
    **{name: partial(_to_floating, name) for name in ("float", "double")},
    **{name: partial(_to_moment, name) for name in _PARTS_OF_A_DATE},
    **{name: partial(_to_duration, name) for name in times.DURATION_TYPES},
}
