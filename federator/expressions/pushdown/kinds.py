"""Kinds of term, fine enough to tell on which of them stores agree.

The dictionary stores these names, so a kind may come to mean more terms but never fewer.
"""

import re
from typing import TypeAlias

from federator.terms import BLANK_PREFIX, XSD

Kinds: TypeAlias = frozenset[str]

_NARROW = "[^\ue000-\U0010ffff]"  # among these, Java's order of strings is that of code points
_XSD = r"\^\^<" + XSD.replace(".", r"\.")
_NOT_XSD = r"\^\^<(?:[^h].*|https.*|http://(?:[^w]|w[^w]|ww[^w]|www[^.]|www\.[^w]|www\.w[^3]).*)>"
_NUMERAL = (
    r"(?:[0-9]{1,9}(?:\.[0-9]{1,6})?|-[1-9][0-9]{0,8}(?:\.[0-9]{1,6})?|-0\.0{0,2}[1-9][0-9]{0,3})"
)
_FINITE = (
    r"(?:\+?[0-9]{1,17}(?:\.[0-9]{0,20})?|-[1-9][0-9]{0,16}(?:\.[0-9]{0,20})?"
    r"|-0\.0{0,15}[1-9][0-9]{0,20})(?:[eE][+-]?[01]?[0-9])?"
)
_DATE = (
    r"(?:[1-9][0-9]{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)"
    r"|(?:0[13578]|1[02])-31)|(?:[1-9][0-9](?:0[48]|[2468][048]|[13579][26])|2000)-02-29)"
)
_TIME = r"T(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,9})?"
_ZONE = r"(?:Z|[+-](?:0[0-9]|1[0-3]):[0-5][0-9])"


def _integers(digits: int) -> str:
    rest = f"[0-9]{{0,{digits - 1}}}"
    return (
        f'"[+-]?[0-9]{rest}"{_XSD}(?:integer|long{"|int" * (digits < 10)})>'
        f'|"[0-9]{rest}"{_XSD}nonNegativeInteger>|"[1-9]{rest}"{_XSD}positiveInteger>'
    )


# A term is of the first kind whose pattern matches all of it. RE2 and Java read these too.
PATTERNS = {
    "blank": f"<{BLANK_PREFIX}.*",
    "iri": f"<{_NARROW}*",
    "numeral": f'"{_NUMERAL}"',
    "string": f'"{_NARROW}*"',
    "tagged": f'"{_NARROW}*"@[a-z]+',
    "regional": f'"{_NARROW}*"@[a-z0-9-]+',
    "wide": '".*"',
    "wideTagged": '".*"@[a-z0-9-]+',
    "small": _integers(4),
    "integer": _integers(9),
    "long": _integers(18),
    "decimal": rf'"[+-]?[0-9]{{1,9}}(?:\.[0-9]{{0,6}})?"{_XSD}decimal>',
    "fineDecimal": rf'"[+-]?[0-9]{{1,9}}\.[0-9]{{0,18}}"{_XSD}decimal>',
    "huge": rf'"[+-]?[0-9]{{1,99}}(?:"{_XSD}integer|(?:\.[0-9]{{0,99}})?"{_XSD}decimal)>',
    "float": f'"{_FINITE}"{_XSD}float>',
    "double": f'"{_FINITE}"{_XSD}double>',
    "boolean": f'"(?:true|false|0|1)"{_XSD}boolean>',
    "date": f'"{_DATE}"{_XSD}date>',
    "dateTime": f'"{_DATE}{_TIME}"{_XSD}dateTime>',
    "zonedDateTime": f'"{_DATE}{_TIME}{_ZONE}"{_XSD}dateTime>',
    "customNumeral": f'"{_NUMERAL}"{_NOT_XSD}',
    "custom": f'"{_NARROW}*"{_NOT_XSD}',
}
OTHER = "other"  # any term but a blank node
SPECIAL = "special"  # a computed floating-point number that may be NaN, infinite or -0.0

STRINGS = frozenset({"numeral", "string", "wide"})
TAGGED = frozenset({"tagged", "regional", "wideTagged"})
WIDE = frozenset({"wide", "wideTagged", OTHER})
INTEGERS = frozenset({"small", "integer", "long"})
DECIMALS = frozenset({"decimal", "fineDecimal"})
FLOATING = frozenset({"float", "double", SPECIAL})
EXACT_NUMBERS = INTEGERS | DECIMALS | {"huge"}
NUMBERS = EXACT_NUMBERS | FLOATING
DATE_TIMES = frozenset({"dateTime", "zonedDateTime"})
CUSTOM = frozenset({"customNumeral", "custom"})
NODES = frozenset({"iri", "blank"})
UNKNOWN = frozenset({*PATTERNS, OTHER, SPECIAL}) - {"blank"}

_CLASSIFIER = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in PATTERNS.items()), re.S)


def kind_of(term: str) -> str:
    """The kind of a bound term."""
    match = _CLASSIFIER.fullmatch(term)
    return (match and match.lastgroup) or OTHER
