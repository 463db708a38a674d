"""Fuseki's own log. A query is flattened onto its line, or follows that line under --verbose."""

import re
from dataclasses import dataclass, field

from federator.sparql.lexer import IRI, STRING
from loader.workload.formats.access_log import default_graphs, query_parameter
from loader.workload.formats.signs import MAX_ENTRY, Entries, Lines
from loader.workload.report import WorkloadReport

_EVENT = re.compile(r"\[(\d++)\]\s(?:Query\s=[ \xa0]?|(GET|POST)\s(?=http))")
_RECORD = re.compile(
    r"\[?(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d|(?:INFO|WARN|ERROR|DEBUG)\b|\[\d++\] "
)
# Whatever layout or collector put the rest of the line there.
_NUMBERED = re.compile(r"[^\"{]{0,400}?\bFuseki\b[^\"{]{0,80}?\[\d++\] ")
_OPEN_REQUESTS = 1000
# Flattening loses where a comment ends: take the next indent, keyword or triple for that place.
_COMMENT = re.compile(
    rf"{IRI}|{STRING}|\\.|(\#.*?)(?=  |\t|$| [?$]\w++ (?:[<?]|a |[\w-]*+:)| \}}"
    r"| (?:PREFIX|SELECT|ASK|CONSTRUCT|DESCRIBE|WHERE|OPTIONAL|FILTER|BIND|ORDER|LIMIT)\b)|[\"'].*"
)


def is_fuseki_record(line: str) -> bool:
    """Whether the line is from Fuseki's log."""
    if _RECORD.match(line):
        return "Fuseki" in line or bool(_EVENT.search(line))
    return bool(_EVENT.search(line) and _NUMBERED.match(line))


def logged_query(record: str) -> str | None:
    """The query in one record; "" for the record of a request, which would repeat it; else None."""
    if not (event := _EVENT.search(record)):
        return None
    return "" if event[2] else _unflattened(record[event.end() :].strip())


def _unflattened(query: str) -> str:
    if "\n" in query:
        return query
    return _COMMENT.sub(lambda m: m[0] + "\n" if m[1] else m[0], query)


@dataclass
class _Verbose:
    """A query whose lines are still coming."""

    start: int
    default_graphs: tuple[str, ...]
    lines: list[str] = field(default_factory=list)
    size: int = 0


def read_fuseki_log(lines: Lines, report: WorkloadReport) -> Entries:
    """The logged queries, each once."""
    # The query and default graphs by server and request number. A URL keeps the line breaks.
    from_urls: dict[tuple[str, str], tuple[str, tuple[str, ...]]] = {}
    unfinished: dict[str, _Verbose] = {}

    def finish(source: str) -> tuple[int, str, int]:
        verbose = unfinished.pop(source)
        report.default_graphs = verbose.default_graphs
        return verbose.start, "".join(verbose.lines), 1

    for number, line in lines:
        source = getattr(line, "source", "")
        if verbose := unfinished.get(source):
            if not (_RECORD.match(line) or _NUMBERED.match(line)) and verbose.size < MAX_ENTRY:
                verbose.lines.append(line)
                verbose.size += len(line)
                continue
            yield finish(source)
        if not (event := _EVENT.search(line)):
            continue
        request, rest = (source, event[1]), line[event.end() :].rstrip()
        if event[2]:
            from_urls[request] = query_parameter(rest) or "", default_graphs(rest)
            if len(from_urls) > _OPEN_REQUESTS:
                del from_urls[next(iter(from_urls))]
            continue
        query, graphs = from_urls.pop(request, ("", ()))
        if query or rest:
            report.default_graphs = graphs
            yield number, query or _unflattened(rest), 1
        else:
            unfinished[source] = _Verbose(number, graphs)
    yield from map(finish, list(unfinished))
