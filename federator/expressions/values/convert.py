"""From terms to values and back."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from msgspec.structs import replace

from federator.expressions.values import numbers, times
from federator.expressions.values.model import (
    BOOLEANS,
    RANKS,
    Blank,
    ExpressionError,
    Float32,
    Iri,
    Opaque,
    Spelled,
    SpelledBoolean,
    SpelledDecimal,
    SpelledDouble,
    SpelledFloat32,
    SpelledInteger,
    SpelledString,
    Tagged,
    Value,
)
from federator.expressions.values.times import Duration, Moment
from federator.terms import (
    FALSE,
    LANG_STRING,
    TRUE,
    XSD,
    XSD_STRING,
    blank,
    blank_label,
    escape,
    is_blank,
    literal,
    literal_parts,
    unescape,
)

NAME_START = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd"
)
NAME_CHARACTER = NAME_START + "\\-.0-9\xb7\u0300-\u036f\u203f\u2040"
_WHITESPACE = " \t\r\n"
_STRING_FORMS = {
    "normalizedString": "(?s).*",
    "token": "(?s).*",
    "language": "[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8})*",
    "Name": f"[:{NAME_START}][:{NAME_CHARACTER}]*",
    "NCName": f"[{NAME_START}][{NAME_CHARACTER}]*",
    "NMTOKEN": f"[:{NAME_CHARACTER}]+",
}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 1 << 15, 120


def _integer(name: str, lexical: str) -> Value:
    value, (least, most) = numbers.parse_integer(lexical), numbers.INTEGER_RANGES[name]
    return SpelledInteger(value) if value is not None and least <= value <= most else None


def _float32(lexical: str) -> Value:
    is_valid = numbers.is_floating(lexical)
    return SpelledFloat32(numbers.to_float32(float(lexical))) if is_valid else None


# By datatype: the value of a lexical form with no white space around it, or None if it has none.
_READERS: dict[str, Callable[[str], Value]] = {
    XSD + "boolean": lambda text: SpelledBoolean(_TRUTHS[text]) if text in _TRUTHS else None,
    XSD + "decimal": lambda text: SpelledDecimal(text) if numbers.is_decimal(text) else None,
    XSD + "double": lambda text: SpelledDouble(text) if numbers.is_floating(text) else None,
    XSD + "float": _float32,
    **{XSD + name: partial(_integer, name) for name in numbers.INTEGER_RANGES},
    **{XSD + name: partial(times.parse_moment, type_=name) for name in times.MOMENT_TYPES},
    **{XSD + name: partial(times.parse_duration, type_=name) for name in times.DURATION_TYPES},
}


def typed(lexical: str, datatype: str, term: str = "") -> Value:
    """The value of a literal with this datatype. Pass its term if that is at hand."""
    if read := _READERS.get(datatype):
        value = read(bare := lexical.strip(_WHITESPACE))
        if value is None:
            return Opaque(lexical, datatype)
        if not isinstance(value, Spelled):
            return value if bare == lexical else replace(value, lexical=lexical)
    elif datatype == XSD_STRING:
        return str(lexical)
    else:
        form = _STRING_FORMS.get(datatype.removeprefix(XSD))
        if not form or not re.fullmatch(form, lexical.strip(_WHITESPACE)):
            return Opaque(lexical, datatype)
        value = SpelledString(lexical)
    value.term = term or literal(lexical, datatype)
    return value


_INTEGER_END = f'"^^<{XSD}integer>'
_POINTED: dict[str, Callable[[str], Value]] = {
    f'"^^<{XSD}decimal>': SpelledDecimal,
    f'"^^<{XSD}double>': SpelledDouble,
}
_PLAIN_NUMERAL = re.compile(r"-?[0-9]{1,30}\.[0-9]{1,30}")
_remembered: dict[str, Value] = {}


def value_of(term: str) -> Value:
    """The value of a term. Raises ExpressionError for an unbound one."""
    if (value := _remembered.get(term)) is not None:
        return value
    if not term:
        raise ExpressionError
    if term[-1] == '"':
        return unescape(term[1:-1]) if "\\" in term else term[1:-1]
    if term[0] == "<":
        return Blank(blank_label(term)) if is_blank(term) else Iri(term[1:-1])
    end = term.rindex('"')
    lexical = unescape(term[1:end]) if "\\" in term else term[1:end]
    if term[-1] != ">":
        return Tagged(lexical, term[end + 2 :])
    if (suffix := term[end:]) in _POINTED and _PLAIN_NUMERAL.fullmatch(lexical):
        value = _POINTED[suffix](lexical)
        value.term = term
        return value  # reading it again is as quick as remembering it
    if suffix == _INTEGER_END and end < 19 and lexical.isdigit() and "1" <= lexical < ":":
        value = int(lexical) if lexical.isascii() else Opaque(lexical, XSD + "integer")
    else:
        value = typed(lexical, term[end + 4 : -1], term)
    if len(term) <= _LONGEST_REMEMBERED:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remember_only_the_commonest()
        _remembered[term] = value
    return value


def _remember_only_the_commonest() -> None:
    _remembered.clear()
    _remembered.update({TRUE: True, FALSE: False, '"0' + _INTEGER_END: 0})


_remember_only_the_commonest()

_SPELLED = Spelled.__subclasses__()
_WRITERS: dict[type, Callable[[Value], str]] = {
    bool: lambda value: TRUE if value else FALSE,
    int: lambda value: f'"{numbers.integer_lexical(value)}{_INTEGER_END}',
    Decimal: lambda value: f'"{numbers.decimal_lexical(value)}"^^<{XSD}decimal>',
    Float32: lambda value: f'"{numbers.float32_lexical(value)}"^^<{XSD}float>',
    float: lambda value: f'"{numbers.double_lexical(value)}"^^<{XSD}double>',
    str: lambda value: f'"{escape(value)}"',
    Tagged: lambda value: f'"{escape(value.text)}"@{value.language}',
    Iri: lambda value: f"<{value.text}>",
    Blank: lambda value: blank(value.label),
    Opaque: lambda value: literal(value.lexical, value.datatype),
    **dict.fromkeys((Moment, Duration), lambda value: literal(value.lexical, XSD + value.type)),
    **dict.fromkeys(_SPELLED, lambda value: value.term),
}
_LEXICAL_FORMS: dict[type, Callable[[Value], str]] = {
    bool: lambda value: "true" if value else "false",
    int: numbers.integer_lexical,
    Decimal: numbers.decimal_lexical,
    Float32: numbers.float32_lexical,
    float: numbers.double_lexical,
    str: str,
    **dict.fromkeys((Tagged, Iri), lambda value: value.text),
    **dict.fromkeys((Opaque, Moment, Duration), lambda value: value.lexical),
    **dict.fromkeys(_SPELLED, lambda value: unescape(value.term[1 : value.term.rindex('"')])),
    Blank: numbers.no_value,
}


def term_of(value: Value) -> str:
    """The term for a value."""
    return _WRITERS[type(value)](value)


def respelled(term: str) -> str:
    """A decimal or floating-point number as the evaluator writes one; any other term as it is."""
    # A store keeps a longer decimal as text, so another spelling would be another term.
    is_decimal = term.endswith("#decimal>") and term.rfind('"') <= 21
    if (is_decimal or term.endswith(("#double>", "#float>"))) and term[0] == '"':
        value = value_of(term)
        return _WRITERS[type(value).__bases__[0]](value) if isinstance(value, Spelled) else term
    return term


def lexical_of(value: Value) -> str:
    """STR: the lexical form of a literal, or the text of an IRI."""
    return _LEXICAL_FORMS[type(value)](value)


def jena_lexical_of(value: Value) -> str:
    """As `lexical_of`, but a blank node has its label."""
    return f"_:{value.label}" if type(value) is Blank else _LEXICAL_FORMS[type(value)](value)


def joinable_text(value: Value) -> str:
    """What Jena puts into a concatenation of any terms: for a boolean, its canonical form."""
    return lexical_of(bool(value)) if type(value) is SpelledBoolean else jena_lexical_of(value)


def datatype_of(value: Value) -> str:
    """The datatype of a literal."""
    if type(value) is str:
        return XSD_STRING
    if type(value) is Tagged:
        return LANG_STRING
    if isinstance(value, Iri | Blank):
        raise ExpressionError
    return value.datatype if type(value) is Opaque else literal_parts(term_of(value)).datatype


def jena_truth(value: Value) -> bool:
    """The effective boolean value, which in Jena an ill-formed literal does not have."""
    if value is True or value is False:
        return value
    if isinstance(value, (str, *BOOLEANS)):
        return bool(value)
    if type(value) in RANKS:
        return bool(value and value == value)
    if type(value) is Tagged:
        return bool(value.text)
    raise ExpressionError


def truth(value: Value) -> bool:
    """The effective boolean value. That of an ill-formed number or boolean is false."""
    if value is True or value is False:
        return value
    if type(value) is Opaque and value.datatype in _FALSE_IF_ILL_FORMED:
        return False
    return jena_truth(value)


_FALSE_IF_ILL_FORMED = frozenset(
    XSD + name for name in ("boolean", "decimal", "float", "double", *numbers.INTEGER_RANGES)
)
