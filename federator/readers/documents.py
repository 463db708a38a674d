"""Read one document into a sink, whatever its syntax."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import BinaryIO, NamedTuple, Protocol

import pyoxigraph as ox

from federator.errors import InputError
from federator.readers import formats, hdt, jelly, jena_binary, rdf_json, rdf_xml, trix
from federator.readers.cleaning import Cleaner, Quad, is_absolute
from federator.readers.faults import BadDocument, BadStatement
from federator.readers.formats import Syntax
from federator.readers.lines import parse_lines
from federator.readers.parsed import QuadCleaner, syntax_reason
from federator.readers.salvage import salvage
from federator.readers.skipping import SkippingCleaner
from federator.readers.streams import PathLike, lf_blocks, open_binary, open_utf8, stream_of
from federator.readers.turtle import standard_lines

_PARSERS: dict[Syntax, Callable[[BinaryIO, Cleaner], Iterator[Quad]]] = {
    Syntax.RDF_XML: rdf_xml.read_quads,
    Syntax.TRIX: trix.read_quads,
    Syntax.RDF_JSON: rdf_json.read_quads,
    Syntax.THRIFT: jena_binary.read_thrift,
    Syntax.PROTOBUF: jena_binary.read_protobuf,
    Syntax.JELLY: jelly.read_quads,
    Syntax.HDT: hdt.read_quads,
}
_OXIGRAPH_FORMATS = {
    Syntax.TURTLE: ox.RdfFormat.TURTLE,
    Syntax.TRIG: ox.RdfFormat.TRIG,
    Syntax.JSON_LD: ox.RdfFormat.JSON_LD,
}


class Document(NamedTuple):
    """A file or its bytes, which can be read more than once."""

    source: PathLike | bytes
    name: str  # for messages
    encoding: str | None = None  # of text that shows none and is not UTF-8

    def open(self, as_text: bool, on_read: Callable[[int], None] | None = None) -> BinaryIO:
        """The decompressed content, converted to UTF-8 if `as_text`."""
        if as_text:
            return open_utf8(self.source, on_read, self.name, self.encoding)
        return open_binary(self.source, on_read, self.name)

    def head(self, as_text: bool = False) -> bytes:
        """Enough of the content to tell what it is."""
        with self.open(as_text) as file:
            return file.read(formats.HEAD_SIZE)

    def syntax(self) -> Syntax:
        """What the content shows. Raises InputError if that is something other than RDF."""
        head = self.head()
        if syntax := formats.binary_syntax(head):
            return syntax
        if description := formats.foreign_format(head):
            raise InputError(f"{self.name} is not RDF that can be read: it is {description}")
        return formats.detect(self.head(as_text=True), self.name)

    def is_data(self) -> bool:
        """Whether a file that was found among others is meant as RDF, by name or by content."""
        if formats.syntax_of_name(self.name):
            return True
        try:
            return bool(formats.binary_syntax(self.head())) or formats.looks_like_rdf(
                self.head(as_text=True), self.name
            )
        except InputError:
            return False


class QuadSink(Protocol):
    """Takes the statements that are read."""

    def add_quads(self, quads: Iterable[Quad]) -> None:
        """Take quads in stored form."""

    def mark(self) -> Callable[[], None]:
        """A function that takes back all that is added from now on."""


class FaultLog(Protocol):
    """Decides what becomes of a document's faults."""

    @property
    def skips(self) -> bool:
        """Whether reading goes on past a broken statement."""

    def add(self, name: str, line: int | None, reason: str, content: bytes) -> None:
        """Note a broken statement if `skips`, and else raise its refusal."""

    def refusal(self, name: str, line: int | None, reason: str, skippable: bool) -> InputError:
        """The error for a fault. `skippable` if it spoils one statement only."""

    def ignore_key(self, name: str, key: str) -> None:
        """Note that a JSON-LD key gives no statements, or raise InputError."""


class TurtleAfterAll(Exception):
    """A document that began like N-Triples goes on as Turtle."""


