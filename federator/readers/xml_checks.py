"""What the RDF/XML parser leaves to us: it takes a cut file for a whole one, and keeps CRLF."""

import re
from collections.abc import Iterator
from typing import BinaryIO
from xml.parsers import expat

from federator.errors import InputError
from federator.readers.faults import describe
from federator.readers.streams import lf_blocks

_LONGEST_ENTITY = 1 << 16
_REFERENCE = re.compile(r"&([^&;]+);")
_SINGLE_QUOTED_ENTITY = re.compile(rb"""(<!ENTITY\s+\S+\s+)'([^'"]*)'""")


def check_xml(file: BinaryIO, name: str) -> None:
    """Refuse XML that is not well-formed, names other files, or has entities that explode."""
    parser = expat.ParserCreate()
    lengths: dict[str, int] = {}

    def refuse(reason: str) -> InputError:
        return InputError(describe(name, parser.CurrentLineNumber, reason))

    def declare(entity: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None:
            raise refuse(f"the entity {entity} is external, and those are never read")
        lengths[entity] = len(value) + sum(lengths.get(n, 0) for n in _REFERENCE.findall(value))
        if lengths[entity] > _LONGEST_ENTITY:
            raise refuse(f"the entity {entity} expands to more than {_LONGEST_ENTITY} characters")

    def check_root(tag: str, attributes: dict[str, str]) -> None:
        parser.StartElementHandler = None
        if tag == "Ontology" and "ontologyIRI" in attributes:
            raise refuse("this is OWL/XML, not RDF/XML: save the ontology as RDF/XML or Turtle")
        if tag.lower() in ("trix", "sparql"):
            raise refuse(f"the root element <{tag}> is not RDF/XML")

    parser.EntityDeclHandler = declare
    parser.StartElementHandler = check_root
    try:
        for block in lf_blocks(file):
            parser.Parse(block)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        reason = f"broken XML: {expat.ErrorString(error.code)}"
        if error.code == expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS]:
            reason = "the XML ends before its root element does: is the file truncated?"
        elif error.code == expat.errors.codes[expat.errors.XML_ERROR_INVALID_TOKEN]:
            reason += (
                f" at column {error.offset + 1}; a file not in UTF-8 must declare its encoding"
            )
        raise InputError(describe(name, error.lineno, reason)) from error


def normalised_xml(file: BinaryIO) -> Iterator[bytes]:
    """The document with LF line ends and double-quoted entity values, as the parser needs."""
    blocks = lf_blocks(file)
    prologue, end, rest = next(blocks, b"").partition(b"]>")
    if end and b"<![CDATA[" not in prologue:
        prologue = _SINGLE_QUOTED_ENTITY.sub(rb'\1"\2"', prologue)
    yield prologue + end + rest
    yield from blocks
