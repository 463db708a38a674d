"""SPARQL's order of terms. It leaves open how literals of different types compare.

The sites choose their best rows in their own order, so merging them must use it too.
"""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Any, TypeAlias

from federator.execution.context import ExecutionContext
from federator.execution.expressions.oxigraph import NUMERIC_TYPES
from federator.planner.pushdown.sort_keys import CALENDAR_TYPES, DURATION_TYPES
from federator.terms import LANG_STRING, XSD, is_blank, literal_parts

Key: TypeAlias = tuple[Any, ...]

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?|INF)", re.ASCII)
_INSTANT = re.compile(
    r"(?:(-?\d{4,12})(?:-(\d\d)(?:-(\d\d))?)?T?)?"
    r"(?:(\d\d):(\d\d):(\d\d(?:\.\d+)?))?(?:Z|([+-])(\d\d):(\d\d))?",
    re.ASCII,
)
_DURATION = re.compile(
    r"(-)?P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?",
    re.ASCII,
)
_SECONDS = (31556952, 2629746, 86400, 3600, 60, 1)
_BOOLEANS = {"false": 0, "0": 0, "true": 1, "1": 1}
_DAYS_IN_400_YEARS = 146097
_STRINGS = {
    XSD + name
    for name in ("string", "normalizedString", "token", "language", "Name", "NCName", "NMTOKEN")
}
# For each, its rank in Jena, and which of year, month, day and hour a valid one has.
_JENA_INSTANTS = {
    XSD + "dateTime": (7, "ymdh"),
    XSD + "dateTimeStamp": (7, "ymdh"),
    XSD + "gYear": (7, "y"),
    XSD + "gYearMonth": (7, "ym"),
    XSD + "date": (8, "ymd"),
    XSD + "time": (9, "h"),
}


def order_of(context: ExecutionContext) -> Callable[[str], Key]:
    return _jena_key if context.cluster.like_jena else _oxigraph_key


def _oxigraph_key(term: str) -> Key:
    """Numbers, then all that is on the time line, then text: as `sort_keys` has a site sort."""
    if term[:1] != '"':
        return _node_key(term)
    lexical, datatype, language = literal_parts(term)
    if number := _number(lexical, datatype):
        return (3, *number)
    if datatype in (*CALENDAR_TYPES, XSD + "time") and (seconds := _instant(lexical)) is not None:
        return (4, seconds)
    if (seconds := _duration(lexical, datatype)) is not None:
        return (4, seconds)
    return (5, lexical, datatype, language)


def _jena_key(term: str) -> Key:
    if term[:1] != '"':
        return _node_key(term)
    lexical, datatype, language = literal_parts(term)
    if datatype in _STRINGS:
        return (3, lexical)
    if datatype == LANG_STRING:
        return (4, language, lexical)
    if number := _number(lexical, datatype):
        return (5, *number)
    if datatype == XSD + "boolean" and lexical in _BOOLEANS:
        return (6, _BOOLEANS[lexical])
    if datatype in _JENA_INSTANTS and (seconds := _instant(lexical)) is not None:
        rank, fields = _JENA_INSTANTS[datatype]
        if _fields(lexical) == fields:
            return (rank, seconds)
    if (seconds := _duration(lexical, datatype)) is not None:
        return (10, seconds)
    return (11, lexical, datatype)


def _node_key(term: str) -> Key:
    """Unbound, then blank nodes, then IRIs."""
    return (0,) if not term else (1 if is_blank(term) else 2, term[1:-1])


def _number(lexical: str, datatype: str) -> tuple[bool, Decimal] | None:
    if datatype not in NUMERIC_TYPES:
        return None
    if lexical == "NaN":
        return True, Decimal(0)
    return (False, Decimal(lexical)) if _NUMBER.fullmatch(lexical) else None


def _duration(lexical: str, datatype: str) -> Decimal | None:
    if datatype not in DURATION_TYPES or not (parts := _DURATION.fullmatch(lexical)):
        return None
    amounts = zip(parts.groups()[1:], _SECONDS, strict=True)
    length = sum((Decimal(amount or 0) * unit for amount, unit in amounts), Decimal(0))
    return -length if parts[1] else length


def _fields(lexical: str) -> str:
    parts = _INSTANT.fullmatch(lexical)
    return "".join([name for group, name in enumerate("ymdh", 1) if parts and parts[group]])


def _instant(lexical: str) -> Decimal | None:
    """Seconds since the start of year 0, in UTC where it has no time zone."""
    if not (parts := _INSTANT.fullmatch(lexical)) or not (parts[1] or parts[4]):
        return None
    year, month, day, hour, minute, second, sign, zone_hours, zone_minutes = parts.groups()
    cycles, year_in_cycle = divmod(int(year or 0), 400)  # Python's dates only span 1 to 9999
    try:
        days = (date(year_in_cycle + 400, int(month or 1), int(day or 1)) - date(400, 1, 1)).days
    except ValueError:
        return None
    zone = int(f"{sign}1") * (int(zone_hours) * 60 + int(zone_minutes)) if sign else 0
    minutes = ((days + cycles * _DAYS_IN_400_YEARS) * 24 + int(hour or 0)) * 60 + int(minute or 0)
    return (minutes - zone) * 60 + Decimal(second or 0)
