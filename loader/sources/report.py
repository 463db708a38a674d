"""What was read, repaired and rejected."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from msgspec import Struct, field

from federator.errors import InputError
from federator.readers.faults import NOT_UTF8, describe
from federator.readers.numbering import Numbering

EXAMPLES = 5
_MOST_KEYS = 100


class ReadReport(Struct, kw_only=True):
    """Counts and examples from reading all inputs."""

    files: int = 0
    statements: int = 0
    duplicates: int = 0
    repaired_iris: int = 0  # distinct
    repaired_examples: list[tuple[str, str]] = field(default_factory=list)
    rejected: int = 0
    rejected_examples: list[str] = field(default_factory=list)
    skipped_files: list[str] = field(default_factory=list)  # in folders or archives, and not RDF
    empty_files: list[str] = field(default_factory=list)  # read, and gave no statement
    ignored_keys: list[str] = field(default_factory=list)  # of JSON-LD, that have no IRI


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

    def __init__(self, path: Path | None, report: ReadReport, strict: bool = False) -> None:
        self.path = path
        self.skips = path is not None
        self._strict = strict
        self._report = report
        self._file: BinaryIO | None = None

    def add(self, name: str, line: int | None, reason: str, content: bytes) -> None:
        """Write a broken statement to the file, or raise InputError if there is no file."""
        if self.path is None:
            raise self.refusal(name, line, reason, skippable=True)
        message = describe(name, line, reason + _advice(reason))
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

    def refusal(self, name: str, line: int | None, reason: str, skippable: bool) -> InputError:
        """The error that stops a load, with the option that would help."""
        advice = _advice(reason) or " (--skip-bad leaves such statements out)" * skippable
        return InputError(describe(name, line, reason) + advice)

    def ignore_key(self, name: str, key: str) -> None:
        """Report a JSON-LD key that gives no statements, or refuse it under --strict."""
        if self._strict:
            reason = f'the @context gives the key "{key}" no IRI, and --strict is set'
            raise InputError(describe(name, None, reason))
        if key not in self._report.ignored_keys and len(self._report.ignored_keys) < _MOST_KEYS:
            self._report.ignored_keys.append(key)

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


def _advice(reason: str) -> str:
    advice = ": if the whole file is in another encoding, name it, as in --encoding windows-1252"
    return advice if reason.endswith(NOT_UTF8) else ""
