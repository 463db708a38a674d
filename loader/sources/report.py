"""What was read, repaired and rejected."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from msgspec import Struct, field

from federator.errors import InputError
from federator.readers.faults import describe
from federator.readers.numbering import Numbering

EXAMPLES = 5


class ReadReport(Struct, kw_only=True):
    """Counts and examples from reading all inputs."""

    files: int = 0
    statements: int = 0
    duplicates: int = 0
    repaired_iris: int = 0  # distinct
    repaired_examples: list[tuple[str, str]] = field(default_factory=list)
    rejected: int = 0
    rejected_examples: list[str] = field(default_factory=list)
    skipped_files: list[str] = field(default_factory=list)  # in folders, and not RDF
    empty_files: list[str] = field(default_factory=list)  # read, and gave no statement


class Repairs:
    """Counts each repaired IRI once."""

    def __init__(self, report: ReadReport) -> None:
        self._report = report
        self._seen = Numbering()

    def close(self) -> None:
        """Free the record of the IRIs seen."""
        self._seen.close()

    def add(self, iri: str, repaired: str) -> None:
        """Report a repair, unless this IRI has been reported."""
        if self._seen.number(iri) > self._report.repaired_iris:
            self._report.repaired_iris += 1
            if len(self._report.repaired_examples) < EXAMPLES:
                self._report.repaired_examples.append((iri, repaired))


class Rejects:
    """Where broken statements go: to a file if there is one, or else they stop the load."""

    def __init__(self, path: Path | None, report: ReadReport) -> None:
        self.path = path
        self._report = report
        self._file: BinaryIO | None = None

    def add(self, name: str, line: int | None, reason: str, content: bytes) -> None:
        """Write a broken statement to the file, or raise InputError if there is no file."""
        if self.path is None:
            raise self.refusal(name, line, reason)
        message = describe(name, line, reason)
        self._report.rejected += 1
        if len(self._report.rejected_examples) < EXAMPLES:
            self._report.rejected_examples.append(message)
        try:
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self.path.open("wb")
            self._file.write(f"# {message}\n".encode() + content.rstrip(b"\r\n") + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error

    @staticmethod
    def refusal(name: str, line: int | None, reason: str) -> InputError:
        """The error that stops a load at a broken statement."""
        return InputError(f"{describe(name, line, reason)} (--skip-bad leaves such statements out)")

    def mark(self) -> Callable[[], None]:
        """A function that forgets all that is rejected from now on."""
        count, size = self._report.rejected, self._file.tell() if self._file else 0

        def take_back() -> None:
            self._report.rejected = count
            del self._report.rejected_examples[count:]
            if self._file:
                self._file.truncate(self._file.seek(size))

        return take_back

    def close(self) -> None:
        """Close the file, if anything was written to it."""
        if self._file:
            self._file.close()
