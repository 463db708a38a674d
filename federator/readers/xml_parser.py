"""The XML parser under RDF/XML and TriX: it reads no other file, and bounds its entities."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO
from xml.parsers import expat

from federator.readers.cleaning import Quad
from federator.readers.faults import NOT_UTF8, BadDocument, BadStatement

SEPARATOR = "\x01"  # between a name's namespace, local name and prefix; XML cannot hold it
XML = "http://www.w3.org/XML/1998/namespace"
XML_LANG = SEPARATOR.join((XML, "lang", "xml"))

_BLOCK = 1 << 16
_LARGEST_BLOCK = 1 << 26
_LONGEST_ENTITY = 1 << 16
_REFERENCE = re.compile(r"&([^&;#\s]+);")
_PREDEFINED = ("lt", "gt", "amp", "apos", "quot")


def split_name(name: str) -> tuple[str, str, str]:
    """The namespace, the local name and the name as written, of a name as the parser gives it."""
    parts = name.split(SEPARATOR)
    if len(parts) == 3:
        return parts[0], parts[1], f"{parts[2]}:{parts[1]}"
    return (parts[0] if len(parts) == 2 else ""), parts[-1], parts[-1]


def expanded_size(file: BinaryIO, most: int) -> int:
    """The characters in a document's text and attributes, counted no further than past `most`."""
    reader, size = XmlReader(), 0

    def count(*texts: str) -> None:
        nonlocal size
        if (size := size + sum(map(len, texts))) > most:
            raise BadDocument("too large")

    reader.parser.CharacterDataHandler = count
    reader.parser.StartElementHandler = lambda _, attributes: count(*attributes.values())
    with suppress(BadDocument):  # reading it will tell
        list(reader.read(file))
    return size


class XmlReader:
    """A base for readers, which set the handlers of `parser` and add to `quads`."""

    def __init__(self) -> None:
        self.parser = parser = expat.ParserCreate("UTF-8", SEPARATOR)
        self.quads: list[Quad] = []
        self._entity_lengths: dict[str, int] = {}
        self._has_unread_dtd = False
        parser.namespace_prefixes = True
        parser.buffer_text = True
        parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_ALWAYS)
        parser.EntityDeclHandler = self._declare_entity
        parser.ExternalEntityRefHandler = self._refer_to_file
        parser.SkippedEntityHandler = self._skip_entity

    def read(self, file: BinaryIO) -> Iterator[Quad]:
        """The document's statements."""
        size = _BLOCK
        block = file.read(size)
        if block.lstrip().startswith(b"<?xml"):
            block = block.lstrip()
        while block:
            before = self.parser.CurrentByteIndex
            self._feed(block)
            yield from self.quads
            self.quads.clear()
            # The parser scans an unfinished tag anew with every block.
            is_stuck = self.parser.CurrentByteIndex == before
            size = min(2 * size, _LARGEST_BLOCK) if is_stuck else _BLOCK
            block = file.read(size)
        self._feed(b"")
        yield from self.quads

    def _feed(self, block: bytes) -> None:
        first_line = self.parser.CurrentLineNumber
        try:
            self.parser.Parse(block, not block)
        except (BadStatement, BadDocument) as fault:
            fault.line = fault.line or self.parser.CurrentLineNumber
            raise
        except expat.ExpatError as error:
            raise BadDocument(_reason(error, block), error.lineno) from error
        if self._has_unread_dtd:  # the parser then drops an unknown entity from an attribute
            text = block.decode(errors="replace")
            for value in re.finditer(r"""=\s*("[^"<]*"|'[^'<]*')""", text):
                for name in _REFERENCE.findall(value[1]):
                    if name not in self._entity_lengths and name not in _PREDEFINED:
                        line = first_line + text.count("\n", 0, value.start())
                        raise BadDocument(_undeclared(name), line)

    def _declare_entity(self, name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        lengths = self._entity_lengths
        value = value or ""
        lengths[name] = len(value) + sum(lengths.get(n, 0) for n in _REFERENCE.findall(value))
        if lengths[name] > _LONGEST_ENTITY:
            raise BadDocument(
                f"the entity {name} expands to more than {_LONGEST_ENTITY} characters"
            )

    def _refer_to_file(
        self, context: str | None, _: str | None, file: str | None, *__: object
    ) -> int:
        if context is not None:
            raise BadDocument(f"the entity in {file} is external, and those are never read")
        self._has_unread_dtd = True
        return 1

    def _skip_entity(self, name: str, is_parameter: bool) -> None:
        raise BadDocument(_undeclared(name))


def _undeclared(entity: str) -> str:
    return f"the entity {entity} is not declared in the file, and an external DTD is never read"


def _reason(error: expat.ExpatError, block: bytes) -> str:
    message = expat.ErrorString(error.code)
    if not block:
        return "the XML ends before its root element does: is the file truncated?"
    if message == expat.errors.XML_ERROR_INVALID_TOKEN:
        try:
            block.lstrip(bytes(range(0x80, 0xC0))).decode()
        except UnicodeDecodeError as undecodable:
            if undecodable.reason != "unexpected end of data":
                return f"the text {NOT_UTF8}"
    return f"broken XML at column {error.offset + 1}: {message}"
