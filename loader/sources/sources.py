"""Read every input in turn, each with its own blank nodes and base IRI."""

import os
import shutil
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias
from urllib.parse import quote

from federator.errors import InputError
from federator.readers import archives
from federator.readers.cleaning import Cleaner, resolve
from federator.readers.documents import Document
from federator.readers.encodings import check_encoding
from federator.readers.formats import Syntax
from federator.readers.streams import PathLike, display_name, open_binary
from federator.terms import is_valid_iri
from loader.sources.inputs import DataFile, EndpointSource
from loader.sources.reading import FileReader, Sink
from loader.sources.report import ReadReport, Rejects, Repairs
from loader.sources.unpacking import data_members

Progress: TypeAlias = Callable[[str, int, int | None], None]

_STEP = "Reading data"
_SAMPLED_BYTES = 1 << 20
_SPREAD = 8  # how many times more than its start the rest of a file may expand
_ENOUGH_TO_JUDGE = 4 << 30


def content_size(inputs: Sequence[DataFile | EndpointSource], room: int = 0) -> int:
    """The files' size once decompressed.

    One part of a file can expand several times more than another, so compressed files are read
    through, unless their start shows that they will surely fit in `room`.
    """
    files = [
        (each.path, size) for each in inputs if isinstance(each, DataFile) and (size := each.size)
    ]
    whole = sum(size for _, size in files)
    return sum(_content_size(path, size, room * size // whole) for path, size in files)


def _content_size(path: PathLike, size: int, room: int) -> int:
    if zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    taken = content = 0

    def on_read(count: int) -> None:
        nonlocal taken
        taken += count

    with open_binary(path, on_read) as file:
        while block := file.read(1 << 18):
            content += len(block)
            rest = (size - taken) * content // taken
            is_plain = content <= taken
            fits = content + _SPREAD * rest <= room
            is_too_large = content > max(room, _ENOUGH_TO_JUDGE)
            if min(taken, size - taken) >= _SAMPLED_BYTES and (is_plain or fits or is_too_large):
                return max(size, content + rest)
    return content


def check_reading(base_iri: str | None, encoding: str | None) -> None:
    """Raise InputError if one of these options cannot be used."""
    check_encoding(encoding)
    if base_iri is not None and not is_valid_iri(base_iri):
        raise InputError(f"the base IRI {base_iri!r} is not an absolute IRI")


def line_content(path: PathLike, name: str, encoding: str | None = None) -> BinaryIO | None:
    """The content in UTF-8, if the file starts as one document of N-Triples or N-Quads."""
    document = Document(path, name, encoding)
    if archives.is_archive(document.head()) or document.syntax() != Syntax.N_QUADS:
        return None
    return document.open(as_text=True)


class SourceReader:
    """Reads all inputs of a load into one sink, and fills in the report."""

    def __init__(
        self,
        sink: Sink,
        report: ReadReport,
        strict: bool,
        rejects: Path | Rejects | None,
        base_iri: str | None,
        encoding: str | None = None,
        repairs: Repairs | None = None,
    ) -> None:
        check_reading(base_iri, encoding)
        self._encoding = encoding
        self._sink = sink
        self._report = report
        self._strict = strict
        self._rejects = (
            rejects if isinstance(rejects, Rejects) else Rejects(rejects, report, strict)
        )
        self._repairs = repairs or Repairs(report)
        self._base_iri = base_iri

    def read(self, inputs: Sequence[DataFile | EndpointSource], progress: Progress) -> None:
        """Read the inputs in order, reporting progress in bytes."""
        sizes = [source.size if isinstance(source, DataFile) else None for source in inputs]
        total = None if None in sizes else sum(size or 0 for size in sizes)
        done = 0

        def on_read(size: int) -> None:
            nonlocal done
            done += size
            progress(_STEP, done if total is None else min(done, total), total)

        self._check_rejects_is_no_input(inputs)
        with closing(self._rejects), closing(self._repairs):
            for number, source in enumerate(inputs):
                if isinstance(source, EndpointSource):
                    self._read_endpoint(source, f"f{number}", on_read)
                else:
                    self._read_local(source, f"f{number}", on_read)
        progress(_STEP, total or done, total or done)

    def _check_rejects_is_no_input(self, inputs: Sequence[DataFile | EndpointSource]) -> None:
        path = self._rejects.path
        if path is None or not path.exists():
            return
        if any(isinstance(i, DataFile) and i.size and path.samefile(i.path) for i in inputs):
            raise InputError(f"{path} is both data and the file for rejected lines: move it first")

    def _cleaner(self, scope: str, own_iri: str, stored: bool = False) -> Cleaner:
        return Cleaner(scope, self._base_iri or own_iri, self._repairs, self._strict, stored)

    def _read_endpoint(
        self, source: EndpointSource, scope: str, on_read: Callable[[int], None]
    ) -> None:
        from loader.sources.endpoint import EndpointReader

        cleaner = self._cleaner(scope, source.url.partition("?")[0])
        EndpointReader(source, cleaner, self._rejects, on_read).read(self._sink)

    def _read_local(self, source: DataFile, scope: str, on_read: Callable[[int], None]) -> None:
        name = display_name(source.path)
        if source.size is not None:
            own_iri = Path(os.path.abspath(source.path)).as_uri()
            return self.read_file(source, scope, name, own_iri, on_read)
        # A file may be read again, to find a fault's line or under another syntax.
        path, own_iri = self._sink.folder / "piped", Path.cwd().as_uri().rstrip("/") + "/"
        with open_binary(source.path) as pipe, path.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        self.read_file(source._replace(path=path), scope, name, own_iri, on_read)
        return path.unlink()

    def read_file(
        self,
        source: DataFile,
        scope: str,
        name: str,
        own_iri: str,
        on_read: Callable[[int], None] | None = None,
    ) -> None:
        """Read one regular file or archive, whose blank nodes' labels will start with `scope`."""
        document = Document(source.path, name, self._encoding)
        if archives.is_archive(document.head()):
            self._read_archive(document, source, scope, own_iri, on_read)
        else:
            self._read_document(document, self._cleaner(scope, own_iri, source.stored), on_read)

    def _read_archive(
        self,
        archive: Document,
        source: DataFile,
        scope: str,
        own_iri: str,
        on_read: Callable[[int], None] | None,
    ) -> None:
        """Each member as if it were unpacked beside the archive, with blank nodes of its own."""
        beside = Path(source.path) if source.was_found else None
        found = data_members(
            archive, self._sink.folder, self._report.skipped_files, beside, on_read
        )
        number = 0
        for number, (path, member) in enumerate(found, 1):
            member_iri = resolve("./" + quote(path, errors="replace"), own_iri)
            self._read_document(member, self._cleaner(f"{scope}m{number}", member_iri), None)
        if not number and not source.was_found:
            raise InputError(f"{archive.name} holds no RDF files")

    def _read_document(
        self, document: Document, cleaner: Cleaner, on_read: Callable[[int], None] | None
    ) -> None:
        before = self._sink.statements
        FileReader(document, cleaner, self._rejects, self._sink).read(on_read)
        self._report.files += 1
        if self._sink.statements == before:
            self._report.empty_files.append(document.name)
