"""Fuseki's own log. A query is flattened onto its line, or follows that line under --verbose."""

import re

from federator.sparql.lexer import IRI, STRING
from loader.workload.formats.access_log import default_graphs, query_parameter
from loader.workload.formats.signs import MAX_ENTRY, Entries, Lines
from loader.workload.report import WorkloadReport

_EVENT = re.compile(r"\[(\d++)\] (?:Query = ?|(GET|POST) (?=http))")
_RECORD = re.compile(r"\[?(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d|(?:INFO|WARN|ERROR|DEBUG)\b")
_OPEN_REQUESTS = 1000
# Flattening loses where a comment ends: take the next indent, keyword or triple for that place.
_COMMENT = re.compile(
    rf"{IRI}|{STRING}|\\.|(\#.*?)(?=  |\t|$| [?$]\w++ (?:[<?]|a |[\w-]*+:)| \}}"
    r"| (?:PREFIX|SELECT|ASK|CONSTRUCT|DESCRIBE|WHERE|OPTIONAL|FILTER|BIND|ORDER|LIMIT)\b)|[\"'].*"
)


def is_fuseki_record(line: str) -> bool:
    """Whether the line is from Fuseki's log."""
    return _RECORD.match(line) is not None and ("Fuseki" in line or bool(_EVENT.search(line)))


def read_fuseki_log(lines: Lines, report: WorkloadReport) -> Entries:
    """The logged queries, each once."""
    # The query and default graphs by request number. A URL keeps the line breaks.
    from_urls: dict[str, tuple[str, tuple[str, ...]]] = {}
    following: list[str] | None = None
    start = size = 0
    for number, line in lines:
        if following is not None:
            if not _RECORD.match(line) and size < MAX_ENTRY:
                following.append(line)
                size += len(line)
                continue
            yield start, "".join(following), 1
            following = None
        if not (event := _EVENT.search(line)):
            continue
        rest = line[event.end() :].rstrip()
        if event[2]:
            from_urls[event[1]] = query_parameter(rest) or "", default_graphs(rest)
            if len(from_urls) > _OPEN_REQUESTS:
                del from_urls[next(iter(from_urls))]
            continue
        query, report.default_graphs = from_urls.pop(event[1], ("", ()))
        if query:
            yield number, query, 1
        elif rest:
            yield number, _COMMENT.sub(lambda m: m[0] + "\n" if m[1] else m[0], rest), 1
        else:
            following, start, size = [], number, 0
    if following is not None:
        yield start, "".join(following), 1
