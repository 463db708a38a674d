"""Read every input in turn, each with its own blank nodes and base IRI."""

import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

from federator.errors import InputError
from federator.readers.cleaning import Cleaner
from federator.readers.streams import display_name, open_binary
from federator.terms import is_valid_iri
from loader.sources.inputs import DataFile, EndpointSource
from loader.sources.reading import FileReader, Sink
from loader.sources.report import ReadReport, Rejects, Repairs

Progress: TypeAlias = Callable[[str, int, int | None], None]

_STEP = "Reading data"
_SAMPLED_BYTES = 1 << 20


def content_size(inputs: Sequence[DataFile | EndpointSource]) -> int:
    """The files' size once decompressed, estimated from how the start of each one expands."""
    total = 0
    for source in inputs:
        if isinstance(source, DataFile) and (size := source.size):
            taken: list[int] = []
            content = 0
            with open_binary(source.path, taken.append) as file:
                while sum(taken) < _SAMPLED_BYTES and (block := file.read(1 << 18)):
                    content += len(block)
            total += max(size, size * content // sum(taken))
    return total


class SourceReader:
    """Reads all inputs of a load into one sink, and fills in the report."""

    def __init__(
        self,
        sink: Sink,
        report: ReadReport,
        strict: bool,
        rejects: Path | None,
        base_iri: str | None,
    ) -> None:
        if base_iri is not None and not is_valid_iri(base_iri):
            raise InputError(f"the base IRI {base_iri!r} is not an absolute IRI")
        self._sink = sink
        self._report = report
        self._strict = strict
        self._rejects = Rejects(rejects, report)
        self._repairs = Repairs(report)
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
                    self._read_file(source, f"f{number}", on_read)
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

    def _read_file(self, source: DataFile, scope: str, on_read: Callable[[int], None]) -> None:
        path = Path(source.path)
        own_iri = Path(os.path.abspath(path)).as_uri()
        if source.size is None:
            # A file may be read again, to find a fault's line or under another syntax.
            path, own_iri = self._sink.folder / "piped", Path.cwd().as_uri().rstrip("/") + "/"
            with open_binary(source.path) as pipe, path.open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        cleaner = self._cleaner(scope, own_iri, source.stored)
        name = display_name(source.path)
        before = self._sink.statements
        FileReader(path, name, cleaner, self._rejects, self._sink).read(on_read)
        if source.size is None:
            path.unlink()
        self._report.files += 1
        if self._sink.statements == before:
            self._report.empty_files.append(name)
