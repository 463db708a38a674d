"""RDF documents, from LOAD or the Graph Store Protocol, as quads in stored form."""

import io
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from federator.errors import InputError, LimitExceeded
from federator.readers import archives, formats
from federator.readers.cleaning import Cleaner
from federator.readers.documents import Document, DocumentReader
from federator.readers.faults import NOT_UTF8, describe
from federator.readers.formats import Syntax
from federator.readers.streams import blocks_of, open_binary
from federator.readers.xml_parser import expanded_size
from federator.sparql.update_algebra import Quad

ACCEPT = "text/turtle, application/n-triples, application/rdf+xml;q=0.9, */*;q=0.1"
# Types that do not say which syntax a document has.
_TEXT_TYPES = ("text/plain", "text/xml", "application/xml", "application/json")
_TEXT_NAME = re.compile(rf"\.(txt|xml|json){formats.COMPRESSED}", re.I)
_PACKED_TYPE = re.compile(r"application/(x-)?(zip(-compressed)?|g?tar|gzip|bzip2|xz|zstd)")
_UNTYPED = ("", "application/octet-stream", "binary/octet-stream")
_NAME = "the document"


class DocumentFormat(NamedTuple):
    """What a sender says of a document. With no syntax, the content decides."""

    syntax: Syntax | None
    charset: str | None = None

    def holds_quads(self, quads: Iterable[Quad], graph: str) -> bool:
        """Whether Fuseki would count the statements, once read into `graph`, as quads."""
        if self.syntax and not self.syntax.is_binary:
            return self.syntax.has_graphs
        return any(quad[3] != graph for quad in quads)


def format_of(media_type: str, file_name: str = "") -> DocumentFormat | None:
    """A document's format by its media type or its file name, or None if neither allows RDF."""
    media_type, _, parameters = media_type.lower().partition(";")
    media_type = media_type.strip()
    charset = re.search(r"charset\s*=\s*\"?((iso-8859|windows)-\d+|latin-?1)", parameters)
    syntax = formats.syntax_of_media_type(media_type) or formats.syntax_of_name(file_name)
    is_packed = _PACKED_TYPE.fullmatch(media_type) or archives.has_archive_extension(file_name)
    is_text = media_type in _TEXT_TYPES or _TEXT_NAME.search(file_name)
    if syntax or is_packed or is_text or (media_type in _UNTYPED and file_name):
        return DocumentFormat(syntax, charset[1] if charset else None)
    return None


def read_document(
    content: bytes, format: DocumentFormat, base: str, graph: str, most_bytes: int
) -> list[Quad]:
    """Parse a document, which may be compressed or an archive, giving it new blank nodes.

    Triples outside any named graph go to `graph`. `most_bytes` bounds the unpacked size.
    """
    budget = _Budget(most_bytes)
    content = budget.decompressed(content, _NAME)
    if not archives.is_archive(content):
        document = Document(content, _NAME, format.charset)
        return _read(document, format.syntax, base, graph, budget)
    unpacked, budget, quads, has_data = _Budget(most_bytes), _Budget(most_bytes), [], False
    for path, blocks in archives.members(io.BytesIO(content), content, _NAME):
        if archives.is_clutter(path):
            continue
        member = Document(budget.decompressed(unpacked.joined(blocks), path), path)
        if archives.has_archive_extension(path):
            raise InputError(describe(path, None, "an uploaded archive may not hold another"))
        if member.is_data():
            quads += _read(member, None, base, graph, budget)
            has_data = True
    if not has_data:
        raise InputError("the archive holds no RDF files")
    return quads


def _read(
    document: Document, declared: Syntax | None, base: str, graph: str, budget: "_Budget"
) -> list[Quad]:
    syntax = declared or document.syntax()
    if syntax in (Syntax.RDF_XML, Syntax.TRIX):
        with document.open(as_text=True) as file:
            if expanded_size(file, budget.most_bytes) > budget.most_bytes:
                raise LimitExceeded(f"{_NAME} expands to more than {budget.most_bytes:,} bytes")
    if declared in (Syntax.N_TRIPLES, Syntax.N_QUADS):
        base = ""  # these have no relative IRIs
    upload = _Upload(budget if syntax in (Syntax.JELLY, Syntax.HDT) else None)
    cleaner = Cleaner("w" + secrets.token_hex(8), base, upload, strict=False, stored=False)
    refusals = _Refusals(syntax)
    DocumentReader(document, cleaner, refusals, upload).read(syntax=syntax)
    if refusals.ignored_key and not upload.quads:  # plain JSON, which must not empty a graph
        reason = f'it gives no statement, as no @context gives "{refusals.ignored_key}" an IRI'
        raise refusals.refusal(document.name, None, reason, False)
    if not syntax.has_graphs and any(quad[3] for quad in upload.quads):
        raise refusals.refusal(document.name, None, "it has named graphs", False)
    return [(s, p, o, name or graph) for s, p, o, name in upload.quads]


class _Budget:
    """Counts unpacked bytes."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._size = 0

    def spend(self, size: int) -> None:
        self._size += size
        if self._size > self.most_bytes:
            raise LimitExceeded(f"{_NAME} is larger than {self.most_bytes:,} bytes")

    def decompressed(self, content: bytes, name: str) -> bytes:
        with open_binary(content, name=name) as file:
            return self.joined(blocks_of(file))

    def joined(self, blocks: Iterator[bytes]) -> bytes:
        content = bytearray()
        for block in blocks:
            self.spend(len(block))
            content += block
        return bytes(content)


class _Upload:
    """Keeps a document's quads, and lets its IRIs be repaired without a report.

    With a `budget`, the syntax is itself compressed, and the statements' text counts.
    """

    def __init__(self, budget: _Budget | None) -> None:
        self._budget = budget
        self.quads: list[Quad] = []

    def add(self, iri: str, repaired: str) -> None:
        pass

    def add_quads(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            if self._budget:
                self._budget.spend(sum(map(len, quad)))
            self.quads.append(quad)

    def mark(self) -> Callable[[], None]:
        return partial(self.quads.__delitem__, slice(len(self.quads), None))


class _Refusals:
    """An upload is taken whole or not at all."""

    skips = False

    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax
        self.ignored_key = ""

    def add(self, name: str, line: int | None, reason: str, content: bytes) -> None:
        raise self.refusal(name, line, reason, True)

    def refusal(self, name: str, line: int | None, reason: str, skippable: bool) -> InputError:
        reason += ": convert it, or name its charset" * reason.endswith(NOT_UTF8)
        return InputError(describe(f"{name} is not valid {self._syntax.title}", line, reason))

    def ignore_key(self, name: str, key: str) -> None:
        self.ignored_key = key
