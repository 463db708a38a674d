"""Functions on strings. A result keeps the language or datatype of the first argument."""

import hashlib
import re
import unicodedata
from collections.abc import Callable
from typing import Literal
from urllib.parse import quote

from federator.expressions.environment import Environment
from federator.expressions.functions import numeric
from federator.expressions.regexes.matching import java_regex
from federator.expressions.values.convert import datatype_of, joinable_text, lexical_of, typed
from federator.expressions.values.model import (
    FLOAT,
    INTEGER,
    Blank,
    ExpressionError,
    Iri,
    Tagged,
    Value,
)
from federator.expressions.values.numbers import to_double

_CONTROLS_AND_SPACE = "".join(map(chr, range(33)))
_CONTROLS_THAT_JENA_KEEPS = "".join(map(chr, [*range(9), 11, 12, *range(14, 32), 127]))
_SPACES = re.compile(r"\s+", re.ASCII)
_NORMAL_FORMS: tuple[Literal["NFC", "NFD", "NFKC", "NFKD"], ...] = ("NFC", "NFD", "NFKC", "NFKD")


def text_of(value: Value) -> str:
    """The text of a string, tagged or not."""
    if isinstance(value, str):
        return value
    if type(value) is Tagged:
        return value.text
    raise ExpressionError


def untagged(value: Value) -> str:
    """An argument that must be a string with no language."""
    if not isinstance(value, str):
        raise ExpressionError
    return value


def _like(original: Value, text: str) -> Value:
    if type(original) is str:
        return str(text)
    if type(original) is Tagged:
        return Tagged(str(text), original.language)
    return typed(text, datatype_of(original))


def _compatible(left: Value, right: Value) -> tuple[str, str]:
    if type(right) is Tagged and (type(left) is not Tagged or left.language != right.language):
        raise ExpressionError
    return text_of(left), text_of(right)


def test(holds: Callable[[str, str], bool]) -> Callable[[Value, Value], bool]:
    """CONTAINS and its like."""

    def apply(left: Value, right: Value) -> bool:
        if type(left) is str is type(right):
            return holds(left, right)
        return holds(*_compatible(left, right))

    return apply


def before(value: Value, separator: Value) -> Value:
    """STRBEFORE."""
    text, sought = _compatible(value, separator)
    return "" if (at := text.find(sought)) < 0 else _like(value, text[:at])


def after(value: Value, separator: Value) -> Value:
    """STRAFTER."""
    text, sought = _compatible(value, separator)
    return "" if (at := text.find(sought)) < 0 else _like(value, text[at + len(sought) :])


def in_case(change: Callable[[str], str]) -> Callable[[Value], Value]:
    """UCASE or LCASE."""
    return lambda value: (
        change(value) if type(value) is str else _like(value, change(text_of(value)))
    )


def _int32(number: int) -> int:
    return (number + 2**31) % 2**32 - 2**31


def _position(number: Value, if_nan: int) -> int:
    rank = numeric.rank(number)
    if rank == INTEGER:
        return _int32(number)
    if number != number:
        return if_nan
    return _int32(numeric.java_round(to_double(number), 32 if rank == FLOAT else 64))


def substring(value: Value, start: Value, length: Value = None) -> Value:
    """SUBSTR. Positions are 32-bit integers, as in Jena."""
    text = text_of(value)
    first = _position(start, len(text) + 1)
    end = _int32(first + (len(text) if length is None else _position(length, 0)) - 1)
    return _like(value, text[max(_int32(first - 1), 0) : max(end, 0)])


def java_substring(value: Value, start: Value, end: Value = None) -> str:
    """afn:substring, which counts from 0 up to an end that is left out."""
    text, first = text_of(value), numeric.whole_number(start)
    last = len(text) if end is None else numeric.whole_number(end)
    if not 0 <= first <= last <= len(text):
        raise ExpressionError
    return str(text[first:last])


def _joined(environment: Environment, separator: str, texts: list[str]) -> str:
    length = sum(map(len, texts)) + len(separator) * len(texts)
    if length > 4096:
        environment.check_length(length)
        environment.check_time()
    return str(separator.join(texts))


def concat(environment: Environment, *values: Value) -> Value:
    """CONCAT. The result has a language only if all its parts have that one."""
    text = _joined(
        environment, "", [each if type(each) is str else text_of(each) for each in values]
    )
    if values and type(values[0]) is Tagged:
        if all(type(each) is Tagged and each.language == values[0].language for each in values):
            return Tagged(text, values[0].language)
    return text


def join(environment: Environment, separator: Value, *values: Value) -> str:
    """afn:strjoin, which takes the text of any term."""
    return _joined(environment, joinable_text(separator), list(map(joinable_text, values)))


def encode_for_uri(environment: Environment, value: Value) -> str:
    """ENCODE_FOR_URI."""
    return _encoded(environment, value, "")


def jena_encode_for_uri(environment: Environment, value: Value) -> str:
    """ENCODE_FOR_URI, but for control characters other than tab and the line ends."""
    return _encoded(environment, value, _CONTROLS_THAT_JENA_KEEPS)


def _encoded(environment: Environment, value: Value, kept: str) -> str:
    if type(value) not in (str, Tagged):
        raise ExpressionError
    encoded = quote(text_of(value), safe=kept, errors="replace")
    environment.check_length(len(encoded))
    return encoded


def digest(algorithm: str) -> Callable[[Value], str]:
    """MD5 and its like."""

    def apply(value: Value) -> str:
        if type(value) is not str:
            raise ExpressionError
        data = value.encode(errors="replace")
        return hashlib.new(algorithm, data, usedforsecurity=False).hexdigest()

    return apply


def language_matches(tag: Value, language_range: Value) -> bool:
    """LANGMATCHES. As in Jena, `*` also stands for any one subtag."""
    if isinstance(tag, Iri | Blank):
        raise ExpressionError
    text, wanted = lexical_of(tag).lower(), text_of(language_range).lower()
    if wanted == "*":
        return bool(text)
    if text == wanted:
        return True
    have, want = _subtags(text), _subtags(wanted)
    return len(want) <= len(have) and all(w in ("*", h) for h, w in zip(have, want, strict=False))


def _subtags(tag: str) -> list[str]:
    return tag.rstrip("-").split("-") if tag.strip("-") or not tag else []


def matches(environment: Environment, value: Value, pattern: Value, flags: Value = "") -> bool:
    """REGEX."""
    return java_regex(untagged(pattern), untagged(flags)).is_found(text_of(value), environment)


def replace(
    environment: Environment, value: Value, pattern: Value, replacement: Value, flags: Value = ""
) -> Value:
    """REPLACE."""
    compiled = java_regex(text_of(pattern), text_of(flags))
    return _like(value, compiled.replace(text_of(value), text_of(replacement), environment))


def normalize_space(value: Value) -> str:
    """fn:normalize-space."""
    return _SPACES.sub(" ", joinable_text(value).strip(_CONTROLS_AND_SPACE))


def normalize_unicode(environment: Environment, value: Value, form: Value = "NFC") -> str:
    """fn:normalize-unicode."""
    text, name = joinable_text(value), lexical_of(form).upper()
    for known in _NORMAL_FORMS:
        if name == known:
            environment.check_length(len(text := unicodedata.normalize(known, text)))
            return text
    if name:
        raise ExpressionError
    return text
