"""Read one data file into a sink, whatever its syntax."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO, Protocol

import pyoxigraph as ox

from federator.errors import InputError
from federator.readers import formats
from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import BadStatement, describe
from federator.readers.lines import parse_line
from federator.readers.parsed import QuadCleaner, syntax_reason
from federator.readers.salvage import salvage
from federator.readers.streams import open_utf8, stream_of
from federator.readers.xml_checks import check_xml, normalised_xml
from loader.sources.chunks import Chunk, chunk_files
from loader.sources.report import Rejects

# Below this, Python parses the lines sooner than the database plans its statements.
BULK_BYTES = 1 << 18


class Sink(Protocol):
    """Takes the statements that are read."""

    folder: Path
    chunk_size: int

    @property
    def statements(self) -> int:
        """How many have been added so far."""

    def add_quads(self, quads: Iterable[Quad]) -> None:
        """Take quads in stored form."""

    def add_plain_lines(self, chunk: Chunk, cleaner: Cleaner) -> Iterable[bytes]:
        """Take the lines that need no repair, and give back the others."""

    def mark(self) -> Callable[[], None]:
        """A function that takes back all that is added from now on."""


class _TurtleAfterAll(Exception):
    """A file that began like N-Triples goes on as Turtle."""


class FileReader:
    """Reads one file into a sink, and passes its broken statements to `rejects`."""

    def __init__(
        self, path: Path, name: str, cleaner: Cleaner, rejects: Rejects, sink: Sink
    ) -> None:
        self._path = path
        self._name = name
        self._cleaner = cleaner
        self._rejects = rejects
        self._sink = sink
        self._rejected_a_line = False

    def read(self, on_read: Callable[[int], None]) -> None:
        """Read the whole file. `on_read` is told the size of each block taken from it."""
        with self._open() as file:
            syntax = formats.detect(file.read(formats.HEAD_SIZE), self._name)
        take_back = self._sink.mark()
        if syntax == ox.RdfFormat.N_QUADS:
            try:
                return self._read_lines(on_read)
            except _TurtleAfterAll:
                take_back()
                syntax = ox.RdfFormat.TRIG
        if syntax == ox.RdfFormat.RDF_XML:
            with self._open() as file:
                check_xml(file, self._name)
        try:
            return self._read_document(syntax, on_read)
        except (SyntaxError, BadStatement) as error:
            if not (syntax == ox.RdfFormat.TRIG and self._rejects.path):
                raise self._explain(error, syntax) from error
        take_back()
        return self._salvage()

    def _open(self, on_read: Callable[[int], None] | None = None) -> BinaryIO:
        return open_utf8(self._path, on_read, self._name)

    def _reject(self, line: int | None, reason: str, content: bytes) -> None:
        self._rejects.add(self._name, line, reason, content)

    def _read_lines(self, on_read: Callable[[int], None]) -> None:
        sink = self._sink
        with self._open(on_read) as file, chunk_files(file, sink.folder, sink.chunk_size) as chunks:
            for chunk in chunks:
                if chunk.size >= BULK_BYTES:
                    rest = sink.add_plain_lines(chunk, self._cleaner)
                else:
                    rest = chunk.path.read_bytes().split(b"\n")
                faults: dict[bytes, str] = {}
                sink.add_quads(self._parse_lines(rest, faults))
                if faults:
                    self._reject_lines(chunk, faults)

    def _parse_lines(self, lines: Iterable[bytes], faults: dict[bytes, str]) -> Iterator[Quad]:
        for line in lines:
            line = line.rstrip(b" \t\n")
            try:
                if quad := parse_line(line, self._cleaner):
                    yield quad
            except BadStatement as bad:
                faults[line] = bad.reason

    def _reject_lines(self, chunk: Chunk, faults: dict[bytes, str]) -> None:
        with chunk.path.open("rb") as file:
            for number, line in enumerate(file, chunk.first_line):
                if reason := faults.get(line.rstrip(b" \t\n")):
                    if not self._rejected_a_line and reason.startswith("expected"):
                        ahead = file.read(formats.HEAD_SIZE)
                        file.seek(-len(ahead), 1)
                        if formats.starts_as_turtle(line + ahead):
                            raise _TurtleAfterAll
                    self._rejected_a_line = True
                    self._reject(number, reason, line)

    @contextmanager
    def _document(
        self, syntax: ox.RdfFormat, on_read: Callable[[int], None] | None = None
    ) -> Iterator[tuple[BinaryIO, QuadCleaner]]:
        with self._open(on_read) as file, closing(QuadCleaner(self._cleaner, syntax)) as quads:
            yield stream_of(normalised_xml(file)) if syntax == ox.RdfFormat.RDF_XML else file, quads

    def _quads(self, file: BinaryIO, syntax: ox.RdfFormat, quads: QuadCleaner) -> Iterator[Quad]:
        can_skip = syntax != ox.RdfFormat.TRIG and self._rejects.path
        try:
            for quad in ox.parse(file, syntax, base_iri=self._cleaner.base, lenient=True):
                try:
                    yield quads.clean(quad)
                except BadStatement as bad:
                    if not can_skip:
                        raise
                    self._reject(None, bad.reason, f"{quad} .".encode())
        except MemoryError as error:
            reason = f"a term is too long for the {syntax.name} parser; N-Triples has no limit"
            raise InputError(describe(self._name, None, reason)) from error

    def _read_document(self, syntax: ox.RdfFormat, on_read: Callable[[int], None]) -> None:
        with self._document(syntax, on_read) as (file, quads):
            self._sink.add_quads(self._quads(file, syntax, quads))
        if syntax == ox.RdfFormat.TRIG and quads.saw_line_break:
            self._check_strings_end()

    def _check_strings_end(self) -> None:
        """The lenient parser reads on past a missing quote, and takes statements for text."""
        with self._open() as file:
            parser = ox.parse(file, ox.RdfFormat.TRIG, base_iri=self._cleaner.base)
            while True:
                try:
                    for _ in parser:
                        pass
                    return
                except SyntaxError as error:
                    if "Line jumps" in error.msg:
                        error.msg = "a string has no closing quote"
                        raise

    def _salvage(self) -> None:
        with self._document(ox.RdfFormat.TRIG) as (file, quads):
            self._sink.add_quads(salvage(file, self._name, quads, self._reject))

    def _explain(self, error: SyntaxError | BadStatement, syntax: ox.RdfFormat) -> InputError:
        if isinstance(error, BadStatement):
            return self._rejects.refusal(self._name, self._line_of_fault(syntax), error.reason)
        line = error.lineno or self._line_of_fault(syntax)
        if syntax == ox.RdfFormat.TRIG:
            return self._rejects.refusal(self._name, line, syntax_reason(error))
        return InputError(describe(self._name, line, syntax_reason(error)))

    def _line_of_fault(self, syntax: ox.RdfFormat) -> int | None:
        """Parse again, a line at a time, to see how far the parser gets."""
        with self._document(syntax) as (file, quads):
            lines = _LineByLine(file)
            try:
                for _ in self._quads(lines, syntax, quads):  # type: ignore[arg-type]
                    pass
            except (SyntaxError, BadStatement):
                return lines.number
        return None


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
