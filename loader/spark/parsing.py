"""What a task does with a file, or a part of one: the loader's own reader, into its own DuckDB.

All that it finds leaves as rows of one stream, so that Spark keeps or drops an attempt as a whole.
"""

import hashlib
import json
import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from enum import IntEnum
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import zstandard
from pyarrow import compute

from federator.errors import InputError
from federator.readers.cleaning import Cleaner
from federator.readers.documents import Document, TurtleAfterAll
from federator.readers.streams import lf_blocks
from loader.fragments import duckdb_sql
from loader.fragments.database import Database
from loader.fragments.ingest import Ingest
from loader.fragments.staging import StageOptions
from loader.sources.inputs import DataFile
from loader.sources.reading import FileReader
from loader.sources.report import ReadReport, Rejects, Repairs
from loader.sources.sources import SourceReader, line_content
from loader.spark.inputs import InputFile
from loader.spark.tasks import task_database

WHOLE = -1  # as a part's start

SCHEMA = pa.schema(
    [("kind", pa.int8()), ("file", pa.int32())]
    + [(name, pa.int64()) for name in ("start", "batch", "g", "p", "s", "o")]
    + [("text", pa.string()), ("data", pa.binary())]
)
_USUAL_EXPANSION = 16


class Kind(IntEnum):
    """What a row is, and which columns it fills."""

    QUAD = 0  # g, p, s, o, batch
    TERM = 1  # s: its hash; text; batch
    TEXT_QUAD = 2  # text: its terms, with tabs between; batch
    REJECT = 3  # s: its place; text: JSON of the name, line and reason; data: the statement
    REPAIR = 4  # s: its place; text: JSON of the IRI as written and as stored
    PIECE = 5  # s: its place; data: lines of a large compressed file, for another task
    OUTCOME = 6  # data: a pickled PartOutcome


class Part(NamedTuple):
    """A file, or whole lines of one, on this machine."""

    file: int
    start: int  # orders the parts of a file
    path: Path
    is_piece: bool = False  # cut from the file's content, and not from its bytes


class PartOutcome(NamedTuple):
    """How reading a part went. Lines are counted from the part's start."""

    report: ReadReport
    size: int = 0  # how many of the file's bytes it had
    lines: int = 0
    pieces: int = 0
    turns_to_turtle: bool = False
    fault: tuple[str, int | None, str] | None = None  # the broken statement that stopped it
    error: str | None = None


class ReadTask(NamedTuple):
    """All that the tasks need to know."""

    files: list[InputFile]
    options: StageOptions
    piece_bytes: int  # 0: no file is cut into pieces
    hash_mask: int
    shared_folder: Path | None  # if that is on a file system that executors must have mounted

    def rows(self, parts: Iterable[Part]) -> Iterator[Any]:
        """Arrow batches in `SCHEMA`."""
        for part in parts:
            for kind, columns in self._read(part):
                yield _padded({"kind": kind, "file": part.file, "start": part.start}, columns)

    def _read(self, part: Part) -> Iterator[tuple[Kind, Any]]:
        file = self.files[part.file]
        try:
            if self.shared_folder and not self.shared_folder.is_dir():
                raise InputError(
                    f"the executors do not see {self.shared_folder.parent}: give a --spark-dir "
                    "that all machines share, such as s3a://bucket/tmp"
                )
            if content := self._to_be_cut(part, file):
                count = 0
                with content:
                    for count, piece in enumerate(_pieces(content, self.piece_bytes), 1):
                        yield Kind.PIECE, pa.record_batch({"s": [count], "data": [piece]})
                outcome = PartOutcome(ReadReport(), pieces=count)
            else:
                with task_database(self.options.memory) as database:
                    outcome = yield from self._parse(part, file, database)
            outcome = outcome._replace(size=0 if part.is_piece else part.path.stat().st_size)
        except InputError as error:
            outcome = PartOutcome(ReadReport(), error=str(error))
        yield Kind.OUTCOME, pa.record_batch({"data": [pickle.dumps(outcome)]})

    def _to_be_cut(self, part: Part, file: InputFile) -> BinaryIO | None:
        if part.start == WHOLE and 0 < self.piece_bytes < file.size * _USUAL_EXPANSION:
            return line_content(part.path, file.name, self.options.encoding)
        return None

    def _parse(
        self, part: Part, file: InputFile, database: Database
    ) -> Generator[tuple[Kind, Any], None, PartOutcome]:
        options, outcome = self.options, PartOutcome(report := ReadReport())
        ingest = Ingest(database, self.hash_mask)
        with (
            closing(_RecordedRejects(options, report, database.folder)) as rejects,
            closing(_RecordedRepairs(report, database.folder)) as repairs,
        ):
            scope, base = f"f{part.file}", options.base_iri
            if part.start == WHOLE:
                reader = SourceReader(
                    ingest, report, options.strict, rejects, base, options.encoding, repairs
                )
                source = DataFile(part.path, was_found=file.was_found)
                reader.read_file(source, scope, file.name, file.own_iri)
            else:
                cleaner = Cleaner(scope, base or file.own_iri, repairs, options.strict, False)
                lines = FileReader(Document(part.path, file.name), cleaner, rejects, ingest)
                outcome = _read_lines(lines, ingest, rejects, outcome)
                outcome = outcome._replace(lines=_count_lines(part.path))
            report.statements = ingest.statements
            yield from _coded(database, ingest.close_batches(), part)
            yield from ((Kind.REJECT, batch) for batch in rejects.spool.batches())
            yield from ((Kind.REPAIR, batch) for batch in repairs.spool.batches())
        return outcome


