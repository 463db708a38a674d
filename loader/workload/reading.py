"""Streams the queries out of workload files and folders, telling each format by its content."""

import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TextIO

from federator.errors import InputError
from federator.readers import archives
from federator.readers.documents import Document
from federator.readers.encodings import check_encoding, in_utf8, peek
from federator.readers.formats import foreign_format
from federator.readers.streams import (
    STANDARD_INPUT,
    PathLike,
    blocks_of,
    display_name,
    stream_of,
)
from federator.sparql.lexer import tokenize
from loader.sources.unpacking import members
from loader.workload.formats import access_log, fuseki_log, json_records, sparql_text
from loader.workload.formats.signs import MAX_ENTRY, TOO_LONG, Lines, Reader
from loader.workload.formats.table import find_table
from loader.workload.formats.wrappers import unwrapped, without_colours, wrappers_of
from loader.workload.report import WorkloadReport

_HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 20
_LONGEST_PREAMBLE = 20_000  # lines of start-up messages, other programs' too, before any query
_MARKDOWN_FENCE = re.compile(r"```\w*+\s*+")
_QUERY_SIGN = re.compile(r"query ?=|select\b|ask\b|construct\b|describe\b|\"query", re.I)
_SPREADSHEET = re.compile(
    rb"PK\x03\x04.{26}(\[Content_Types\]|_rels/|xl/|docProps/|mimetype)", re.S
)
_GARBLED = "a term holds bytes that are not UTF-8: name the file's encoding with --encoding"
_WHY_NO_QUERY = {
    "Fuseki log": "Fuseki logs queries at level INFO, and not with --quiet",
    "access log": "an access log holds only the queries of GET requests",
}


def read_queries(
    paths: Iterable[PathLike], report: WorkloadReport, encoding: str | None = None
) -> Iterator[tuple[str, int]]:
    """Each query's text and count. `report` has the place and dataset of the one last yielded.

    A file that cannot be read is an InputError; an entry that cannot be used goes in the report,
    and so does a file that gives no query. `encoding` is that of files which are not Unicode.
    """
    check_encoding(encoding)
    for given, files in [(path, list(_files(path))) for path in paths]:
        if not files:
            report.file, report.line = display_name(given), 0
            _ignore_file(report, "a folder with no files", "the folder is empty")
        for path in files:
            yield from _read_document(Document(path, display_name(path), encoding), report)


