"""RDF Thrift, Jena's binary syntax for graphs, datasets and SELECT results.

A document is a run of structs in Thrift's compact protocol, with no header and no end mark. A
struct is its fields and then a zero byte. A field starts with one byte: the step from the previous
field's number in the high half, and its type in the low half. The few structs needed are written
and read here directly, which is faster than the `thrift` package's protocol classes.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, BinaryIO, Protocol

from federator import terms

GRAPH_MEDIA_TYPE = "application/rdf+thrift"
RESULTS_MEDIA_TYPE = "application/sparql-results+thrift"

# Thrift's types.
_TRUE, _FALSE, _I16, _I32, _I64, _DOUBLE, _TEXT, _STRUCT = 1, 2, 4, 5, 6, 7, 8, 12
# The fields of a term, and of a row of a graph.
_IRI, _BLANK, _LITERAL, _PREFIXED, _UNBOUND, _TRIPLE_TERM = 1, 2, 3, 4, 7, 9
_INTEGER_VALUE, _DOUBLE_VALUE, _DECIMAL_VALUE = 10, 11, 12
_PREFIX, _TRIPLE, _QUAD = 1, 2, 3

_DEFAULT_GRAPH = ("urn:x-arq:DefaultGraph", "urn:x-arq:DefaultGraphNode")
_NEXT_STRUCT = b"\x1c"
_BLOCK = 1 << 18
_DEEPEST = 12
_LARGEST_SCALE = 10_000


def write_variables(names: Sequence[str]) -> bytes:
    """The first row of SELECT results. The names have no `?`."""
    return _list_of([b"\x18%b\0" % _text(name) for name in names])


def write_solutions(rows: Iterable[Sequence[str]]) -> bytes:
    """Further rows of SELECT results, from terms in stored form."""
    return b"".join([_list_of([_term(term) for term in row]) for row in rows])


def write_statements(statements: Iterable[Sequence[str]]) -> bytes:
    """Rows of a graph or dataset, from triples or quads in stored form."""
    rows = []
    for statement in statements:
        fields = [_NEXT_STRUCT + _term(term) for term in statement if term]
        rows.append(_union(_TRIPLE if len(fields) == 3 else _QUAD, b"".join(fields)))
    return b"".join(rows)


def _term(term: str) -> bytes:
    if not term:
        return _union(_UNBOUND, b"")
    if terms.is_blank(term):
        return _union(_BLANK, b"\x18" + _text(terms.blank_label(term)))
    if term[0] == "<":
        return _union(_IRI, b"\x18" + _text(term[1:-1]))
    lexical, datatype, language = terms.literal_parts(term)
    fields = b"\x18" + _text(lexical)
    if language:
        fields += b"\x18" + _text(terms.format_language(language))
    elif datatype != terms.XSD_STRING:
        fields += b"\x28" + _text(datatype)
    return _union(_LITERAL, fields)


def _union(number: int, fields: bytes) -> bytes:
    """A struct whose one field is a struct with these fields."""
    return b"%c%b\0\0" % (number << 4 | _STRUCT, fields)


def _list_of(structs: list[bytes]) -> bytes:
    """A struct whose one field is a list of structs."""
    size = len(structs)
    header = b"%c" % (size << 4 | _STRUCT) if size < 15 else b"\xfc" + _varint(size)
    return b"\x19%b%b\0" % (header, b"".join(structs))


def _text(text: str) -> bytes:
    content = text.encode()
    return _varint(len(content)) + content


def _varint(number: int) -> bytes:
    if number < 0x80:
        return b"%c" % number
    return b"%c" % (number & 0x7F | 0x80) + _varint(number >> 7)


class Terms(Protocol):
    """Makes the caller's terms out of a document's."""

    def iri(self, written: str, /) -> str:
        """The term for an IRI, which may be invalid."""

    def blank(self, label: str, /) -> str:
        """The term for a blank node."""

    def literal(self, lexical: str, datatype: str | None, language: str | None, /) -> str:
        """The term for a literal, which has at most one of a datatype and a language."""


def read_quads(rows: Iterable[dict[int, Any]], made: Terms) -> Iterator[tuple[str, str, str, str]]:
    """The statements in the rows of a graph or dataset, with "" for the default graph.

    Raises ValueError, with the number of the row, if the document is damaged or cut within a row.
    """
    reader, number = _RowReader(made), 1
    try:
        for row in rows:
            if quad := reader.read(row):
                yield quad
            number += 1
    except (LookupError, TypeError, AttributeError, ArithmeticError):
        raise ValueError(f"row {number} is not a triple, a quad or a prefix") from None
    except ValueError as error:
        raise ValueError(f"row {number}: {error}") from None


class _RowReader:
    def __init__(self, made: Terms) -> None:
        self._made = made
        self._prefixes: dict[str, str] = {}

    def read(self, row: dict[int, Any]) -> tuple[str, str, str, str] | None:
        if _PREFIX in row:
            self._prefixes[row[_PREFIX][1].decode()] = row[_PREFIX][2].decode()
            return None
        fields = row.get(_TRIPLE) or row[_QUAD]
        graph = fields.get(4)
        is_named = graph and self._iri_in(graph) not in _DEFAULT_GRAPH
        if (predicate := self._iri_in(fields[2])) is None:
            raise ValueError("a predicate must be an IRI")
        return (
            self._node(fields[1]),
            self._made.iri(predicate),
            self._object(fields[3]),
            self._node(graph) if is_named else "",
        )

    def _iri_in(self, term: dict[int, Any]) -> str | None:
        if _IRI in term:
            return str(term[_IRI][1].decode())
        return self._expanded(term[_PREFIXED]) if _PREFIXED in term else None

    def _expanded(self, name: dict[int, bytes]) -> str:
        if (prefix := name[1].decode()) not in self._prefixes:
            raise ValueError(f"the prefix {prefix}: is not declared")
        return self._prefixes[prefix] + name[2].decode()

    def _node(self, term: dict[int, Any]) -> str:
        if (iri := self._iri_in(term)) is not None:
            return self._made.iri(iri)
        if _TRIPLE_TERM in term:
            raise ValueError("RDF 1.2 triple terms are not supported")
        if _BLANK not in term:
            raise ValueError("a term is not an IRI, a blank node or, as an object, a literal")
        return self._made.blank(term[_BLANK][1].decode())

    def _object(self, term: dict[int, Any]) -> str:
        if _LITERAL in term:
            return self._literal(term[_LITERAL])
        if _INTEGER_VALUE in term:
            lexical, datatype = str(int(term[_INTEGER_VALUE])), "integer"
        elif _DOUBLE_VALUE in term:
            lexical = repr(float(term[_DOUBLE_VALUE])).replace("inf", "INF").replace("nan", "NaN")
            datatype = "double"
        elif _DECIMAL_VALUE in term:
            digits, scale = (term[_DECIMAL_VALUE].get(number, 0) for number in (1, 2))
            if abs(scale) > _LARGEST_SCALE:
                raise ValueError(f"a decimal has a scale beyond {_LARGEST_SCALE:,}")
            lexical, datatype = f"{Decimal(digits).scaleb(-scale):f}", "decimal"
        else:
            return self._node(term)
        return self._made.literal(lexical, terms.XSD + datatype, None)

    def _literal(self, fields: dict[int, Any]) -> str:
        if fields.keys() - {1, 2, 3, 4}:
            raise ValueError("RDF 1.2 directional literals are not supported")
        if language := fields.get(2):
            return self._made.literal(fields[1].decode(), None, language.decode())
        datatype = self._expanded(fields[4]) if 4 in fields else fields.get(3, b"").decode()
        return self._made.literal(fields[1].decode(), datatype or None, None)


def read_rows(file: BinaryIO) -> Iterator[dict[int, Any]]:
    """A document's structs, as their fields by number."""
    content = b""
    while block := file.read(max(_BLOCK, len(content))):
        content, at = content + block, 0
        try:
            while True:
                fields, at = _struct(content, at, _DEEPEST)
                yield fields
        except IndexError:
            content = content[at:]
    if content:
        raise ValueError("the document ends in the middle of it")


