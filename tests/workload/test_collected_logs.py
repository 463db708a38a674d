"""Logs as collectors wrap them and spreadsheets save them, and files that give no query."""

import json
from collections import Counter
from urllib.parse import quote

import pytest

import loader
from loader.workload.reading import read_queries
from loader.workload.report import WorkloadReport
from loader.workload.shapes import summarise
from tests.fragments.support import file_with
from tests.readers.support import tarred, zipped
from tests.support.needs import shared_path

QUERIES = ['SELECT ?a {\n  ?a <x:p> "é | ;" .\n\n  ?a <x:q> ?b }', "ASK {\n?a <x:p> 1 }"]
EXPECTED = Counter(" ".join(query.split()) for query in QUERIES)
TIME = "2026-03-03T09:14:01.123456789Z"


def fuseki(verbose):
    lines = ["09:14:00 INFO  Server          :: Apache Jena Fuseki 5.6.0"]
    for number, query in enumerate(QUERIES, 1):
        start = f"09:14:01 INFO  Fuseki          :: [{number}] "
        text = "\n" + query if verbose else query.replace("\n", " ")
        lines += [f"{start}POST http://h/ds", *f"{start}Query = {text}".split("\n")]
        lines.append(f"{start}200 OK (4 ms)")
    return lines


LOGS = {
    "fuseki": fuseki(False),
    "fuseki --verbose": fuseki(True),
    "nginx": [
        f'::1 - - [03/Mar/2026:09:14:01 +0000] "GET /?query={quote(q)} HTTP/1.1"' for q in QUERIES
    ],
    "json lines": [json.dumps({"query": query}) for query in QUERIES],
}
WRAPPERS = {
    "compose": "fuseki-1  | {}".format,
    "compose, in colour with times": f"\x1b[36mfuseki_1  |\x1b[0m {TIME} {{}}".format,
    "compose, among others": "db-1      | checkpoint complete\nfuseki-1  | {}".format,
    "swarm": "app_fuseki.1.k3j2@node-1    | {}".format,
    "docker logs -t": f"{TIME} {{}}".format,
    "docker's file": lambda line: json.dumps({"log": line + "\r\n", "stream": "stdout"}),
    "journalctl": "Mär 03 09:14:01 host fuseki-server[812]: {}".format,
    "journalctl, among others": "Mar  3 09:14:01 h cron: a\nMar  3 09:14:01 h java[2]: {}".format,
    "journalctl -o short-iso": "2026-03-03T09:14:01+0100 host java[812]: {}".format,
    "journalctl -o json": lambda line: json.dumps({"MESSAGE": list(line.encode()), "_PID": "8"}),
    "compose under systemd": "Mar 03 09:14:01 host docker[9]: fuseki-1  | {}".format,
    "syslog": f"<30>1 {TIME} host fuseki 812 - - {{}}".format,
    "kubectl": f"[pod/fuseki-0/fuseki] {TIME} {{}}".format,
    "a Kubernetes node": f"{TIME} stdout F {{}}".format,
    "a log shipper": lambda line: json.dumps({"@timestamp": TIME, "message": line}),
}


def mined(tmp_path, content, encoding=None):
    report, counts = WorkloadReport(), Counter()
    for text, count in read_queries([file_with(tmp_path, content)], report, encoding):
        counts[" ".join(text.split())] += count
    return counts, report


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("log", LOGS)
def test_wrapped_logs(tmp_path, log, wrapper):
    counts, report = mined(tmp_path, "\n".join(map(WRAPPERS[wrapper], LOGS[log])))
    assert (counts, report.warnings()) == (EXPECTED, [])


def test_a_prefix_of_an_unknown_form(tmp_path):
    assert mined(tmp_path, "\n".join(f"<web 1> {line}" for line in fuseki(False)))[0] == EXPECTED


def test_json_that_holds_fusekis_messages(tmp_path):
    records = [{"message": f"[{n}] Query = \n{query}"} for n, query in enumerate(QUERIES)]
    assert mined(tmp_path, "\n".join(map(json.dumps, records)))[0] == EXPECTED
    exported = [{"textPayload": line} for line in fuseki(False)]
    assert mined(tmp_path, json.dumps(exported, indent=1))[0] == EXPECTED


def test_two_servers_lines_are_kept_apart(tmp_path):
    mixed = [f"fuseki-{number}  | {line}" for line in fuseki(True) for number in (1, 2)]
    assert mined(tmp_path, "\n".join(mixed))[0] == EXPECTED + EXPECTED


