"""JSON Lines (the federator's own query log too), and whole JSON documents."""

import re
from collections.abc import Iterator
from functools import lru_cache

import msgspec

from federator.errors import InputError
from loader.workload.formats.access_log import query_parameter
from loader.workload.formats.fuseki_log import logged_query
from loader.workload.formats.names import COUNT_NAMES, QUERY_NAMES
from loader.workload.formats.signs import (
    BAD_COUNT,
    Entries,
    Lines,
    find_field,
    plain,
    starts_like_query,
    whole_number,
)
from loader.workload.report import WorkloadReport

_MAX_DOCUMENT = 256 << 20
_NO_QUERY = 'a JSON record with no "query"'
_DOCUMENT_START = re.compile(r'\s*+(?:\[\s*+[{"\]]|\{\s*+")')
_NOT_JSON = (msgspec.MsgspecError, RecursionError, UnicodeError)
_decode = msgspec.json.Decoder().decode


def is_json_record(line: str) -> bool:
    """Whether the line is a whole JSON object or string."""
    try:
        return isinstance(_decode(line.encode()), dict | str)
    except _NOT_JSON:
        return False


def is_json_document(head: list[str]) -> bool:
    """Whether these first lines begin one JSON value that spans the file."""
    start = _DOCUMENT_START.match("".join(head[:5]))
    if start is None or "[" in start[0]:
        return start is not None
    return not any(line[0] == "{" and is_json_record(line) for line in head)


def read_json_lines(lines: Lines, report: WorkloadReport) -> Entries:
    """The queries in a file of one JSON value a line."""
    for number, line in lines:
        report.line = number
        try:
            record = _decode(line.lstrip("\ufeff").encode())
        except _NOT_JSON:
            if line.strip() and not line.lstrip().startswith(("#", "//")):
                report.skip("the line is not valid JSON", line)
            continue
        found = False
        for text, count in _queries(record, report):
            found = True
            yield number, text, count
        if not found:
            report.ignore(_NO_QUERY, line)


def read_json(lines: Lines, report: WorkloadReport) -> Entries:
    """The queries anywhere in one JSON document."""
    content = bytearray()
    for _, line in lines:
        content += line.encode()
        if len(content) > _MAX_DOCUMENT:
            raise InputError(
                f"{report.file} is a JSON document of over {_MAX_DOCUMENT >> 20} MB: "
                "write it as JSON Lines"
            )
    report.line = 0
    try:
        document = _decode(content)
    except _NOT_JSON as error:
        report.skip("the file is not valid JSON", str(error))
        return
    found = False
    for text, count in _queries(document, report):
        found = True
        yield 0, text, count
    if not found:
        report.ignore(_NO_QUERY, content[:1000].decode(errors="replace"))


def _queries(root: object, report: WorkloadReport) -> Iterator[tuple[str, int]]:
    """Records with a query field, at any depth; failing that, any string that holds a query."""
    pending = [root]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            query_key, count_key = _fields(tuple(value))
            if isinstance(text := value.get(query_key), str):
                count = whole_number(value[count_key]) if count_key else 1
                if count is None:
                    report.skip(BAD_COUNT, f"{count_key}: {value[count_key]}")
                named = value.get("default-graph-uri")
                names = named if isinstance(named, list) else [named]
                report.default_graphs = tuple(f"<{n}>" for n in names if n and isinstance(n, str))
                yield plain(text), count or 0
            else:
                pending += (item for key, item in reversed(value.items()) if "refer" not in key)
        elif isinstance(value, list):
            pending += reversed(value)
        elif isinstance(value, str):
            if starts_like_query(value):
                text = value
            elif (logged := logged_query(value)) is not None:
                text = logged
            else:
                text = query_parameter(value) or plain(value)
            if starts_like_query(text):
                yield text, 1


@lru_cache(maxsize=16)
def _fields(keys: tuple[str, ...]) -> tuple[str | None, str | None]:
    query, count = (find_field(list(keys), names) for names in (QUERY_NAMES, COUNT_NAMES))
    return None if query is None else keys[query], None if count is None else keys[count]
