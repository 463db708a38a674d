"""SUM and AVG of one group, from each value and its number of repeats."""

import re
from decimal import MAX_PREC, Decimal, localcontext
from fractions import Fraction

from federator.catalog.literals import INTEGER_TYPES
from federator.execution.expressions.oxigraph import select
from federator.sites.results.rows import Row
from federator.terms import XSD, integer, is_literal, literal, literal_parts

_DECIMAL = XSD + "decimal"
_DIGITS = {_DECIMAL: re.compile(r"[+-]?(\d{1,999}\.?\d*|\.\d+)", re.ASCII)}
_DIGITS |= dict.fromkeys(INTEGER_TYPES, re.compile(r"[+-]?\d{1,999}", re.ASCII))
_JENA_PLACES = 24


def sum_or_average(name: str, values: dict[str, int], like_jena: bool) -> str:
    """pyoxigraph has 64-bit integers and 18 decimal places. Jena's numbers have no such bound."""
    if not values:
        return integer(0)
    exact = {term: number for term in values if (number := _exact(term)) is not None}
    whole = not any(term.endswith(f"<{_DECIMAL}>") for term in exact)
    if len(exact) == len(values) and (like_jena or (whole and name == "SUM")):
        with localcontext(prec=MAX_PREC):
            total = sum((exact[term] * times for term, times in values.items()), Decimal(0))
            if name == "AVG":
                return _decimal(_quotient(total, sum(values.values())))
            return integer(int(total)) if whole else _decimal(total)
    rows: list[Row] = [
        (_readable(term, exact) if like_jena else term, str(n)) for term, n in values.items()
    ]
    result = "SUM(?value * ?times)" + (" / SUM(?times)" if name == "AVG" else "")
    return select(f"SELECT ({result} AS ?result) {{ VALUES (?value ?times) {{ ", rows, " } }")[0][0]


def _exact(term: str) -> Decimal | None:
    lexical, datatype, _ = literal_parts(term) if is_literal(term) else ("", "", "")
    is_number = datatype in _DIGITS and _DIGITS[datatype].fullmatch(lexical)
    return Decimal(lexical) if is_number else None


def _readable(term: str, exact: dict[str, Decimal]) -> str:
    """Beside a floating-point value, a long number loses its digits anyway."""
    is_long = term in exact and len(exact[term].as_tuple().digits) > 18
    return literal(repr(float(exact[term])), XSD + "double") if is_long else term


def _quotient(total: Decimal, count: int) -> Decimal:
    """Exact where its digits end."""
    quotient = Fraction(total) / count
    places = quotient.denominator.bit_length()
    if 10**places % quotient.denominator:
        places = _JENA_PLACES
    return Decimal(round(quotient * 10**places)).scaleb(-places)


def _decimal(number: Decimal) -> str:
    text = f"{number.normalize():f}"
    return literal(text if "." in text else f"{text}.0", _DECIMAL)
