"""Web servers' access logs (Apache, nginx, Virtuoso), and URLs or encoded queries one a line."""

import re

from loader.workload.formats.signs import Entries, Lines, plain, starts_like_query, url_decode
from loader.workload.report import WorkloadReport

_REQUEST = re.compile(
    r'"(?:GET|POST|HEAD|PUT|OPTIONS) [/h*]|\[\d\d/\w{3}/\d{4}[: ]|(?:^|\s)(?:GET|POST) /'
)
_QUOTED_VALUE = re.compile(r'(?:[^&"\\ \n]++|\\.| (?!HTTP/\d))*+')
_BARE_VALUE = re.compile(r"[^&\s]*+")
_DEFAULT_GRAPH = re.compile(r'(?:^|[?&])default-graph-uri=([^&\s"]++)')
_LOGGER_ESCAPE = re.compile(r'\\x([0-9A-Fa-f]{2})|\\(["\\])')


def is_request(line: str) -> bool:
    """Whether the line is from a web server's log."""
    return _REQUEST.search(line) is not None and not starts_like_query(line)


def is_encoded_query(line: str) -> bool:
    """Whether the line is a URL-encoded query, or a URL with one."""
    decoded = plain(line)
    return decoded != line and starts_like_query(decoded)


def query_parameter(line: str) -> str | None:
    """The request's query. One in the referrer, which follows the HTTP version, was not asked."""
    at = line.find("query=")
    while at > 0 and line[at - 1] not in "?& ":
        at = line.find("query=", at + 1)
    if at < 0 or line.find(" HTTP/", 0, at) >= 0:
        return None
    pattern = _QUOTED_VALUE if line.find('"', 0, at) >= 0 else _BARE_VALUE
    match = pattern.match(line, at + len("query="))
    value = match[0] if match else ""
    if "\\" in value:
        value = _LOGGER_ESCAPE.sub(lambda m: m[2] or "%" + m[1], value)
    return plain(url_decode(value))


def default_graphs(line: str) -> tuple[str, ...]:
    """The graphs in the request's `default-graph-uri` parameters, as terms."""
    if "default-graph-uri=" not in line:
        return ()
    request = line.partition(" HTTP/")[0]
    return tuple(f"<{url_decode(value)}>" for value in _DEFAULT_GRAPH.findall(request))


def read_access_log(lines: Lines, report: WorkloadReport) -> Entries:
    """The queries in the logged requests."""
    for number, line in lines:
        if query := query_parameter(line):
            report.default_graphs = default_graphs(line)
            yield number, query, 1
        elif line.strip():
            report.line = number
            if "POST " in line:
                report.ignore("a POST request, whose body the log does not hold", line)
            else:
                report.ignore("a request with no query", line)


def read_encoded(lines: Lines, report: WorkloadReport) -> Entries:
    """One encoded query from each line."""
    for number, line in lines:
        if not line.startswith("#"):
            report.default_graphs = default_graphs(line)
            yield number, plain(line.strip()), 1
