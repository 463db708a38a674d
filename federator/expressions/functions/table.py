"""The one table of operators and functions, by their names in the algebra.

Only the forms that may skip an argument are not here but in the compiler: see `SPECIAL_FORMS`.
"""

import math
import operator
import random
import re
import uuid
from collections.abc import Callable
from decimal import ROUND_HALF_EVEN
from functools import partial
from typing import NamedTuple

from federator.expressions.environment import Environment
from federator.expressions.functions import formatting, nodes, numeric, strings, temporal
from federator.expressions.functions.casts import CASTS, jena_to_boolean
from federator.expressions.values import comparison, convert, numbers
from federator.expressions.values.model import (
    BOOLEANS,
    RANKS,
    Blank,
    ExpressionError,
    Iri,
    Tagged,
    Value,
)
from federator.expressions.values.numbers import EXACT, arithmetic
from federator.terms import XSD

FN = "http://www.w3.org/2005/xpath-functions#"
MATH = "http://www.w3.org/2005/xpath-functions/math#"
AFN = "http://jena.apache.org/ARQ/function#"
_OLD_AFN = "http://jena.hpl.hp.com/ARQ/function#"
SPECIAL_FORMS = frozenset({"&&", "||", "IF", "COALESCE", "BOUND", "IN", "NOT IN"})
_ANY_NUMBER = 1 << 30


class Function(NamedTuple):
    """How to evaluate one function, from the values of its arguments."""

    apply: Callable[..., Value]
    fewest: int = 1
    most: int = 0  # if more than the fewest
    takes_environment: bool = False  # as a first argument
    in_jena: Callable[..., Value] | None = None  # where Jena departs from the standard

    def takes(self, count: int) -> bool:
        """Whether it can have so many arguments."""
        return self.fewest <= count <= max(self.fewest, self.most)


_add = arithmetic(operator.add, EXACT.add, temporal.add)


def _jena_add(environment: Environment, left: Value, right: Value) -> Value:
    if isinstance(left, str) and isinstance(right, str):
        return strings.concat(environment, left, right)
    return _add(left, right)


def _ordering(test: Callable[[Value, Value], bool]) -> Function:
    return Function(comparison.ordering(test, False), 2, in_jena=comparison.ordering(test, True))


def _midnight(day: Value) -> Value:
    if not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", strings.untagged(day)):
        raise ExpressionError
    return convert.typed(f"{day}T00:00:00Z", XSD + "dateTime")


