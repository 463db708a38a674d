"""Dates, times and durations: their lexical forms, and the calendar."""

import re
from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from federator.expressions.values.model import ExpressionError
from federator.expressions.values.numbers import EXACT

DAY = 86_400
_DAYS_IN_400_YEARS = 146_097
_YEAR, _MONTH, _DAY = r"(-?(?:[1-9]\d{4,9}|\d{4}))", r"(\d\d)", r"(\d\d)"
_CLOCK, _NO_CLOCK = r"(\d\d):(\d\d):(\d\d(?:\.\d{1,999})?)", "()()()"
_ZONE = r"(Z|[+-](?:0\d|1[0-3]):[0-5]\d|[+-]14:00)"
# Each has a group for year, month, day, hours, minutes, seconds and zone.
_FORMS = {
    name: re.compile(form + _ZONE + "?" * (name != "dateTimeStamp"), re.ASCII)
    for name, form in {
        "dateTime": f"{_YEAR}-{_MONTH}-{_DAY}T{_CLOCK}",
        "dateTimeStamp": f"{_YEAR}-{_MONTH}-{_DAY}T{_CLOCK}",
        "date": f"{_YEAR}-{_MONTH}-{_DAY}{_NO_CLOCK}",
        "time": f"()()(){_CLOCK}",
        "gYearMonth": f"{_YEAR}-{_MONTH}(){_NO_CLOCK}",
        "gYear": f"{_YEAR}()(){_NO_CLOCK}",
        "gMonthDay": f"()--{_MONTH}-{_DAY}{_NO_CLOCK}",
        "gMonth": f"()--{_MONTH}(){_NO_CLOCK}",
        "gDay": f"()()---{_DAY}{_NO_CLOCK}",
    }.items()
}
MOMENT_TYPES = tuple(_FORMS)
DATE_TIMES = ("dateTime", "dateTimeStamp")
DURATION_TYPES = ("duration", "yearMonthDuration", "dayTimeDuration")
_DURATION = re.compile(
    r"(-)?P(?=.)(?:(\d{1,10})Y)?(?:(\d{1,10})M)?(?:(\d{1,10})D)?"
    r"(?:T(?=.)(?:(\d{1,10})H)?(?:(\d{1,10})M)?(?:(\d{1,99}(?:\.\d{1,999})?)S)?)?",
    re.ASCII,
)
_LARGEST_FIELD = 2**31 - 1
_LEAP_YEAR = 1972  # stands in where a type has no year

Seconds = int | Decimal


class Moment(Struct, frozen=True, gc=False):
    """A date, a time or part of one. `written` has its seven fields, "" for those it lacks."""

    lexical: str
    type: str  # the datatype's name in XSD
    written: tuple[str, ...]
    zone: int | None  # minutes ahead of UTC
    clock: Seconds  # since the start of year 0, on its own clock

    @property
    def instant(self) -> Seconds:
        """As `clock`, but in UTC, which is also assumed if it has no zone."""
        return plus(self.clock, -60 * self.zone) if self.zone else self.clock


class Duration(Struct, frozen=True, gc=False):
    """`fields` has years, months, days, hours, minutes and seconds, or None where not written."""

    lexical: str
    type: str
    sign: int
    fields: tuple[Seconds | None, ...]

    @property
    def months(self) -> int:
        """The signed length of its years and months."""
        return self.sign * int(12 * (self.fields[0] or 0) + (self.fields[1] or 0))

    @property
    def seconds(self) -> Seconds:
        """The signed length of the rest."""
        days, hours, minutes = (int(field or 0) for field in self.fields[2:5])
        total = plus(((days * 24 + hours) * 60 + minutes) * 60, self.fields[5] or 0)
        return EXACT.minus(total) if self.sign < 0 else total

    @property
    def parts(self) -> tuple[bool, bool]:
        """Whether it is written with years or months, and whether with anything else."""
        return self.fields[:2] != (None,) * 2, self.fields[2:] != (None,) * 4


def plus(left: Seconds, right: Seconds) -> Seconds:
    """The exact sum."""
    return left + right if type(left) is type(right) is int else EXACT.add(left, right)


def day_number(year: int, month: int, day: int) -> int:
    """Days since the start of year 0. Raises ValueError if there is no such date."""
    cycles, year = divmod(year, 400)  # Python's dates only span the years 1 to 9999
    return date(year + 400, month, day).toordinal() + 365 + (cycles - 1) * _DAYS_IN_400_YEARS


def calendar_fields(clock: Seconds) -> tuple[int, int, int, int, int, Seconds]:
    """Year, month, day, hours, minutes and seconds of a `Moment.clock`."""
    minutes = clock.__floor__() // 60
    days, minute_of_day = divmod(minutes, 1440)
    cycles, days = divmod(days, _DAYS_IN_400_YEARS)
    found = date.fromordinal(days + _DAYS_IN_400_YEARS - 365)
    year = found.year + 400 * (cycles - 1)
    return year, found.month, found.day, *divmod(minute_of_day, 60), plus(clock, -60 * minutes)


