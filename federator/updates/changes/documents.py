"""RDF documents, from LOAD or the Graph Store Protocol, as quads in stored form."""

import gzip
import io
import secrets
import zlib
from pathlib import PurePosixPath
from typing import Final, Literal, TypeAlias

import pyoxigraph as ox

from federator import rdf_thrift
from federator.errors import InputError, LimitExceeded
from federator.sparql.update_algebra import Quad
from federator.terms import XSD_STRING, blank, literal, repair_iri

Syntax: TypeAlias = ox.RdfFormat | Literal["RDF Thrift"]
RDF_THRIFT: Final = "RDF Thrift"
ACCEPT = "text/turtle, application/n-triples, application/rdf+xml;q=0.9, */*;q=0.1"
_VAGUE_TYPES = ("", "application/octet-stream", "text/plain", "application/xml", "application/json")
_GZIP = b"\x1f\x8b"


def format_of(media_type: str, file_name: str = "") -> Syntax | None:
    """A document's RDF format, by its media type or, if that is vague, by its file name."""
    media_type = media_type.partition(";")[0].strip().lower()
    extension = PurePosixPath(file_name.removesuffix(".gz")).suffix[1:].replace("owl", "rdf")
    is_named_thrift = media_type in _VAGUE_TYPES and extension in rdf_thrift.EXTENSIONS
    if media_type == rdf_thrift.GRAPH_MEDIA_TYPE or is_named_thrift:
        return RDF_THRIFT
    by_name, by_type = ox.RdfFormat.from_extension(extension), None
    if media_type:
        by_type = ox.RdfFormat.from_media_type(media_type)
    found = (by_name or by_type) if media_type in _VAGUE_TYPES else (by_type or by_name)
    return ox.RdfFormat.TURTLE if found == ox.RdfFormat.N3 else found


def read_document(
    content: bytes, format: Syntax, base: str, graph: str, most_bytes: int
) -> list[Quad]:
    """Parse a document, which may be gzipped, giving it new blank nodes.

    Triples outside any named graph go to `graph`.
    """
    made = _StoredTerms()
    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most_bytes + 1)
        if len(content) > most_bytes:
            raise LimitExceeded(f"the document is larger than {most_bytes:,} bytes")
        if format == RDF_THRIFT:
            quads = rdf_thrift.read_quads(io.BytesIO(content), made)
            return [(s, p, o, name or graph) for s, p, o, name in quads]
        if format == ox.RdfFormat.RDF_XML:
            _check_entities(content, most_bytes)
        content, term = content.removeprefix(b"\xef\xbb\xbf"), made.of_parsed
        return [
            (term(q.subject), term(q.predicate), term(q.object), term(q.graph_name) or graph)
            for q in ox.parse(content, format, base_iri=base, lenient=True)
        ]
    except (SyntaxError, ValueError, OSError, EOFError, zlib.error) as error:
        name = format if format == RDF_THRIFT else format.name
        raise InputError(f"the document is not valid {name}: {error}") from None


class _StoredTerms:
    """One document's terms in stored form. Raises ValueError for one that cannot be stored."""

    def __init__(self) -> None:
        self._scope = "w" + secrets.token_hex(8)
        self._labels: dict[str, str] = {}
        self._iris: dict[str, str] = {}

    def iri(self, written: str) -> str:
        if written not in self._iris:
            self._iris[written] = str(ox.NamedNode(repair_iri(written)))
        return self._iris[written]

    def blank(self, label: str) -> str:
        return self._labels.setdefault(label, blank(f"{self._scope}_{len(self._labels)}"))

    def literal(self, lexical: str, datatype: str | None, language: str | None) -> str:
        if language:
            ox.Literal("", language=language)
        return literal(lexical, self.iri(datatype or XSD_STRING)[1:-1], language or "")

    def of_parsed(self, term: object) -> str:
        if isinstance(term, ox.NamedNode):
            return self.iri(term.value)
        if isinstance(term, ox.BlankNode):
            return self.blank(term.value)
        if isinstance(term, ox.DefaultGraph):
            return ""
        if isinstance(term, ox.Literal) and not term.direction:
            return self.literal(term.value, term.datatype.value, term.language)
        raise ValueError(f"{term} is RDF 1.2, which is not supported")


def _check_entities(content: bytes, most_bytes: int) -> None:
    """The RDF/XML parser expands entities without bound, and takes a cut document for whole."""
    from xml.parsers import expat

    size = 0

    def count(*texts: str) -> None:
        nonlocal size
        size += sum(map(len, texts))
        if size > most_bytes:
            raise LimitExceeded(f"the document expands to more than {most_bytes:,} bytes")

    def declared(name: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        if "&" in (value or ""):
            raise ValueError(f"the entity {name} refers to another")

    parser = expat.ParserCreate()
    parser.CharacterDataHandler = count
    parser.StartElementHandler = lambda _, attributes: count(*attributes.values())
    parser.EntityDeclHandler = declared
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise ValueError(error) from None