_FIELDS = ("year", "month", "day", "hours", "minutes", "seconds")
_BUILT_INS = {
    "!": Function(lambda x: not convert.truth(x), in_jena=lambda x: not convert.jena_truth(x)),
    "=": Function(comparison.equals, 2, in_jena=comparison.jena_equals),
    "!=": Function(
        lambda x, y: not comparison.equals(x, y),
        2,
        in_jena=lambda x, y: not comparison.jena_equals(x, y),
    ),
    "<": _ordering(operator.lt),
    "<=": _ordering(operator.le),
    ">": _ordering(operator.gt),
    ">=": _ordering(operator.ge),
    "+": Function(lambda _, x, y: _add(x, y), 2, takes_environment=True, in_jena=_jena_add),
    "-": Function(arithmetic(operator.sub, EXACT.subtract, temporal.subtract), 2),
    "*": Function(
        arithmetic(operator.mul, EXACT.multiply, temporal.multiply, numbers.multiply_integers), 2
    ),
    "/": Function(
        arithmetic(
            numbers.divide_floats, numbers.divide_exactly, temporal.divide, numbers.divide_exactly
        ),
        2,
    ),
    "unary +": Function(numeric.unary_plus),
    "unary -": Function(numeric.negative),
    "MOD": Function(numeric.remainder, 2),
    "IDIV": Function(numeric.integer_divide, 2),
    "ABS": Function(numeric.absolute),
    "CEIL": Function(numeric.ceiling),
    "FLOOR": Function(numeric.floor),
    "ROUND": Function(numeric.round_, in_jena=numeric.jena_round),
    "RAND": Function(random.random, 0),
    "STR": Function(convert.lexical_of, in_jena=convert.jena_lexical_of),
    "LANG": Function(nodes.language),
    "DATATYPE": Function(lambda x: Iri(convert.datatype_of(x))),
    "ISIRI": Function(lambda x: type(x) is Iri),
    "ISBLANK": Function(lambda x: type(x) is Blank),
    "ISLITERAL": Function(nodes.is_literal),
    "ISNUMERIC": Function(lambda x: type(x) in RANKS),
    "SAMETERM": Function(nodes.same_term, 2, takes_environment=True),
    "IRI": Function(nodes.iri, 1, 2, takes_environment=True),
    "HASLANG": Function(lambda x: type(x) is Tagged),
    "SAMEVALUE": Function(lambda x, y: (x != x and y != y) or comparison.equals(x, y), 2),
    "BNODE": Function(nodes.new_blank_node, 0, 2),
    "STRDT": Function(nodes.with_datatype, 2),
    "STRLANG": Function(nodes.with_language, 2),
    "UUID": Function(lambda: Iri(uuid.uuid4().urn), 0),
    "STRUUID": Function(lambda: str(uuid.uuid4()), 0),
    "VERSION": Function(lambda: "sparql-federator", 0),
    "STRLEN": Function(lambda x: len(strings.text_of(x))),
    "SUBSTR": Function(strings.substring, 2, 3),
    "UCASE": Function(strings.in_case(str.upper)),
    "LCASE": Function(strings.in_case(str.lower)),
    "STRSTARTS": Function(strings.test(str.startswith), 2),
    "STRENDS": Function(strings.test(str.endswith), 2),
    "CONTAINS": Function(strings.test(operator.contains), 2),
    "STRBEFORE": Function(strings.before, 2),
    "STRAFTER": Function(strings.after, 2),
    "ENCODE_FOR_URI": Function(
        strings.encode_for_uri, takes_environment=True, in_jena=strings.jena_encode_for_uri
    ),
    "CONCAT": Function(strings.concat, 0, _ANY_NUMBER, takes_environment=True),
    "LANGMATCHES": Function(strings.language_matches, 2),
    "REGEX": Function(strings.matches, 2, 3, takes_environment=True),
    "REPLACE": Function(strings.replace, 3, 4, takes_environment=True),
    **{
        name: Function(strings.digest(name.lower()))
        for name in ("MD5", "SHA1", "SHA256", "SHA384", "SHA512")
    },
    "NOW": Function(lambda environment: environment.now, 0, takes_environment=True),
    **{name.upper(): Function(temporal.any_field(at)) for at, name in enumerate(_FIELDS)},
    "TIMEZONE": Function(temporal.zone_duration),
    "TZ": Function(temporal.zone_text),
    "ADJUST": Function(temporal.adjust, 1, 2),
}
_UTC = Function(lambda: convert.typed("PT0S", XSD + "dayTimeDuration"), 0)
_PI = Function(lambda: math.pi, 0)
_SQRT = Function(numeric.on_doubles(math.sqrt))

