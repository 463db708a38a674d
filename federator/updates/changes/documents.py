"""RDF documents, from LOAD or the Graph Store Protocol, as quads in stored form."""

import gzip
import io
import secrets
import zlib
from pathlib import PurePosixPath

import pyoxigraph as ox

from federator.errors import InputError, LimitExceeded
from federator.sparql.update_algebra import Quad
from federator.terms import blank, literal, repair_iri

ACCEPT = "text/turtle, application/n-triples, application/rdf+xml;q=0.9, */*;q=0.1"
_VAGUE_TYPES = ("", "application/octet-stream", "text/plain", "application/xml", "application/json")
_GZIP = b"\x1f\x8b"


def format_of(media_type: str, file_name: str = "") -> ox.RdfFormat | None:
    """A document's RDF format, by its media type or, if that is vague, by its file name."""
    media_type = media_type.partition(";")[0].strip().lower()
    extension = PurePosixPath(file_name.removesuffix(".gz")).suffix[1:].replace("owl", "rdf")
    by_name, by_type = ox.RdfFormat.from_extension(extension), None
    if media_type:
        by_type = ox.RdfFormat.from_media_type(media_type)
    found = (by_name or by_type) if media_type in _VAGUE_TYPES else (by_type or by_name)
    return ox.RdfFormat.TURTLE if found == ox.RdfFormat.N3 else found


def read_document(
    content: bytes, format: ox.RdfFormat, base: str, graph: str, most_bytes: int
) -> list[Quad]:
    """Parse a document, which may be gzipped, giving it new blank nodes.

    Triples outside any named graph go to `graph`.
    """
    scope, labels = "w" + secrets.token_hex(8), dict[str, str]()
    iris: dict[str, str] = {}

    def iri(value: str) -> str:
        if value not in iris:
            iris[value] = repair_iri(value)
            ox.NamedNode(iris[value])
        return iris[value]

    def stored(term: object) -> str:
        if isinstance(term, ox.NamedNode):
            return f"<{iri(term.value)}>"
        if isinstance(term, ox.BlankNode):
            return labels.setdefault(term.value, blank(f"{scope}_{len(labels)}"))
        if isinstance(term, ox.DefaultGraph):
            return graph
        if isinstance(term, ox.Literal) and not term.direction:
            if term.language:
                ox.Literal("", language=term.language)
            return literal(term.value, iri(term.datatype.value), term.language or "")
        raise ValueError(f"{term} is RDF 1.2, which is not supported")

    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most_bytes + 1)
        if len(content) > most_bytes:
            raise LimitExceeded(f"the document is larger than {most_bytes:,} bytes")
        if format == ox.RdfFormat.RDF_XML:
            _check_entities(content, most_bytes)
        content = content.removeprefix(b"\xef\xbb\xbf")
        return [
            (stored(q.subject), stored(q.predicate), stored(q.object), stored(q.graph_name))
            for q in ox.parse(content, format, base_iri=base, lenient=True)
        ]
    except (SyntaxError, ValueError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"the document is not valid {format.name}: {error}") from None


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
