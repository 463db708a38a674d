"""What was left out of a workload and why, in memory that does not grow with the workload."""

import re

from msgspec import Struct, field

from federator.errors import FederationError, QuerySyntaxError

MAX_REASONS = 50
OTHER_REASONS = "other reasons"
_LISTED = 5
_EXAMPLE_LENGTH = 300
_REASON_LENGTH = 120
PROLOGUE = re.compile(r"\A(?:\s*+PREFIX\s++[^\s<]*+\s*+<[^<>]*+>)++", re.I)
_PARTICULARS = re.compile(r", found (?!the end).*|(?<=unexpected character) .*", re.S)


def reason_of(error: QuerySyntaxError) -> str:
    """The error's reason, without the particulars that would set it apart from others like it."""
    return _PARTICULARS.sub("", error.reason)


class Skipped(Struct):
    """How many entries were left out for one reason, and the first of them."""

    count: int
    example: str
    place: str


class WorkloadReport(Struct):
    """`skipped` counts queries that could not be used; `ignored`, entries that hold no query."""

    skipped: dict[str, Skipped] = field(default_factory=dict)
    ignored: dict[str, Skipped] = field(default_factory=dict)
    refused: dict[str, Skipped] = field(default_factory=dict)  # by the federator; mined or not
    formats: dict[str, int] = field(default_factory=dict)  # files of each format
    unread_files: list[str] = field(default_factory=list)  # the first that gave no query, and why
    unread_count: int = 0
    remarks: list[str] = field(default_factory=list)  # on guesses that the user should check
    file: str = ""  # with `line`, where the entry being read begins
    line: int = 0
    default_graphs: tuple[str, ...] = ()  # that the request of that entry named

    @property
    def skipped_total(self) -> int:
        """How many queries could not be used."""
        return sum(entry.count for entry in self.skipped.values())

    def skip(self, reason: str, text: str, count: int = 1) -> None:
        """Note a query that cannot be used."""
        self._note(self.skipped, reason, text, count)

    def skip_error(self, error: FederationError, text: str, count: int = 1) -> None:
        """Errors of one kind share a reason, and the example shows the text around the fault."""
        if not isinstance(error, QuerySyntaxError):
            self.skip(str(error), text, count)
            return
        reason = reason_of(error)
        if reason not in self.skipped and len(text) > _EXAMPLE_LENGTH:
            lines = re.split(r"\r\n?|\n", text)
            fault = sum(len(line) + 1 for line in lines[: error.line - 1]) + error.column
            text = "\n".join(lines)[max(0, min(fault, len(text)) - _EXAMPLE_LENGTH * 2 // 3) :]
        self.skip(reason, text, count)

    def refuse(self, cause: str, text: str, count: int) -> None:
        """Note a request that the federator would refuse."""
        self._note(
            self.refused,
            cause,
            text if cause in self.refused else PROLOGUE.sub("", text) or text,
            count,
        )

    def ignore(self, reason: str, text: str) -> None:
        """Note an entry that holds no query."""
        self._note(self.ignored, reason, text, 1)

    def warn(self, remark: str) -> None:
        """Note a guess that the user should check."""
        if len(self.remarks) < _LISTED:
            self.remarks.append(remark)

    def note_unread(self, why: str) -> None:
        """Note that the current file gave no query."""
        self.unread_count += 1
        if len(self.unread_files) < _LISTED:
            self.unread_files.append(f"{self.file} ({why})")

    def warnings(self) -> list[str]:
        """What the user must be told, whatever else is printed."""
        if not self.unread_count:
            return self.remarks
        unlisted = self.unread_count - len(self.unread_files)
        more = f", and {unlisted:,} more files" if unlisted else ""
        return [f"No query could be read from {', '.join(self.unread_files)}{more}.", *self.remarks]

    def _note(self, tally: dict[str, Skipped], reason: str, text: str, count: int) -> None:
        reason = reason[:_REASON_LENGTH]
        if reason not in tally and len(tally) >= MAX_REASONS:
            reason = OTHER_REASONS
        if reason not in tally:
            example = text.strip()[:_EXAMPLE_LENGTH].encode(errors="replace").decode()
            place = f"{self.file}, line {self.line}" if self.line else self.file
            tally[reason] = Skipped(0, example, place)
        tally[reason].count += count