# A string is the built-in that this is another name for.
_FN: dict[str, Function | str] = {
    "abs": "ABS",
    "ceiling": "CEIL",
    "floor": "FLOOR",
    "not": "!",
    "numeric-mod": "MOD",
    "numeric-integer-divide": "IDIV",
    "string-length": "STRLEN",
    "upper-case": "UCASE",
    "lower-case": "LCASE",
    "contains": "CONTAINS",
    "starts-with": "STRSTARTS",
    "ends-with": "STRENDS",
    "substring": "SUBSTR",
    "substring-before": "STRBEFORE",
    "substring-after": "STRAFTER",
    "matches": "REGEX",
    "replace": "REPLACE",
    "encode-for-uri": "ENCODE_FOR_URI",
    "boolean": Function(
        convert.truth, in_jena=lambda x: x if type(x) in BOOLEANS else convert.jena_truth(x)
    ),
    "error": Function(numbers.no_value, 0, 1),
    "round": Function(numeric.round_to_places(""), 1, 2),
    "round-half-to-even": Function(numeric.round_to_places(ROUND_HALF_EVEN), 1, 2),
    "format-number": Function(formatting.format_number, 2, 3),
    "concat": Function(
        lambda environment, *values: strings.join(environment, "", *values), 0, _ANY_NUMBER, True
    ),
    "normalize-space": Function(strings.normalize_space),
    "normalize-unicode": Function(strings.normalize_unicode, 1, 2, takes_environment=True),
    "dateTime": Function(temporal.date_time, 2),
    "implicit-timezone": _UTC,
    **{f"timezone-from-{of}": "TIMEZONE" for of in ("dateTime", "date", "time")},
    **{f"adjust-{of}-to-timezone": "ADJUST" for of in ("dateTime", "date", "time")},
    **{
        f"{spelling}-from-{of}": Function(temporal.moment_field(at))
        for at, name in enumerate(_FIELDS)
        for spelling in (name, name.removesuffix("s") + "s")
        for of in ("dateTime", "date" if at < temporal.HOURS else "time")
    },
    **{
        f"{name.removesuffix('s')}s-from-duration": Function(temporal.duration_field(at))
        for at, name in enumerate(_FIELDS)
    },
}
_MATH: dict[str, Function | str] = {
    "pi": _PI,
    "sqrt": _SQRT,
    "pow": Function(numeric.power, 2),
    "exp10": Function(partial(numeric.power, 10)),
    "atan2": Function(numeric.on_doubles(math.atan2), 2),
    "log": Function(numeric.on_doubles(math.log, at_zero=-math.inf)),
    "log10": Function(numeric.on_doubles(math.log10, at_zero=-math.inf)),
    **{
        name: Function(numeric.on_doubles(getattr(math, name)))
        for name in ("exp", "sin", "cos", "tan", "asin", "acos", "atan")
    },
}
_AFN: dict[str, Function | str] = {
    "now": "NOW",
    "nowtz": "NOW",
    "uuid": "UUID",
    "struuid": "STRUUID",
    "strlen": "STRLEN",
    "adjust-to-timezone": "ADJUST",
    "version": "VERSION",
    "pi": _PI,
    "sqrt": _SQRT,
    "timezone": _UTC,
    "system-timezone": _UTC,
    "e": Function(lambda: math.e, 0),
    "max": Function(numeric.greater, 2),
    "min": Function(numeric.lesser, 2),
    "evenInteger": Function(lambda x: numeric.whole_number(x) % 2 == 0),
    "bnode": Function(nodes.blank_node_label),
    "namespace": Function(lambda x: nodes.split_iri(x)[0]),
    "localname": Function(lambda x: nodes.split_iri(x)[1]),
    "langeq": Function(lambda x, y: strings.language_matches(nodes.language(x), y), 2),
    "sha1sum": Function(lambda x: strings.digest("sha1")(convert.jena_lexical_of(x))),
    "date": Function(_midnight),
    "sprintf": Function(formatting.sprintf, 2, _ANY_NUMBER, takes_environment=True),
    "strjoin": Function(strings.join, 1, _ANY_NUMBER, takes_environment=True),
    **dict.fromkeys(("substr", "substring"), Function(strings.java_substring, 2, 3)),
}
_BY_IRI = {
    f"<{namespace}{name}>": entry
    for namespace, library in ((FN, _FN), (MATH, _MATH), (AFN, _AFN), (_OLD_AFN, _AFN))
    for name, entry in library.items()
}

# The built-in that each of these IRIs is another name for.
SYNONYMS = {iri: entry for iri, entry in _BY_IRI.items() if isinstance(entry, str)}
FUNCTIONS: dict[str, Function] = {
    **_BUILT_INS,
    **{f"<{XSD}{name}>": Function(cast) for name, cast in CASTS.items()},
    f"<{XSD}boolean>": Function(CASTS["boolean"], in_jena=jena_to_boolean),
    **{iri: _BUILT_INS[each] if isinstance(each, str) else each for iri, each in _BY_IRI.items()},
}


def name_of(name: str, arguments: int) -> str:
    """The key in FUNCTIONS for a call in the algebra, where `+` and `-` have two meanings."""
    return f"unary {name}" if arguments == 1 and name in ("+", "-") else name
