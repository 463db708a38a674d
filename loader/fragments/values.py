"""Which typed literals some store may take for the same value."""

import re
import struct
from collections.abc import Iterator
from datetime import date
from functools import cached_property

from federator.catalog.literals import value_keys
from federator.terms import XSD, literal_parts
from loader.fragments import sql
from loader.fragments.engine import SqlEngine

_NUMBER = re.compile(r"decimal|double|float|long|int|short|byte|unsigned\w+|\w*[iI]nteger")
_BOOLEANS = {"true": "1", "false": "0"}
_ZONE = r"(?:Z|(?P<sign>[+-])(?P<zone_hours>\d\d):(?P<zone_minutes>\d\d))?"
_YEAR = r"(?P<year>-?\d{4,18})"
_MONTH, _DAY = r"(?P<month>\d\d)", r"(?P<day>\d\d)"
_TIME = r"(?P<hours>\d\d):(?P<minutes>\d\d):(?P<seconds>\d\d(?:\.\d*)?)"
_DATED = f"{_YEAR}(?:-{_MONTH}(?:-{_DAY}(?:T{_TIME})?)?)?"
_MOMENTS = {
    name: re.compile(form + _ZONE)
    for names, form in {
        "dateTime dateTimeStamp date gYearMonth gYear": _DATED,
        "time": _TIME,
        "gMonthDay gMonth": f"--{_MONTH}(?:-{_DAY})?",
        "gDay": f"---{_DAY}",
    }.items()
    for name in names.split()
}
_DURATION = re.compile(
    r"(-)?P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?"
)
_DAY_SECONDS = 86_400
_MONTH_SECONDS = 2_629_746
_DURATION_SECONDS = (12 * _MONTH_SECONDS, _MONTH_SECONDS, _DAY_SECONDS, 3600, 60, 1)
_DAYS_IN_400_YEARS = 146_097


def join_key(term: str) -> str:
    """Equal for any two literals that a store may match, and for few others.

    Numbers and booleans compare as 32-bit floats, the coarsest type that SPARQL promotes to.
    Dates and times compare by instant, to the second, with no time zone read as UTC.
    """
    lexical, datatype, _ = literal_parts(term)
    kind, lexical = datatype.removeprefix(XSD), lexical.strip()
    try:
        if kind == "boolean" or _NUMBER.fullmatch(kind):
            return f"number {_as_float32(float(_BOOLEANS.get(lexical, lexical)))}"
        if kind in _MOMENTS and (moment := _MOMENTS[kind].fullmatch(lexical)):
            instant = _instant(moment.groupdict())
            return f"time {instant % _DAY_SECONDS}" if kind == "time" else f"instant {instant}"
        if kind.lower().endswith("duration") and (duration := _DURATION.fullmatch(lexical)):
            sign, *amounts = duration.groups()
            length = sum(float(a or 0) * s for a, s in zip(amounts, _DURATION_SECONDS, strict=True))
            return f"duration {int(-length if sign else length)}"
    except (ValueError, OverflowError):
        pass  # an ill-formed value, which stores keep as written
    return term


def _as_float32(value: float) -> float:
    try:
        return float(struct.unpack("f", struct.pack("f", value))[0]) + 0.0  # -0.0 becomes 0.0
    except OverflowError:
        return value * float("inf")


def _instant(parts: dict[str, str | None]) -> int:
    def part(name: str, default: int = 0) -> int:
        return int((parts.get(name) or str(default)).partition(".")[0])

    cycles, year = divmod(part("year", 1972), 400)
    days = date(2000 + year, part("month", 1), part("day", 1)).toordinal()
    zone = (part("zone_hours") * 60 + part("zone_minutes")) * (-1 if parts["sign"] == "-" else 1)
    minutes = part("hours") * 60 + part("minutes") - zone
    return (days + cycles * _DAYS_IN_400_YEARS) * _DAY_SECONDS + minutes * 60 + part("seconds")


def _described(literals: list[str]) -> Iterator[tuple[str, ...]]:
    """Each is an id, a space and a term."""
    pairs = [each.split(" ", 1) for each in literals]
    for (id_, term), spelling in zip(pairs, value_keys([term for _, term in pairs]), strict=True):
        yield id_, join_key(spelling), spelling, str(spelling != term)


class TypedLiterals:
    """The tables `typed` and `mergeable`, made when first asked for."""

    def __init__(self, engine: SqlEngine) -> None:
        self._engine = engine

    @cached_property
    def present(self) -> bool:
        """Whether the data has a typed literal."""
        self._engine.run(sql.CREATE_TYPED)
        columns = ("id", "key", "spelling", "respelt")
        parts = self._engine.mapped(sql.TYPED_LITERALS, _described, *columns)
        return sum(self._engine.run(sql.ADD_TYPED.format(rows=rows)) for rows in parts) > 0

    @cached_property
    def predicates(self) -> set[int]:
        """The ids of the predicates that have a typed literal as an object."""
        rows = self._engine.rows(sql.PREDICATES_WITH_TYPED) if self.present else []
        return {p for (p,) in rows}

    @cached_property
    def mergeable(self) -> bool:
        """Whether a store may take two of the data's quads for one."""
        return self.present and self._engine.run(sql.CREATE_MERGEABLE) > 0
