"""Take off what Docker, compose, Kubernetes, journald and syslog put around a log's lines."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import msgspec

from loader.workload.formats.names import QUERY_NAMES
from loader.workload.formats.signs import MAX_ENTRY, Lines, SourcedLine, find_field

# The program that wrote a line, the line, and whether the collector cut it and more follows.
Piece: TypeAlias = tuple[str, str, bool]
Wrapper: TypeAlias = Callable[[str], Piece | None]

_TIME = r"\d\d:\d\d:\d\d(?:[.,]\d++)?"
_ISO_TIME = rf"\d{{4}}-\d\d-\d\dT{_TIME}(?:Z|[+-]\d\d:?\d\d)?"
_SYSLOG_TIME = (
    rf"(?:\S++ ++\d\d? {_TIME}|{_ISO_TIME}|\w++ \d{{4}}-\d\d-\d\d {_TIME} \S++"
    r"|\[ *+\d++\.\d++\]|\d{10}\.\d++)"
)
_PREFIXES = (
    rf"{_ISO_TIME} (?P<source>stdout|stderr) (?:F|(?P<cut>P))(?: |$)",  # a Kubernetes node's files
    rf"(?:<\d++>)?{_SYSLOG_TIME} (?P<source>\S++ [^\s:]++):(?: |$)",  # journalctl and syslog
    rf"<\d++>1 {_ISO_TIME} (?P<source>\S++ \S++ \S++) \S++ (?:-|\[.*?\])(?: |$)",  # RFC 5424
    r"(?P<source>[\w.@-]++) ++\|(?: |$)",  # compose and swarm
    r"\[(?P<source>pod/\S+)\](?: |$)",  # kubectl logs --prefix
    rf"{_ISO_TIME}(?: |$)",  # --timestamps
    r" *+MESSAGE=",  # journalctl -o export, or verbose
)
_COLOUR = re.compile(r"\x1b\[[\d;]*+[mK]")
_MESSAGE_KEYS = ("log", "MESSAGE", "message", "textPayload", "line", "msg", "_raw", "body")
_SOURCE_KEYS = ("_PID", "CONTAINER_ID", "container_id", "pod", "stream")
_DOCKER_BUFFER = 16384
_DEEPEST = 4


def wrappers_of(head: list[str], is_log: Callable[[str], bool], depth: int = 1) -> list[Wrapper]:
    """The wrappers around a log that starts with these lines, outermost first.

    A wrapper counts only if what it holds is a log: a table's rows can look like compose's.
    """
    for wrapper in _WRAPPERS if depth <= _DEEPEST else ():
        if inner := [piece[1] for line in head if (piece := wrapper(line))]:
            deeper = wrappers_of(inner, is_log, depth + 1)
            if deeper or any(map(is_log, inner)):
                return [wrapper, *deeper]
    return []


def unwrapped(lines: Lines, wrapper: Wrapper) -> Iterator[tuple[int, str]]:
    """The lines within, made whole. A line that has no wrapper is passed on as it is."""
    unfinished: dict[str, tuple[int, str]] = {}
    for number, line in lines:
        if not (piece := wrapper(line)):
            yield number, line
            continue
        source, text, is_cut = piece
        source = getattr(line, "source", "") + source
        number, start = unfinished.pop(source, (number, ""))
        text = start + text
        if is_cut and len(text) < MAX_ENTRY:
            unfinished[source] = number, text.removesuffix("\n")
        else:
            yield from _lines_of(number, text, source)
    for source, (number, text) in unfinished.items():
        yield from _lines_of(number, text, source)


def without_colours(line: str) -> str:
    """The line without a terminal's colour codes."""
    return _COLOUR.sub("", line) if "\x1b" in line else line


def _lines_of(number: int, text: str, source: str) -> Iterator[tuple[int, str]]:
    for part in text.removesuffix("\n").split("\n"):
        line = SourcedLine(without_colours(part).removesuffix("\r") + "\n")
        line.source = source
        yield number, line


def _after_prefix(prefix: re.Pattern[str], line: str) -> Piece | None:
    if not (match := prefix.match(line)):
        return None
    parts = match.groupdict()
    return parts.get("source", ""), line[match.end() :], bool(parts.get("cut"))


def _in_json(line: str) -> Piece | None:
    """Docker's json-file driver, `journalctl -o json`, and the log shippers."""
    try:
        record = msgspec.json.decode(line.encode(), type=dict) if line.startswith("{") else {}
        text = next((record[key] for key in _MESSAGE_KEYS if key in record), None)
        if isinstance(text, list):  # journald's form for a line with control characters
            text = bytes(text).decode(errors="replace")
    except (msgspec.MsgspecError, RecursionError, ValueError, TypeError):
        return None
    if not isinstance(text, str) or find_field(list(record), QUERY_NAMES) is not None:
        return None
    is_cut = record.get("CONTAINER_PARTIAL_MESSAGE") == "true" or (
        "log" in record and not text.endswith("\n") and len(text.encode()) >= _DOCKER_BUFFER - 4
    )
    return " ".join(str(record.get(key, "")) for key in _SOURCE_KEYS), text, is_cut


_WRAPPERS: tuple[Wrapper, ...] = (
    _in_json,
    *(partial(_after_prefix, re.compile(prefix)) for prefix in _PREFIXES),
)