def parse_moment(lexical: str, type_: str) -> Moment | None:
    """The value, or None if the text is not valid for that type."""
    if not (match := _FORMS[type_].fullmatch(lexical)):
        return None
    year, month, day, hours, minutes, seconds, zone = written = match.groups("")
    if (
        len(lexical) == 19 + (zone == "Z")
        and type_ == "dateTime"
        and year > "0000"
        and hours < "24"
    ):
        return _plain_date_time(lexical, written)
    try:
        number = int(year or _LEAP_YEAR)
        clock: Seconds = day_number(number, int(month or 1), int(day or 1)) * DAY
    except ValueError:
        return None
    if abs(number) > _LARGEST_FIELD:
        return None
    if hours:
        second = int(seconds) if len(seconds) == 2 else Decimal(seconds)
        time = plus(int(hours) * 3600 + int(minutes) * 60, second)
        if minutes > "59" or second >= 60 or time > DAY:
            return None
        clock = plus(clock, time if year or time < DAY else 0)
    offset = None if not zone else 0 if zone == "Z" else int(zone[1:3]) * 60 + int(zone[4:])
    return Moment(lexical, type_, written, -offset if offset and zone[0] == "-" else offset, clock)


def _plain_date_time(lexical: str, written: tuple[str, ...]) -> Moment | None:
    """The commonest form, which Python reads faster."""
    try:
        since = datetime.fromisoformat(lexical[:19]) - datetime.min
    except ValueError:
        return None
    clock = (since.days + 366) * DAY + since.seconds
    return Moment(lexical, "dateTime", written, 0 if written[-1] else None, clock)


def moment_lexical(clock: Seconds, zone: int | None, like: Moment) -> str:
    """The canonical text of that time, with the fields that `like` has."""
    year, month, day, hours, minutes, seconds = calendar_fields(clock)
    has_year, has_month, has_day, has_clock = map(bool, like.written[:4])
    text = f"{year:0{4 + (year < 0)}}" if has_year else "-" * (has_month or has_day)
    text += f"-{month:02}" if has_month else "-" * has_day
    text += f"-{day:02}" if has_day else "--" * (not has_year and has_month)  # XSD 1.0's gMonth
    if has_clock:
        text += f"{'T' * has_day}{hours:02}:{minutes:02}:{'0' * (seconds < 10)}{Decimal(seconds):f}"
    return text + zone_lexical(zone)


def zone_lexical(zone: int | None) -> str:
    """The canonical text of a `Moment.zone`."""
    if not zone:
        return "" if zone is None else "Z"
    return f"{'-' if zone < 0 else '+'}{abs(zone) // 60:02}:{abs(zone) % 60:02}"


def parse_duration(lexical: str, type_: str) -> Duration | None:
    """The value, or None if the text is not valid for that type."""
    if not (match := _DURATION.fullmatch(lexical)):
        return None
    minus, *whole, seconds = match.groups()
    fields = (
        *[None if each is None else int(each) for each in whole],
        Decimal(seconds) if seconds else None,
    )
    sign = (-1 if minus else 1) if any(fields) else 0
    duration = Duration(lexical, type_, sign, fields)
    has_months, has_seconds = duration.parts
    if (has_months, type_) == (True, "dayTimeDuration"):
        return None
    if (has_seconds, type_) == (True, "yearMonthDuration"):
        return None
    return duration if all((each or 0) <= _LARGEST_FIELD for each in fields[:5]) else None


def duration_of(sign: int, fields: tuple[Seconds | None, ...], type_: str = "duration") -> Duration:
    """The duration with these fields, none of them negative."""
    if any((field or 0) > _LARGEST_FIELD**3 for field in fields):
        raise ExpressionError
    sign = sign if any(fields) else 0
    pieces = [
        "" if field is None else f"{Decimal(field):f}{unit}"
        for field, unit in zip(fields, "YMDHMS", strict=True)
    ]
    time = "".join(pieces[3:])
    lexical = f"{'-' * (sign < 0)}P{''.join(pieces[:3])}{'T' * bool(time)}{time}"
    return Duration(lexical, type_, sign, fields)


def shifted(clock: Seconds, months: int, seconds: Seconds) -> Seconds:
    """A `Moment.clock` so many months and then seconds later. A day past month's end is cut."""
    if months:
        year, month, day, *_ = calendar_fields(clock)
        new_year, new_month = divmod(year * 12 + month - 1 + months, 12)
        first = day_number(new_year, new_month + 1, 1)
        following = day_number(new_year + new_month // 11, (new_month + 1) % 12 + 1, 1)
        days = min(first + day, following) - 1 - day_number(year, month, day)
        clock = plus(clock, days * DAY)
    return plus(clock, seconds)