class DocumentReader:
    """Reads one document into a sink, and passes what is wrong with it to `faults`."""

    def __init__(
        self, document: Document, cleaner: Cleaner, faults: FaultLog, sink: QuadSink
    ) -> None:
        self._document = document
        self._cleaner = cleaner
        self._faults = faults
        self._sink = sink
        self._may_be_turtle = True

    def read(
        self, on_read: Callable[[int], None] | None = None, syntax: Syntax | None = None
    ) -> None:
        """Read it all, as `syntax` or else as it looks. `on_read` is told each block's size."""
        syntax = syntax or self._document.syntax()
        name = self._document.name
        try:
            self._read(syntax, on_read)
        except BadStatement as bad:
            raise self._faults.refusal(name, bad.line, bad.reason, not self._faults.skips) from bad
        except BadDocument as bad:
            raise self._faults.refusal(name, bad.line, bad.reason, False) from bad
        except MemoryError as error:
            reason = f"a term is too long for the {syntax.title} parser; N-Triples has no limit"
            raise self._faults.refusal(name, None, reason, False) from error

    def _read(self, syntax: Syntax, on_read: Callable[[int], None] | None) -> None:
        take_back = self._sink.mark()
        with self._document.open(not syntax.is_binary, on_read) as file:
            if parser := _PARSERS.get(syntax):
                if not self._faults.skips:
                    return self._sink.add_quads(parser(file, self._cleaner))
                skipping = SkippingCleaner(self._cleaner)
                return self._sink.add_quads(skipping.kept(parser(file, skipping), self._reject))
            if syntax == Syntax.JSON_LD:
                return self._read_json_ld(file, take_back)
            if syntax in (Syntax.TURTLE, Syntax.TRIG):
                return self._read_turtle(file, syntax, take_back)
            try:
                return self._read_lines(file)
            except TurtleAfterAll:
                take_back()
        return self._read(Syntax.TURTLE if syntax == Syntax.N_TRIPLES else Syntax.TRIG, on_read)

    def _reject(self, line: int | None, reason: str, content: bytes) -> None:
        self._faults.add(self._document.name, line, reason, content)

    def _read_lines(self, file: BinaryIO) -> None:
        content = b"".join(lf_blocks(file))
        faults: dict[bytes, str] = {}
        self._sink.add_quads(parse_lines(io.BytesIO(content), self._cleaner, faults))
        if faults:
            self._reject_lines(io.BytesIO(content), 1, faults)

    def _reject_lines(self, file: BinaryIO, first_line: int, faults: dict[bytes, str]) -> None:
        """Find the faults' lines in a file that can seek."""
        for number, line in enumerate(file, first_line):
            if reason := faults.get(line.rstrip(b" \t\n")):
                if self._may_be_turtle and reason.startswith("expected"):
                    ahead = file.read(formats.HEAD_SIZE)
                    file.seek(-len(ahead), 1)
                    if formats.starts_as_turtle(line + ahead, self._document.name):
                        raise TurtleAfterAll
                self._may_be_turtle = False
                self._reject(number, reason, line)

    def _parse(self, file: BinaryIO, syntax: Syntax, lenient: bool = True) -> Iterator[ox.Quad]:
        format = _OXIGRAPH_FORMATS[syntax]
        return ox.parse(file, format, base_iri=self._cleaner.base or None, lenient=lenient)

    def _read_turtle(self, file: BinaryIO, syntax: Syntax, take_back: Callable[[], None]) -> None:
        try:
            if not self._add_turtle(file, syntax).saw_blank_node_iri:
                return None
        except (SyntaxError, BadStatement):
            pass
        take_back()
        with self._standard_turtle() as file:
            if self._faults.skips:
                with closing(QuadCleaner(self._cleaner)) as quads:
                    return self._sink.add_quads(salvage(file, quads, self._reject))
            try:
                self._add_turtle(file, syntax, is_standardised=True)
            except SyntaxError as error:
                bad = BadStatement(syntax_reason(error))
                bad.line = error.lineno
                raise bad from error
            except BadStatement as bad:
                with self._standard_turtle() as again:
                    bad.line = self._line_of_fault(again, syntax)
                raise

    def _add_turtle(
        self, file: BinaryIO, syntax: Syntax, is_standardised: bool = False
    ) -> QuadCleaner:
        with closing(QuadCleaner(self._cleaner)) as quads:
            self._sink.add_quads(quads.cleaned(self._parse(file, syntax)))
        if quads.saw_line_break:
            with self._standard_turtle() if is_standardised else self._document.open(True) as again:
                _check_strings_end(self._parse(again, syntax, lenient=False))
        return quads

    @contextmanager
    def _standard_turtle(self) -> Iterator[BinaryIO]:
        with self._document.open(as_text=True) as file:
            lines = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
            yield stream_of(line.encode(errors="surrogateescape") for line in standard_lines(lines))

    def _read_json_ld(self, file: BinaryIO, take_back: Callable[[], None]) -> None:
        unmapped: dict[str, bool] = {}  # whether the key has nodes beneath it

        def mapped(quads: Iterable[ox.Quad]) -> Iterator[ox.Quad]:
            for quad in quads:
                if is_absolute(key := quad.predicate.value):
                    yield quad
                else:
                    unmapped[key] = unmapped.get(key) or not isinstance(quad.object, ox.Literal)

        self._add_json_ld(mapped(self._parse(file, Syntax.JSON_LD)))
        for key in unmapped:
            self._faults.ignore_key(self._document.name, key)
        if any(unmapped.values()):
            take_back()  # the lenient parser also keeps the nodes beneath such a key
            with self._document.open(as_text=True) as again:
                self._add_json_ld(self._parse(again, Syntax.JSON_LD, lenient=False))

    def _add_json_ld(self, parsed: Iterator[ox.Quad]) -> None:
        def kept(quads: QuadCleaner) -> Iterator[Quad]:
            while True:
                try:
                    yield from quads.cleaned(parsed)
                    return
                except BadStatement as bad:
                    if not self._faults.skips:
                        with self._document.open(as_text=True) as again:
                            bad.line = self._line_of_fault(again, Syntax.JSON_LD)
                        raise
                    self._reject(None, bad.reason, f"{quads.refused} .".encode())

        try:
            with closing(QuadCleaner(self._cleaner)) as quads:
                self._sink.add_quads(kept(quads))
        except SyntaxError as error:
            raise BadDocument(syntax_reason(error), error.lineno) from error

    def _line_of_fault(self, file: BinaryIO, syntax: Syntax) -> int | None:
        """Parse again, a line at a time, to see how far the parser gets."""
        lines = _LineByLine(file)
        with closing(QuadCleaner(self._cleaner)) as quads:
            try:
                for _ in quads.cleaned(self._parse(lines, syntax)):  # type: ignore[arg-type]
                    pass
            except (SyntaxError, BadStatement):
                return lines.number
        return None


def _check_strings_end(strict_parser: Iterator[ox.Quad]) -> None:
    """The lenient parser reads on past a missing quote, and takes statements for text."""
    while True:
        try:
            for _ in strict_parser:
                pass
            return
        except SyntaxError as error:
            if "Line jumps" in error.msg:
                error.msg = "a string has no closing quote"
                raise


class _LineByLine:
    def __init__(self, file: BinaryIO) -> None:
        self.number = 0
        self._file = file
        self._at_start = True

    def read(self, size: int) -> bytes:
        content = self._file.readline(size)
        self.number += bool(content) and self._at_start
        self._at_start = content.endswith(b"\n")
        return content
