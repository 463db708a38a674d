"""RDF/JSON, the W3C's note: `{subject: {predicate: [{"type": …, "value": …}]}}`."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import BadDocument, BadStatement, describe_undecodable

_BLOCK = 1 << 18
_SPACE = re.compile(r"\s*")
# Objects become tuples of pairs, because a subject or a predicate may be repeated.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple, strict=False)


def read_quads(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of an RDF/JSON document. One subject's are in memory at a time."""
    text = _JsonText(file)
    try:
        for key, description in text.members():
            subject = cleaner.node(_checked(key))
            for predicate, values in _as(tuple, description, f"the subject {key} has no object"):
                for value in _as(list, values, f"the predicate {predicate} has no array"):
                    yield subject, cleaner.iri(_checked(predicate)), _term(value, cleaner), ""
    except (BadStatement, BadDocument) as fault:
        fault.line = fault.line or text.member_line
        raise


def _term(value: object, cleaner: Cleaner) -> str:
    fields = dict(_as(tuple, value, "a value is not an object"))
    kind, text = fields.get("type"), _checked(fields.get("value"))
    if kind == "uri":
        return cleaner.node(text)
    if kind == "bnode":
        return cleaner.blank(text.removeprefix("_:"))
    if kind != "literal":
        raise BadDocument(f'"type" must be "uri", "bnode" or "literal", not {json.dumps(kind)}')
    datatype, language = (_checked(fields.get(key, "")) for key in ("datatype", "lang"))
    return cleaner.literal(text, datatype or None, language)


def _checked(text: object) -> str:
    try:
        _as(str, text, 'a "value", "lang" or "datatype" is missing or not a string').encode()
    except UnicodeEncodeError:
        raise BadDocument("an escape sequence names no Unicode character") from None
    return str(text)


def _as(kind: type, value: object, fault: str) -> Any:
    if not isinstance(value, kind):
        raise BadDocument(f"not RDF/JSON: {fault}")
    return value


class _JsonText:
    """Reads the members of one large JSON object in turn."""

    def __init__(self, file: BinaryIO) -> None:
        self.member_line = 1
        self._file = file
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        self._text, self._at, self._line = "", 0, 1

    def members(self) -> Iterator[tuple[str, object]]:
        self._take("{")
        end = self._take("}") if self._peek() == "}" else ","
        while end == ",":
            key = self._value()
            self.member_line = self._line
            self._take(":")
            yield key, self._value()
            end = self._take(",}")
        if self._peek():
            raise BadDocument("there is more after the JSON object", self._line)

    def _take(self, allowed: str) -> str:
        found = self._peek()
        if not found or found not in allowed:
            but = f"found {found}" if found else "but the file ends: is it truncated?"
            raise BadDocument(f"expected {' or '.join(allowed)} in the JSON, {but}", self._line)
        self._at += 1
        return found

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._at)
            assert space
            self._advance(space.end())
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        self._peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                line = self._line + self._text.count("\n", self._at, error.pos)
                is_cut = error.msg.startswith("Unterminated") or error.pos > len(self._text) - 16
                if not (is_cut and self._read_more()):
                    raise BadDocument(f"broken JSON: {error.msg}", line) from None
            except (RecursionError, ValueError):
                raise BadDocument("not RDF/JSON: a value is too deep or long", self._line) from None
            else:
                self._advance(end)
                return value

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _read_more(self) -> bool:
        rest = self._text[self._at :]
        block = self._file.read(max(_BLOCK, len(rest)))
        try:
            self._text, self._at = rest + self._decoder.decode(block, not block), 0
        except UnicodeDecodeError as error:
            line = self._line + rest.count("\n") + error.object.count(b"\n", 0, error.start)
            raise BadDocument(describe_undecodable(error), line) from None
        return bool(block)