def _struct(content: bytes, at: int, depth: int) -> tuple[dict[int, Any], int]:
    """The fields by number, and where the struct ends. IndexError if that is past the content."""
    if not depth:
        raise ValueError("it is nested too deeply")
    fields: dict[int, Any] = {}
    number = 0
    while header := content[at]:
        kind, at = header & 15, at + 1
        if header >> 4:
            number += header >> 4
        else:
            number, at = _signed(content, at)
        if kind == _STRUCT:
            fields[number], at = _struct(content, at, depth - 1)
        elif kind == _TEXT:
            size, at = read_varint(content, at)
            fields[number], at = content[at : at + size], at + size
        elif kind in (_I16, _I32, _I64):
            fields[number], at = _signed(content, at)
        elif kind == _DOUBLE:
            (fields[number],) = struct.unpack("<d", content[at : at + 8].ljust(8))
            at += 8
        elif kind in (_TRUE, _FALSE):
            fields[number] = kind == _TRUE
        else:
            raise ValueError(f"a field has the unexpected type {kind}")
    return fields, at + 1


def read_varint(content: bytes, at: int) -> tuple[int, int]:
    """The unsigned number that starts at `at`, and where it ends."""
    number = 0
    for shift in range(0, 70, 7):
        byte, at = content[at], at + 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number, at
    raise ValueError("a number is too long")


def _signed(content: bytes, at: int) -> tuple[int, int]:
    number, at = read_varint(content, at)
    return (number >> 1) ^ -(number & 1), at
