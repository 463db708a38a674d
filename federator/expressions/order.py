"""The order of terms for ORDER BY, MIN and MAX. The standard leaves much of it open.

Jena's order is: unbound, blank nodes, IRIs, strings, tagged strings, numbers, booleans, date-times,
dates, times, durations, the rest; equal values by their text. The time-line order is that of a
federation with no Fuseki: numbers, then all dates, times and durations by their place in time,
then the rest by their text.
"""

import heapq
from collections.abc import Callable, Collection, Iterator
from functools import cmp_to_key
from itertools import count, groupby
from operator import itemgetter
from typing import Any, TypeAlias

from federator.expressions.values import comparison, times
from federator.expressions.values.comparison import space_of, utf16
from federator.expressions.values.convert import value_of
from federator.expressions.values.model import FLOAT, RANKS, ExpressionError, Value
from federator.expressions.values.numbers import to_double
from federator.expressions.values.times import Duration, Moment
from federator.terms import BLANK_PREFIX, XSD_STRING, is_blank, literal_parts

Key: TypeAlias = tuple[Any, ...]

_MEAN_MONTH = 2_629_746
_LEAP_YEAR_START = times.day_number(1972, 1, 1) * times.DAY
# One `sorted` call holds the interpreter, and so every other query, until it ends.
_RUN = 1 << 14
_WITHOUT_BRACKET = itemgetter(slice(-1))


def jena_key(term: str) -> Key:
    """A total order that is Jena's, but among values that Jena only compares pair by pair."""
    if term[:1] != '"':
        return _node_key(term)
    value = value_of(term)
    if type(value) is str:
        return (comparison.STRING, utf16(value), "")
    space = space_of(value)
    if space == comparison.TAGGED:
        return (space, value.language, utf16(value.text))
    if space == comparison.NUMBER:
        return (space, *_number_key(value), *_spelling(term))
    if space == comparison.BOOLEAN:
        return (space, bool(value), *_spelling(term))
    if isinstance(value, Moment | Duration):
        return (space, _seconds(value), *_spelling(term))
    return (space, *_spelling(term))


def time_line_key(term: str) -> Key:
    """The time-line order, in which terms of equal value tie."""
    if term[:1] != '"':
        return _node_key(term)
    value = value_of(term)
    if type(value) is str:
        return (5, value, XSD_STRING, "")
    if type(value) in RANKS:
        return (3, 1) if value != value else (3, 0, to_double(value), value)
    if type(value) is Duration or (type(value) is Moment and value.written[0]):
        return (4, _seconds(value))
    if type(value) is Moment and value.type == "time":
        return (4, times.plus(value.instant, -_LEAP_YEAR_START))
    return (5, *literal_parts(term))


def ranks(terms: Collection[str], jena: bool) -> dict[str, int]:
    """The place of each of these distinct terms in their order. Terms that tie share one."""
    if len(terms) <= _RUN and _are_plain_iris(terms):
        return dict(zip(sorted(terms, key=_WITHOUT_BRACKET), count()))
    key = jena_key if jena else time_line_key
    keyed = [(key(term), term) for term in terms]
    ordered = heapq.merge(*[sorted(keyed[i : i + _RUN]) for i in range(0, len(keyed), _RUN)])
    if jena:
        return {term: place for place, term in enumerate(_settled(ordered))}
    tied = enumerate(groupby(ordered, itemgetter(0)))
    return {term: place for place, (_, group) in tied for _, term in group}


def exact_keys(terms: Collection[str], jena: bool) -> dict[str, Key] | None:
    """Keys that order any few of these terms as `ranks` does. None if no keys can."""
    if not jena:
        return {term: time_line_key(term) for term in terms}
    keys = {term: (jena_key(term), term) for term in terms}
    families = {(key[0], family(term)) for key, term in keys.values() if _is_by_value(key[0])}
    return keys if len(families) == len({space for space, _ in families}) else None


def extreme(choose: Callable[..., str], terms: Collection[str], jena: bool) -> str:
    """The first or last of these distinct terms, as `choose` is `min` or `max`."""
    if len(terms) == 1:
        return next(iter(terms))
    if jena:
        return choose(terms, key=ranks(terms, jena).__getitem__)
    return choose(terms, key=time_line_key)


def contenders(choose: Callable[..., str], terms: Collection[str], jena: bool) -> list[str]:
    """The few of these distinct terms that can be the `extreme` of them and any others."""
    if not jena:
        return [choose(terms, key=time_line_key)]
    alike: dict[object, list[Key]] = {}
    for term in terms:
        key = jena_key(term)
        alike.setdefault((key[0], term and family(term)), []).append((key, term))
    return [choose(keyed)[1] for keyed in alike.values()]


def _are_plain_iris(terms: Collection[str]) -> bool:
    """Whether their text is their key."""
    text = "".join(terms)
    return all(terms) and text.isascii() and '"' not in text and f"<{BLANK_PREFIX}" not in text


def _node_key(term: str) -> Key:
    if not term:
        return (0,)
    return (comparison.BLANK if is_blank(term) else comparison.IRI, utf16(term[1:-1]))


def _number_key(number: Value) -> Key:
    # Python compares a Decimal with a float slowly, so the doubles decide where they can.
    double = to_double(number)
    return (1, 0, 0, 0) if number != number else (*comparison.java_number(double), number)


def _spelling(term: str) -> tuple[str, str]:
    lexical, datatype, _ = literal_parts(term)
    return utf16(lexical), datatype


def _seconds(value: Moment | Duration) -> times.Seconds:
    if isinstance(value, Moment):
        return value.instant
    return times.plus(value.months * _MEAN_MONTH, value.seconds)


def _settled(ordered: Iterator[tuple[Key, str]]) -> Iterator[str]:
    """Where Jena cannot compare two values of one space it takes their text, which no key can."""
    for space, group in groupby(ordered, lambda keyed: keyed[0][0]):
        terms = [term for _, term in group]
        if _is_by_value(space) and len(set(map(family, terms))) > 1:
            terms.sort(key=cmp_to_key(compare_as_jena))
        yield from terms


def _is_by_value(space: int) -> bool:
    return comparison.NUMBER <= space <= comparison.DURATION


def family(term: str) -> object:
    """`jena_key` is exact among terms of one family."""
    value = value_of(term)
    if type(value) is Moment:
        return value.type, value.zone is None if value.type in times.DATE_TIMES else value.zone
    if type(value) is Duration:
        return term if all(value.parts) else value.parts
    return RANKS.get(type(value), 0) >= FLOAT


def compare_as_jena(left: str, right: str) -> int:
    """Negative if Jena puts the first of two distinct terms of one space first."""
    try:
        sign = comparison.compare(value_of(left), value_of(right))
    except ExpressionError:
        sign = 0
    return sign or (-1 if _spelling(left) < _spelling(right) else 1)
