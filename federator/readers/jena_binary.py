"""Jena's two binary syntaxes. RDF Protobuf has the rows of RDF Thrift, in another wire format."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from federator import rdf_thrift
from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import BadDocument

_VARINT, _DOUBLE, _BYTES = 0, 1, 2
# Which fields of a message are messages themselves. A triple term (6) is refused unread.
_TERM: dict[int, Any] = {1: {}, 2: {}, 3: {4: {}}, 4: {}, 22: {}}
_STATEMENT = dict.fromkeys((1, 2, 3, 4), _TERM)
_ROW = {1: {}, 2: _STATEMENT, 3: _STATEMENT}
_BASE, _IS_SIMPLE = 4, 9
_THRIFT_NUMBERS = {6: 9, 9: 8, 20: 10, 21: 11, 22: 12}  # of a term's fields, where they differ
_LONGEST_ROW = 1 << 30


def read_thrift(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of an RDF Thrift document."""
    return _quads(rdf_thrift.read_rows(file), cleaner)


def read_protobuf(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of an RDF Protobuf document."""
    return _quads(_protobuf_rows(file), cleaner)


def _quads(rows: Iterable[dict[int, Any]], cleaner: Cleaner) -> Iterator[Quad]:
    try:
        yield from rdf_thrift.read_quads(rows, cleaner)
    except ValueError as error:
        raise BadDocument(str(error)) from None


def _protobuf_rows(file: BinaryIO) -> Iterator[dict[int, Any]]:
    while length := file.read(1):
        while length[-1] & 0x80 and len(length) < 5 and (byte := file.read(1)):
            length += byte
        size, _ = rdf_thrift.read_varint(length, 0)
        if size > _LONGEST_ROW or len(content := file.read(size)) < size:
            raise ValueError("the document ends in the middle of it")
        row = _message(content, _ROW)
        if _BASE not in row:
            yield row


def _message(content: bytes, messages: dict[int, Any]) -> dict[int, Any]:
    """The fields, by the numbers that they have in RDF Thrift."""
    fields: dict[int, Any] = {}
    at = 0
    while at < len(content):
        tag, at = rdf_thrift.read_varint(content, at)
        number, kind = divmod(tag, 8)
        value: Any
        if kind == _BYTES:
            size, at = rdf_thrift.read_varint(content, at)
            value, at = content[at : at + size], at + size
            if number in messages:
                value = _message(value, messages[number])
        elif kind == _VARINT:
            value, at = rdf_thrift.read_varint(content, at)
            value = (value >> 1) ^ -(value & 1)
        elif kind == _DOUBLE:
            (value,), at = struct.unpack("<d", content[at : at + 8].ljust(8)), at + 8
        else:
            raise ValueError(f"a field has the unexpected type {kind}")
        if messages is _TERM:
            fields[_THRIFT_NUMBERS.get(number, number)] = value
        elif number != _IS_SIMPLE:
            fields[number] = value
    if at > len(content):
        raise ValueError("a field is longer than its message")
    return _Defaults(fields)


class _Defaults(dict[int, Any]):
    """Protobuf leaves out an empty string."""

    def __missing__(self, number: int) -> bytes:
        return b""