class _Spool:
    """Rows of text and bytes, kept on disk."""

    def __init__(self, folder: Path) -> None:
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, values: object, data: bytes = b"") -> None:
        pickle.dump((self.file.tell(), json.dumps(values), data), self.file)

    def batches(self) -> Iterator[Any]:
        end = self.file.tell()
        self.file.seek(0)
        rows = iter(lambda: pickle.load(self.file) if self.file.tell() < end else None, None)
        while batch := list(islice(rows, 1024)):
            yield pa.record_batch(list(zip(*batch, strict=True)), names=["s", "text", "data"])


class _RecordedRejects(Rejects):
    """Keeps broken statements for the driver, which knows at which line this part starts."""

    def __init__(self, options: StageOptions, report: ReadReport, folder: Path) -> None:
        super().__init__(options.rejects, report, options.strict)
        self.spool = _Spool(folder)
        self.last: tuple[str, int | None, str] | None = None

    def add(self, name: str, line: int | None, reason: str, content: bytes) -> None:
        self.last = name, line, reason
        if not self.skips:
            super().add(name, line, reason, content)
        self._report.rejected += 1
        self.spool.add(self.last, content)

    def mark(self) -> Callable[[], None]:
        forget, size = super().mark(), self.spool.file.tell()

        def take_back() -> None:
            forget()
            self.spool.file.truncate(self.spool.file.seek(size))

        return take_back

    def close(self) -> None:
        self.spool.file.close()


class _RecordedRepairs(Repairs):
    """Keeps each repaired IRI, since other parts may have it too."""

    def __init__(self, report: ReadReport, folder: Path) -> None:
        super().__init__(report)
        self.spool = _Spool(folder)

    def add(self, iri: str, repaired: str) -> None:
        before = self._report.repaired_iris
        super().add(iri, repaired)
        if self._report.repaired_iris > before:
            self.spool.add((iri, repaired))

    def close(self) -> None:
        super().close()
        self.spool.file.close()


def _read_lines(
    reader: FileReader, ingest: Ingest, rejects: _RecordedRejects, outcome: PartOutcome
) -> PartOutcome:
    take_back = ingest.mark()
    try:
        try:
            reader.read_lines()
        except TurtleAfterAll:
            # That holds only if no earlier part has a fault, which the driver will know.
            outcome = outcome._replace(turns_to_turtle=True)
            take_back()
            reader.read_lines(may_turn=False)
    except InputError:
        if rejects.skips or not rejects.last:
            raise
        return outcome._replace(fault=rejects.last)
    return outcome


def _count_lines(path: Path) -> int:
    with Document(path, path.name).open(as_text=False) as file:
        return sum(block.count(b"\n") for block in lf_blocks(file))


def _pieces(content: BinaryIO, size: int) -> Iterator[bytes]:
    """Whole lines, compressed again, lightly."""
    blocks, carried = lf_blocks(content), b""
    while block := carried or next(blocks, b""):
        compressor, packed, taken = zstandard.ZstdCompressor(level=1).compressobj(), [], 0
        carried = b""
        while block:
            if end := block.find(b"\n", max(0, size - taken)) + 1:
                block, carried = block[:end], block[end:]
            packed.append(compressor.compress(block))
            taken += len(block)
            block = b"" if end else next(blocks, b"")
        yield b"".join([*packed, compressor.flush()])


def _coded(database: Database, suffixes: list[str], part: Part) -> Iterator[tuple[Kind, Any]]:
    digest = hashlib.sha256(f"{part.file} {part.start}".encode()).digest()
    first_batch = int.from_bytes(digest[:8]) >> 2  # so that no two parts have a batch of one number
    queries = [(Kind.TEXT_QUAD, duckdb_sql.TEXT_QUADS_AS_READ)]
    for suffix in suffixes:
        queries.append((Kind.TERM, duckdb_sql.TERMS_AS_READ.format(suffix=suffix)))
        queries.append((Kind.QUAD, duckdb_sql.QUADS_AS_READ.format(suffix=suffix)))
    for kind, query in queries:
        for rows in database.arrow_batches(query):
            batch = compute.add(rows["batch"].cast(pa.int64()), first_batch)
            yield kind, rows.drop_columns("batch").append_column("batch", batch)


def _padded(constants: dict[str, int], columns: Any) -> Any:
    def column(name: str, kind: Any) -> Any:
        if name in columns.schema.names:
            return columns[name].cast(kind)
        return pa.repeat(pa.scalar(constants.get(name), kind), len(columns))

    return pa.record_batch([column(each.name, each.type) for each in SCHEMA], schema=SCHEMA)
