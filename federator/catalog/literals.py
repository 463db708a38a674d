"""Stores keep numbers, booleans and times by value, and each spells them back in its own way."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

import pyoxigraph as ox

from federator.expressions.values.convert import lexical_of, respelled, term_of, value_of
from federator.expressions.values.model import BOOLEANS, Value
from federator.expressions.values.numbers import INTEGER_RANGES
from federator.expressions.values.times import DATE_TIMES, DURATION_TYPES, MOMENT_TYPES, Moment
from federator.terms import XSD, literal, literal_parts

_VALUE_TYPES = frozenset(
    XSD + name
    for name in (
        *("boolean", "decimal", "float", "double"),
        *(*INTEGER_RANGES, *MOMENT_TYPES, *DURATION_TYPES),
    )
)
_ALREADY_CANONICAL = re.compile(
    rf'"(?:(?:0|-?[1-9]\d*)"\^\^<{XSD}integer'
    rf'|(?:0|-?[1-9]\d*|-?(?:0|[1-9]\d*)\.\d*[1-9])"\^\^<{XSD}decimal'
    rf'|(?:true|false)"\^\^<{XSD}boolean'
    rf'|[1-9]\d\d\d-\d\d-\d\dZ?"\^\^<{XSD}date'
    rf'|[1-9]\d\d\d-\d\d-\d\dT(?!24)\d\d:\d\d:\d\dZ?"\^\^<{XSD}dateTime)>',
    re.ASCII,
)
_PRINTED_BY_TDB2 = re.compile(
    rf'"(?:(?:0|-?[1-9]\d*)"\^\^<{XSD}integer'
    rf'|[-\d]+(?:T[:\d]+)?Z?"\^\^<{XSD}date(?:Time)?)>',
    re.ASCII,
)
_BATCH = 5000


def is_stored_by_value(term: str) -> bool:
    """Whether some store may give this term back spelled differently."""
    return term[:1] == '"' and term[-1] == ">" and term[term.rindex("<") + 1 : -1] in _VALUE_TYPES


def value_key(term: str) -> str:
    """One spelling for all that a store may treat as this term; itself a valid term."""
    return _respell_one(term) if _needs_respelling(term) else term


def value_keys(terms: Iterable[str]) -> list[str]:
    """`value_key` of many terms, much faster than one by one."""
    terms = list(terms)
    pending = [term for term in dict.fromkeys(terms) if _needs_respelling(term)]
    keys: dict[str, str] = {}
    for start in range(0, len(pending), _BATCH):
        batch = pending[start : start + _BATCH]
        keys.update(zip(batch, _respell(batch), strict=True))
    return [keys.get(term, term) for term in terms]


def typed_value_key(term: str) -> str:
    """As `value_key`, but an xsd:int is not the xsd:integer of equal value."""
    key = value_key(term)
    if key is term or key[key.rindex('"') :] == term[term.rindex('"') :]:
        return key
    return key[: key.rindex('"')] + term[term.rindex('"') :]


def tdb2_key(term: str) -> str:
    """The term as TDB2 gives it back. It keeps by value only what fits into 56 bits or so."""
    if term[-1:] != ">" or term[0] != '"' or _PRINTED_BY_TDB2.fullmatch(term) or len(term) > 400:
        return term
    return _tdb2_respelled(term)


@lru_cache(maxsize=65536)
def _tdb2_respelled(term: str) -> str:
    value = value_of(term)
    if isinstance(value, BOOLEANS):
        return term_of(bool(value))
    if isinstance(value, int | Moment):
        lexical = _inline_lexical(value)
        return literal(lexical, literal_parts(term).datatype) if lexical else term
    if isinstance(value, Decimal):
        _, digits, exponent = value.as_tuple()
        fits = int("".join(map(str, digits))) < 2**47 and int(exponent) > -128
        return term_of(Decimal(value)) if fits else term
    fits = isinstance(value, float) and -254 < math.frexp(value)[1] <= 256
    return respelled(term) if fits else term


def _inline_lexical(value: Value) -> str | None:
    if not isinstance(value, Moment):
        fits = -(2**55) <= value < 2**55 and len(lexical_of(value)) < 20
        return str(int(value)) if fits else None
    year, month, day, hours, minutes, seconds, zone = value.written
    seconds = seconds.rstrip("0").rstrip(".") if "." in seconds else seconds
    if value.type not in (*DATE_TIMES, "date") or len(year) != 4 or year >= "8000":
        return None
    if len(seconds) > 6 or (value.zone or 0) % 15:
        return None
    time = f"T{hours}:{minutes}:{seconds}" if hours else ""
    return f"{year}-{month}-{day}{time}{zone.replace('-00:00', '+00:00')}"


def _needs_respelling(term: str) -> bool:
    return is_stored_by_value(term) and not _ALREADY_CANONICAL.fullmatch(term)


@lru_cache(maxsize=65536)
def _respell_one(term: str) -> str:
    return _respell([term])[0]


def _respell(terms: list[str]) -> list[str]:
    """Oxigraph merges more spellings than Jena does, so its spelling is the key."""
    rows = " ".join(f"({i} {literal(*literal_parts(term))})" for i, term in enumerate(terms))
    solutions = ox.Store().query(f"SELECT ?i ?term {{ VALUES (?i ?term) {{ {rows} }} }}")
    assert isinstance(solutions, ox.QuerySolutions)
    keys = list(terms)
    for index, term in solutions:
        keys[int(index.value)] = literal(term.value, term.datatype.value)
    return keys
