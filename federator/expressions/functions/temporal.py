"""Functions and arithmetic on dates, times and durations."""

import math
from collections.abc import Callable
from decimal import Decimal

from federator.expressions.values import numbers, times
from federator.expressions.values.convert import typed
from federator.expressions.values.model import FLOAT, RANKS, ExpressionError, Value
from federator.expressions.values.numbers import EXACT
from federator.expressions.values.times import DATE_TIMES, DAY, Duration, Moment, Seconds
from federator.terms import XSD

YEARS, MONTHS, DAYS, HOURS, MINUTES, SECONDS, _ZONE = range(7)
# How many of the next field make one of this; months do not divide into days.
_UNITS = (12, 0, 24, 60, 60)
_DAY_TIME = (False, True)


def moment_field(field: int) -> Callable[[Value], Value]:
    """One field of a date or time, spelled as it is there: Jena's MONTH gives `05`."""
    datatype = XSD + ("decimal" if field == SECONDS else "integer")
    known: dict[str, Value] = {}

    def apply(moment: Value) -> Value:
        if type(moment) is not Moment or not (text := moment.written[field]):
            raise ExpressionError
        if len(text) > 4:
            return typed(text, datatype)
        if text not in known:
            known[text] = typed(text, datatype)
        return known[text]

    return apply


def duration_field(field: int) -> Callable[[Value], Value]:
    """One field of a duration as it is written, without the sign."""

    def apply(duration: Value) -> Value:
        if type(duration) is not Duration:
            raise ExpressionError
        return (Decimal if field == SECONDS else int)(duration.fields[field] or 0)

    return apply


def any_field(field: int) -> Callable[[Value], Value]:
    """YEAR and its like."""
    of_moment, of_duration = moment_field(field), duration_field(field)
    return lambda value: of_moment(value) if type(value) is Moment else of_duration(value)


def zone_text(moment: Value) -> str:
    """TZ."""
    if type(moment) is not Moment:
        raise ExpressionError
    return moment.written[_ZONE]


def zone_duration(moment: Value) -> Value:
    """TIMEZONE."""
    if not (text := zone_text(moment)):
        raise ExpressionError
    hours, minutes = divmod(abs(moment.zone), 60)
    length = f"{hours}H" * bool(hours) + f"{minutes}M" * bool(minutes)
    return typed(f"{'-' * (text[0] == '-')}PT{length or '0S'}", XSD + "dayTimeDuration")


def date_time(day: Value, time: Value) -> Value:
    """fn:dateTime."""
    zones = {zone_text(day), zone_text(time)} - {""}
    if (day.type, time.type) != ("date", "time") or len(zones) > 1:
        raise ExpressionError
    text = "{}-{}-{}T{}:{}:{}".format(*day.written[:HOURS], *time.written[HOURS:_ZONE])
    return typed(text + "".join(zones), XSD + "dateTime")


def adjust(moment: Value, zone: Value = None) -> Value:
    """The same instant in another zone: UTC by default, and none for the empty string."""
    if type(moment) is not Moment or moment.type not in (*DATE_TIMES, "date", "time"):
        raise ExpressionError
    if isinstance(zone, str) and not zone:
        return _in_zone(moment, None)
    minutes = 0
    if zone is not None:
        if type(zone) is not Duration or int(zone.fields[SECONDS] or 0):
            raise ExpressionError
        minutes = zone.sign * int(60 * (zone.fields[HOURS] or 0) + (zone.fields[MINUTES] or 0))
    if abs(minutes) > 14 * 60:
        raise ExpressionError
    if moment.zone is None:
        return _in_zone(moment, minutes)
    return _like(moment, times.plus(moment.instant, minutes * 60), minutes)


def _like(moment: Moment, clock: Seconds, zone: int | None) -> Value:
    type_ = moment.type if moment.type in ("date", "time") else "dateTime"
    return typed(times.moment_lexical(clock, zone, moment), XSD + type_)


def _in_zone(moment: Moment, zone: int | None) -> Value:
    """The same reading of the clock, even if that is 24:00."""
    text = moment.lexical.strip().removesuffix(moment.written[_ZONE]) + times.zone_lexical(zone)
    return typed(text, XSD + moment.type.removesuffix("Stamp"))


def add(left: Value, right: Value, sign: int = 1) -> Value:
    """A duration added to a date, a time or another duration."""
    if type(right) is not Duration:
        raise ExpressionError
    if type(left) is Duration:
        return _sum_of_durations(left, right, sign)
    if type(left) is not Moment:
        raise ExpressionError
    seconds = EXACT.multiply(right.seconds, sign)
    return _like(left, times.shifted(left.clock, right.months * sign, seconds), left.zone)


def subtract(left: Value, right: Value) -> Value:
    """A duration taken from a date, time or duration; or the time between two dates or times."""
    if not (type(left) is type(right) is Moment):
        return add(left, right, -1)
    if (left.zone is None) != (right.zone is None):
        raise ExpressionError
    return _of_seconds(Decimal(milliseconds(left) - milliseconds(right)).scaleb(-3, EXACT))


