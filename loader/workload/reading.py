"""Streams the queries out of workload files and folders, telling each format by its content."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TextIO

from federator.errors import InputError
from federator.readers.streams import STANDARD_INPUT, PathLike, display_name, open_text
from federator.sparql.lexer import tokenize
from loader.workload.formats import access_log, fuseki_log, json_records, sparql_text
from loader.workload.formats.signs import MAX_ENTRY, TOO_LONG, Reader
from loader.workload.formats.table import find_table
from loader.workload.report import WorkloadReport

_HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 20
_MARKDOWN_FENCE = re.compile(r"```\w*+\s*+")


def read_queries(paths: Iterable[PathLike], report: WorkloadReport) -> Iterator[tuple[str, int]]:
    """Each query's text and count. `report` has the place and dataset of the one last yielded.

    A file that cannot be read is an InputError; an entry that cannot be used goes in the report.
    """
    for path in [file for given in paths for file in _files(given)]:
        report.file, report.line = display_name(path), 0
        with open_text(path, errors="replace") as stream:
            yield from _read_file(stream, report)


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


def _read_file(stream: TextIO, report: WorkloadReport) -> Iterator[tuple[str, int]]:
    lines = _lines(stream, report)
    head = _head(lines)
    if sum(line.count("\0") for line in head) * 100 > sum(map(len, head)):
        report.ignore("not a text file", "")
        return
    if not head:
        report.ignore("an empty file", "")
        return
    name, read = _format(head)
    report.formats[name] = report.formats.get(name, 0) + 1
    for line, text, count in read(enumerate(chain(head, lines), 1), report):
        report.line = line
        if "\ufffd" in text and _has_garbled_term(text):
            report.skip("a term holds bytes that are not UTF-8", text, count)
        elif count and text and not text.isspace():
            yield text, count
        report.default_graphs = ()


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
        yield line.lstrip("\ufeff\0").rstrip("\x1a")


def _head(lines: Iterator[str]) -> list[str]:
    head = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= _HEAD_LINES or size >= _HEAD_CHARACTERS:
            break
    return head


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
    if mostly(access_log.is_request):
        return "access log", access_log.read_access_log
    if mostly(sparql_text.is_counted_query):
        return "counted lines", sparql_text.read_counted
    if mostly(access_log.is_encoded_query):
        return "URL-encoded lines", access_log.read_encoded
    return "SPARQL", sparql_text.read_sparql
