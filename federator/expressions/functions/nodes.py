"""Functions that build terms or take them apart."""

import hashlib
import re
import uuid

from federator.expressions.environment import Environment
from federator.expressions.functions.strings import untagged
from federator.expressions.values.convert import NAME_CHARACTER, NAME_START, term_of, typed
from federator.expressions.values.model import Blank, ExpressionError, Iri, Tagged, Value
from federator.sparql.iris import resolve
from federator.terms import RESERVED_PREFIX, format_language, is_valid_iri, repair_iri

_LANGUAGE = re.compile(r"[a-zA-Z]+(-[a-zA-Z0-9]+)*")
_NO_HOST = re.compile(r"https?:(?!//[^/?#])", re.I)
_NAME_CHARACTERS, _NAME_START = re.compile(f"[{NAME_CHARACTER}]*"), re.compile(f"[{NAME_START}]")


def is_literal(value: Value) -> bool:
    """ISLITERAL."""
    return not isinstance(value, Iri | Blank)


def language(value: Value) -> str:
    """LANG, in the usual case of each subtag."""
    if type(value) is Tagged:
        return format_language(value.language)
    if not is_literal(value):
        raise ExpressionError
    return ""


def with_language(text: Value, tag: Value) -> Tagged:
    """STRLANG."""
    if not _LANGUAGE.fullmatch(untagged(tag)):
        raise ExpressionError
    return Tagged(str(untagged(text)), tag.lower())


def with_datatype(text: Value, datatype: Value) -> Value:
    """STRDT."""
    return typed(untagged(text), iri_text(datatype))


def iri_text(value: Value) -> str:
    """An argument that must be an IRI."""
    if type(value) is not Iri:
        raise ExpressionError
    return value.text


def iri(environment: Environment, *values: Value) -> Iri:
    """IRI. A relative one needs a base: the query's, or a first argument."""
    *given, value = values
    base = iri(environment, *given).text if given else environment.base
    if type(value) is Iri:
        return value
    if type(value) is not str:
        raise ExpressionError
    text = resolve(value, base) if base else value
    if not is_valid_iri(text) or _NO_HOST.match(text):
        raise ExpressionError
    return Iri(repair_iri(text) if text.startswith(RESERVED_PREFIX) else text)


def same_term(environment: Environment, left: Value, right: Value) -> bool:
    """SAMETERM."""
    return environment.term_key(term_of(left)) == environment.term_key(term_of(right))


def new_blank_node(name: Value = "", solution: str = "") -> Blank:
    """BNODE. The same name gives the same node only with the same `solution`."""
    seed = f"{solution or uuid.uuid4()}{untagged(name)}".encode(errors="replace")
    return Blank("n" + hashlib.md5(seed, usedforsecurity=False).hexdigest())


def blank_node_label(value: Value) -> str:
    """afn:bnode."""
    if type(value) is not Blank:
        raise ExpressionError
    return value.label


def split_iri(value: Value) -> tuple[str, str]:
    """afn:namespace and afn:localname: the longest end that is an XML name is the local one."""
    text = iri_text(value)
    tail = _NAME_CHARACTERS.match(text[:0:-1])
    start = len(text) - (tail.end() if tail else 0)
    # Neither an escape nor `mailto:` is left hanging.
    start += 2 if text[start - 1 : start] == "%" else int(text[start - 2 : start - 1] == "%")
    found = _NAME_START.search(text, start + (start == 7 and text.startswith("mailto:")))
    at = found.start() if found else len(text)
    return text[:at], text[at:]