def test_long_lines_that_the_collector_cut(tmp_path):
    query = f"ASK {{ ?a <x:p> '{'x' * 40_000}' }}"
    line = f"09:14:01 INFO  Fuseki          :: [1] Query = {query}\n"
    pieces = [line[at : at + 16384] for at in range(0, len(line), 16384)]
    docker = "\n".join(json.dumps({"log": piece}) for piece in pieces)
    node = "\n".join(f"{TIME} stdout {'PPF'[n]} {piece}" for n, piece in enumerate(pieces))
    assert mined(tmp_path, docker)[0] == mined(tmp_path, node)[0] == {query: 1}


def test_queries_after_a_long_start_up(tmp_path):
    lines = ["db-1  | waiting"] * 3000 + [f"fuseki-1  | {line}" for line in fuseki(False)]
    assert mined(tmp_path, "\n".join(lines))[0] == EXPECTED


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_logs(tmp_path, pack):
    files = {"logs/a.log": "\n".join(fuseki(True)).encode(), "logs/._a.log": b"\0\5"}
    counts, report = mined(tmp_path, pack(files | {"q.rq": QUERIES[1].encode()}))
    assert (counts.total(), report.warnings()) == (3, [])


def sheet(heading, first="1.200", separator=";", above="", below=""):
    cells = ['"' + query.replace('"', '""') + '"' for query in QUERIES]
    return f"{above}{heading}\r\n{cells[0]}{separator}{first}\r\n{cells[1]}{separator}7\r\n{below}"


@pytest.mark.parametrize(
    "content",
    [
        sheet("Abfrage;Häufigkeit").encode("windows-1252"),
        sheet("Query;Anzahl", above="sep=;\r\n"),
        sheet("Requête;Fréquence", "1\u202f200", above="Requêtes de mars;\r\n;\r\n", below=";\r\n"),
        sheet("Запрос\tКоличество", "1200,00", "\t").encode("utf-16"),
        sheet("クエリ,回数", '"1,200"', ","),
    ],
    ids=["German", "mixed", "French", "Russian", "Japanese"],
)
def test_spreadsheets(tmp_path, content):
    counts, report = mined(tmp_path, content, "windows-1252")
    assert (counts, report.warnings()) == (dict(zip(EXPECTED, (1200, 7), strict=True)), [])


def test_one_column_in_which_only_some_cells_are_quoted(tmp_path):
    counts, _ = mined(tmp_path, 'Abfrage\nASK { ?a ?b 1 }\n"ASK { ?a ?b ""c"" }"\n')
    assert counts == {"ASK { ?a ?b 1 }": 1, 'ASK { ?a ?b "c" }': 1}


def test_a_count_under_an_unknown_heading_is_a_guess_that_is_told(tmp_path):
    counts, report = mined(tmp_path, sheet("Ymholiad;Nifer"))
    assert list(counts.values()) == [1200, 7]
    assert "the column 'Nifer' was taken for how often" in report.warnings()[0]
    for heading in ("Ymholiad;Hyd (ms)", "query;length"):
        assert mined(tmp_path, sheet(heading))[0] == EXPECTED


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("", "it is empty"),
        (fuseki(False)[0], "not with --quiet"),
        ('::1 - - [03/Mar/2026:09:14:01 +0000] "POST /ds HTTP/1.1" 200', "only the queries of GET"),
        ('{"level": "info"}', "read as JSON Lines, it has none"),
        ("Nothing happened today.", "all its entries were skipped"),
        (zipped({"[Content_Types].xml": b""}), "save it as CSV"),
        (b"LPKSHHRH\1\0\2\0" * 9, "it is not text"),
    ],
    ids=["empty", "quiet", "posts", "json", "prose", "xlsx", "binary"],
)
def test_a_file_with_no_query_is_named_though_others_have_some(tmp_path, content, why):
    paths = [file_with(tmp_path, QUERIES[0], "good.rq"), file_with(tmp_path, content, "other")]
    [warning] = summarise(paths).report.warnings()
    assert warning.startswith(f"No query could be read from {paths[1]} (") and why in warning


def test_the_summary_has_the_warning_and_the_encoding_reaches_data_and_logs(tmp_path):
    data = file_with(tmp_path, '<x:s> <x:é> "é" .'.encode("latin-1"))
    logs = [file_with(tmp_path, "ASK { ?a <x:é> ?b }".encode("latin-1"), "log")]
    logs.append(file_with(tmp_path, "", "empty.log"))
    summary = loader.plan(data, workload=logs, encoding="latin-1")
    assert (summary.workload.queries, summary.workload.missing_predicates) == (1, {})
    assert f"No query could be read from {logs[1]} (it is empty)." in summary.warnings


def test_the_maintainers_awkward_logs():
    workloads = [summarise([log]) for log in shared_path("data", "awkward", "logs").iterdir()]
    assert {(each.queries, each.report.skipped_total) for each in workloads} == {(6, 0)}
