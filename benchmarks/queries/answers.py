"""Whether an answer is the one that the single store gives."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from math import isclose
from typing import TypeAlias
from urllib.parse import unquote

import msgspec
import pyoxigraph as ox

from federator.terms import BLANK_PREFIX, XSD

_NUMBERS = {XSD + name for name in ("integer", "int", "long", "decimal", "double")}
_FLOAT = XSD + "float"
_FINAL_SLICE = re.compile(r"(\s*\b(LIMIT|OFFSET)\s+\d+)+\s*$", re.I)

Rows: TypeAlias = Counter[int]  # a multiset of row hashes


class _Term(msgspec.Struct, frozen=True, gc=False):
    type: str
    value: str
    datatype: str = XSD + "string"
    language: str = msgspec.field(name="xml:lang", default="")


class _Results(msgspec.Struct):
    bindings: list[dict[str, _Term]]


class _Answer(msgspec.Struct):
    results: _Results | None = None
    boolean: bool | None = None


class Checker:
    """Rows are compared as multisets; blank node labels and the spelling of numbers are not."""

    def __init__(self, reference: Callable[[str], bytes]) -> None:
        self._reference = reference
        self._expected: dict[str, Rows] = {}
        self._floats: dict[str, list[float]] = {}
        self._right_lengths: set[tuple[str, str, int]] = set()

    def expect(self, query: str, body: bytes | None = None) -> Rows:
        if query not in self._expected:
            body = body or self._reference(query)
            self._expected[query], self._floats[query] = _rows(body), _floats(body)
        return self._expected[query]

    def fault(self, contender: str, query: str, body: bytes) -> str | None:
        """A repeat passes if it is as long as an answer of that contender that was compared."""
        if (contender, query, len(body)) in self._right_lengths:
            return None
        try:
            rows = _rows(body)
        except (msgspec.DecodeError, SyntaxError) as error:
            return f"unreadable answer: {error}"
        expected = self.expect(query)
        if rows.total() != expected.total():
            return f"{rows.total()} rows instead of {expected.total()}"
        if rows != expected and _FINAL_SLICE.search(query):
            expected = self.expect(_FINAL_SLICE.sub("", query))
        if not rows <= expected or not _floats_agree(self._floats[query], _floats(body)):
            return "other rows than the single store's"
        self._right_lengths.add((contender, query, len(body)))
        return None


def _floats(body: bytes) -> list[float]:
    """A sum of xsd:float values depends on their order, so those are compared apart, roughly."""
    is_table = body.lstrip()[:1] == b"{" and _FLOAT.encode() in body
    results = msgspec.json.decode(body, type=_Answer).results if is_table else None
    terms = [term for row in results.bindings for term in row.values()] if results else []
    return sorted(float(term.value) for term in terms if term.datatype == _FLOAT)


def _floats_agree(expected: list[float], found: list[float]) -> bool:
    return len(expected) == len(found) and all(map(partial(isclose, rel_tol=1e-4), expected, found))


def _rows(body: bytes) -> Rows:
    if body.lstrip()[:1] != b"{":
        triples = ox.parse(body, ox.RdfFormat.N_TRIPLES, lenient=True)
        return Counter({hash(tuple(map(_node_key, each.triple))) for each in triples})
    answer = msgspec.json.decode(body, type=_Answer)
    if answer.boolean is not None or not answer.results:
        return Counter([hash(("boolean", answer.boolean))])
    key = cache(_key)
    return Counter(
        hash(frozenset([(name, key(term)) for name, term in row.items()]))
        for row in answer.results.bindings
    )


def _node_key(node: object) -> tuple[str, str]:
    if isinstance(node, ox.Literal):
        return _key(_Term("literal", node.value, node.datatype.value, node.language or ""))
    return _key(_Term("uri", node.value) if isinstance(node, ox.NamedNode) else _Term("bnode", ""))


def _key(term: _Term) -> tuple[str, str]:
    if term.type == "bnode" or term.value.startswith(BLANK_PREFIX):
        return "blank", ""
    if term.type == "uri":
        return "iri", unquote(term.value)
    if term.datatype == _FLOAT:
        return _FLOAT, ""
    if term.datatype in _NUMBERS:
        try:
            return term.datatype, f"{float(term.value):.12g}"
        except ValueError:
            pass
    return term.language.lower() or term.datatype, term.value
