"""Read one data file into the database, which takes N-Triples and N-Quads in bulk."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, Protocol

from federator.readers.cleaning import Cleaner
from federator.readers.documents import Document, DocumentReader, FaultLog, QuadSink
from federator.readers.lines import parse_lines
from loader.sources.chunks import Chunk, chunk_files

# Below this, Python parses the lines sooner than the database plans its statements.
BULK_BYTES = 1 << 18


class Sink(QuadSink, Protocol):
    """Takes the statements that are read, one by one or by the chunk."""

    folder: Path
    chunk_size: int

    @property
    def statements(self) -> int:
        """How many have been added so far."""

    def add_plain_lines(self, chunk: Chunk, cleaner: Cleaner) -> Iterable[bytes]:
        """Take the lines that need no repair, and give back the others."""


class FileReader(DocumentReader):
    """A reader that parses only those lines which the sink does not take as they are."""

    _sink: Sink

    def __init__(self, document: Document, cleaner: Cleaner, faults: FaultLog, sink: Sink) -> None:
        super().__init__(document, cleaner, faults, sink)

    def read_lines(
        self, on_read: Callable[[int], None] | None = None, may_turn: bool = True
    ) -> None:
        """Read it as N-Quads. If `may_turn`, Turtle in it raises TurtleAfterAll and is no fault."""
        self._may_be_turtle = may_turn
        with self._document.open(True, on_read) as file:
            self._read_lines(file)

    def _read_lines(self, file: BinaryIO) -> None:
        sink = self._sink
        with chunk_files(file, sink.folder, sink.chunk_size) as chunks:
            for chunk in chunks:
                if chunk.size >= BULK_BYTES:
                    rest = sink.add_plain_lines(chunk, self._cleaner)
                else:
                    rest = chunk.path.read_bytes().split(b"\n")
                faults: dict[bytes, str] = {}
                sink.add_quads(parse_lines(rest, self._cleaner, faults))
                if faults:
                    with chunk.path.open("rb") as lines:
                        self._reject_lines(lines, chunk.first_line, faults)