def _of_seconds(seconds: Decimal) -> Duration:
    """With every field from its largest down."""
    minutes = int(seconds.copy_abs()) // 60
    hours, days = minutes // 60, minutes // 1440
    fields = (days or None, hours % 24 if hours else None, minutes % 60 if minutes else None)
    rest = EXACT.subtract(seconds.copy_abs(), 60 * minutes)
    return times.duration_of(-1 if seconds < 0 else 1, (None, None, *fields, rest))


def milliseconds(moment: Moment) -> int:
    """Since the start of year 0. As in Java, one with no year is in 1970."""
    year, month, day, *_ = times.calendar_fields(moment.clock)
    days = 0
    if not moment.written[YEARS]:
        days = times.day_number(1970, month, 1) + day - 1 - times.day_number(year, month, day)
        days += moment.written[HOURS] == "24"
    return math.floor(EXACT.multiply(moment.instant, 1000)) + days * DAY * 1000


def _sum_of_durations(left: Duration, right: Duration, sign: int) -> Duration:
    """Field by field, borrowing only where their signs differ."""
    pairs = list(zip(left.fields, right.fields, strict=True))
    fields = [
        EXACT.add(_signed(first, left.sign), _signed(second, sign * right.sign))
        for first, second in pairs
    ]
    for start, end in ((YEARS, DAYS), (DAYS, len(fields))):
        while (at := _first_against_the_sign(fields, start, end)) is not None:
            unit = _UNITS[at - 1]
            borrowed = EXACT.divide_int(fields[at], unit)
            if EXACT.remainder(fields[at], unit):
                borrowed += -1 if fields[at] < 0 else 1
            fields[at - 1] = EXACT.add(fields[at - 1], borrowed)
            fields[at] = EXACT.fma(borrowed, -unit, fields[at])
    if min(fields) < 0 < max(fields):
        raise ExpressionError
    if not any(fields):
        fields = [Decimal(0)] * len(fields)
    written = tuple(
        None if pair == (None, None) and not field else field.copy_abs()
        for field, pair in zip(fields, pairs, strict=True)
    )
    type_ = left.type if left.type == right.type else "duration"
    return times.duration_of(-1 if min(fields) < 0 else 1, written, type_)


def _signed(field: Seconds | None, sign: int) -> Seconds:
    return EXACT.multiply(field, sign) if field is not None and sign else 0


def _first_against_the_sign(fields: list[Decimal], start: int, end: int) -> int | None:
    signs = [(at, fields[at] < 0) for at in range(start, end) if fields[at]]
    return next((at for at, is_negative in signs if is_negative != signs[0][1]), None)


def multiply(duration: Value, factor: Value) -> Duration:
    """A duration of days and less, times a number."""
    if type(duration) is not Duration or duration.parts != _DAY_TIME:
        raise ExpressionError
    return _scaled(duration, _factor(factor))


def _factor(number: Value) -> Decimal:
    if RANKS.get(type(number)) in (None, FLOAT):  # Jena takes any number but an xsd:float
        raise ExpressionError
    return numbers.to_decimal(number)


def divide(duration: Value, divisor: Value) -> Value:
    """A duration by a number, or by another of its kind."""
    if type(duration) is not Duration:
        raise ExpressionError
    if type(divisor) in RANKS:
        inverse = numbers.divide_exactly(1, _factor(divisor))
        if EXACT.multiply(inverse, _factor(divisor)) == 1:
            return _scaled(duration, inverse)
        if duration.months:
            raise ExpressionError
        seconds = numbers.divide_exactly(duration.seconds, _factor(divisor))
        return _of_seconds(Decimal(numbers.decimal_lexical(seconds).removesuffix(".0")))
    if type(divisor) is not Duration or duration.parts != divisor.parts or all(divisor.parts):
        raise ExpressionError
    # Jena leaves out the signs, and fractions of a second.
    top, bottom = (abs(each.months + int(each.seconds)) for each in (duration, divisor))
    if not bottom:
        raise ExpressionError
    return numbers.to_decimal(top / bottom)


def _scaled(duration: Duration, factor: Decimal) -> Duration:
    """The fraction of each field is carried to the next."""
    fields: list[Seconds | None] = []
    carried = Decimal(0)
    for field, unit in zip(duration.fields[:SECONDS], _UNITS, strict=True):
        amount = EXACT.fma(field or 0, factor.copy_abs(), carried)
        fraction = EXACT.subtract(amount, int(amount))
        if fraction and not unit:
            raise ExpressionError
        carried = EXACT.multiply(fraction, unit) if unit else Decimal(0)
        fields.append(int(amount) or (None if field is None else 0))
    seconds = duration.fields[SECONDS]
    last = (carried or None) if seconds is None else EXACT.fma(seconds, factor.copy_abs(), carried)
    return times.duration_of(-duration.sign if factor < 0 else duration.sign, (*fields, last))
