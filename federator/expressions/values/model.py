"""The value of each kind of term.

    xsd:boolean   bool        xsd:string         str       IRI          Iri
    xsd:integer   int         language-tagged    Tagged    blank node   Blank
    xsd:decimal   Decimal     dates and times    Moment    any other    Opaque
    xsd:float     Float32     durations          Duration
    xsd:double    float

A value that must give back the very term it was read from, such as `"05"^^xsd:int`, has a subclass
that is `Spelled`. Python's arithmetic on those gives the plain classes again.
"""

from decimal import Decimal
from typing import Any, TypeAlias

from msgspec import Struct

# Functions dispatch on the exact class through tables, which a union type cannot express.
Value: TypeAlias = Any


class ExpressionError(Exception):
    """SPARQL's type error: a FILTER drops the row, and a BIND leaves its variable unbound."""


class Spelled:
    """A value that remembers its term."""

    term: str


class Float32(float):
    """An xsd:float, held as the double of equal value."""

    __slots__ = ()


class SpelledInteger(int, Spelled):
    """An integer of a derived datatype, or with a sign or leading zeros."""


class SpelledDecimal(Decimal, Spelled):
    """An xsd:decimal as it was written."""


class SpelledFloat32(Float32, Spelled):
    """An xsd:float as it was written."""


class SpelledDouble(float, Spelled):
    """An xsd:double as it was written."""


class SpelledString(str, Spelled):
    """A string of a derived datatype, such as xsd:token."""


class SpelledBoolean(Spelled):
    """An xsd:boolean written other than `true` or `false`."""

    def __init__(self, value: bool) -> None:
        self._value = value

    def __bool__(self) -> bool:
        return self._value


class Iri(Struct, frozen=True, gc=False):
    """An IRI, without its angle brackets."""

    text: str


class Blank(Struct, frozen=True, gc=False):
    """A blank node."""

    label: str


class Tagged(Struct, frozen=True, gc=False):
    """A language-tagged string. The tag is in lower case."""

    text: str
    language: str


class Opaque(Struct, frozen=True, gc=False):
    """A literal of an unknown datatype, or one that is not valid for its datatype."""

    lexical: str
    datatype: str


INTEGER, DECIMAL, FLOAT, DOUBLE = range(4)
# SPARQL promotes two numbers to the higher of their ranks.
RANKS: dict[type, int] = {
    **dict.fromkeys((int, SpelledInteger), INTEGER),
    **dict.fromkeys((Decimal, SpelledDecimal), DECIMAL),
    **dict.fromkeys((Float32, SpelledFloat32), FLOAT),
    **dict.fromkeys((float, SpelledDouble), DOUBLE),
}
BOOLEANS = (bool, SpelledBoolean)