def _files(path: PathLike) -> Iterator[PathLike]:
    if path == STANDARD_INPUT or not os.path.isdir(path):
        yield path
        return

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    seen = set()  # links may lead in circles
    for folder, folders, names in os.walk(path, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(filter(_is_content, folders))
        files = (os.path.join(folder, name) for name in sorted(filter(_is_content, names)))
        yield from filter(os.path.isfile, files)


def _is_content(name: str) -> bool:
    return not name.startswith((".", "__MACOSX")) and not name.endswith("~")


def _read_document(document: Document, report: WorkloadReport) -> Iterator[tuple[str, int]]:
    report.file, report.line = document.name, 0
    with document.open(as_text=False) as file:  # only once, as it may be a pipe
        start, blocks = peek(blocks_of(file), 4096)
        if _SPREADSHEET.match(start):
            _ignore_file(report, "not a text file", "an office document: save it as CSV")
        elif archives.is_archive(start):
            if not os.path.isfile(document.source):
                document = document._replace(source=b"".join(blocks))
            is_empty = True
            for _, member in members(document, None, []):
                is_empty = False
                yield from _read_document(member, report)
            if is_empty:
                _ignore_file(report, "an empty file", "the archive is empty")
        elif foreign_format(start.replace(b"\0" * 8, b"")):
            _ignore_file(report, "not a text file", "it is not text")
        else:
            content = stream_of(in_utf8(blocks, document.name, document.encoding))
            yield from _read_text(io.TextIOWrapper(content, "utf-8", "replace"), report)


def _ignore_file(report: WorkloadReport, reason: str, why: str) -> None:
    report.ignore(reason, "")
    report.note_unread(why)


def _read_text(stream: TextIO, report: WorkloadReport) -> Iterator[tuple[str, int]]:
    head, lines = _head(enumerate(_lines(stream, report), 1))
    if not any(map(str.strip, head)):
        _ignore_file(report, "an empty file", "it is empty")
        return
    for wrapper in wrappers_of(head, _is_log_line):
        head, lines = _head(unwrapped(lines, wrapper))
    name, read = _format(head)
    report.formats[name] = report.formats.get(name, 0) + 1
    has_query, skipped = False, report.skipped_total
    for line, text, count in read(lines, report):
        report.line = line
        if "\ufffd" in text and _has_garbled_term(text):
            report.skip(_GARBLED, text, count)
        elif count and text and not text.isspace():
            before = 0 if has_query else report.skipped_total
            yield text, count
            has_query = has_query or report.skipped_total == before  # the caller did not skip it
        report.default_graphs = ()
    if not has_query:
        why = _WHY_NO_QUERY.get(name, f"read as {name}, it has none")
        if report.skipped_total > skipped:
            why = f"read as {name}, all its entries were skipped"
        report.note_unread(why)


def _has_garbled_term(text: str) -> bool:
    """Undecodable bytes do no harm in a comment."""
    return any("\ufffd" in token for token in tokenize(text)[1])


def _lines(stream: TextIO, report: WorkloadReport) -> Iterator[str]:
    number = 0
    while line := stream.readline(MAX_ENTRY):
        number += 1
        if len(line) == MAX_ENTRY:
            report.line = number
            report.skip(TOO_LONG, line)
            while line and not line.endswith("\n"):
                line = stream.readline(MAX_ENTRY)
            line = "\n"
        elif line[0] == "`" and _MARKDOWN_FENCE.fullmatch(line):
            line = "\n"
        # Joined files leave byte-order marks inside, and log rotation leaves runs of NUL.
        yield without_colours(line.lstrip("\ufeff\0").rstrip("\x1a"))


def _head(lines: Lines) -> tuple[list[str], Lines]:
    """The lines that tell the format, and all the lines again."""
    head, rest = [], iter(lines)
    size, end = 0, _LONGEST_PREAMBLE
    for number, line in rest:
        head.append((number, line))
        if end == _LONGEST_PREAMBLE and _QUERY_SIGN.search(line):
            size, end = 0, len(head) + _HEAD_LINES - 1
        size += len(line)
        if len(head) >= end or size >= _HEAD_CHARACTERS * (8 if end == _LONGEST_PREAMBLE else 1):
            break
    return [line for _, line in head], chain(head, rest)


def _is_log_line(line: str) -> bool:
    if line.startswith("{"):
        return json_records.is_json_record(line) and bool(_QUERY_SIGN.search(line))
    return fuseki_log.is_fuseki_record(line) or access_log.is_request(line)


def _format(head: list[str]) -> tuple[str, Reader]:
    content = [line for line in head if line.strip() and not line.startswith("#")]

    def mostly(test: Callable[[str], bool]) -> bool:
        return sum(map(test, content)) * 2 >= len(content) > 0

    if json_records.is_json_document(content):
        return "JSON", json_records.read_json
    if mostly(json_records.is_json_record) and not content[0].lower().startswith('"query"'):
        return "JSON Lines", json_records.read_json_lines
    if any(map(fuseki_log.is_fuseki_record, content)):
        return "Fuseki log", fuseki_log.read_fuseki_log
    if table := find_table(head):
        return "TSV" if table.delimiter == "\t" else "CSV", table.read
    asked = (line for line in content if access_log.is_request(line))
    if mostly(access_log.is_request) or any(map(access_log.query_parameter, asked)):
        return "access log", access_log.read_access_log
    if mostly(sparql_text.is_counted_query):
        return "counted lines", sparql_text.read_counted
    if mostly(access_log.is_encoded_query):
        return "URL-encoded lines", access_log.read_encoded
    return "SPARQL", sparql_text.read_sparql
