import csv
import gzip
import io
import json
import os
from contextlib import suppress
from urllib.parse import quote, quote_plus, unquote_plus

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from federator.errors import FederationError, InputError
from federator.sparql.parser import parse_query
from loader.workload.formats.signs import url_decode
from loader.workload.reading import read_queries
from loader.workload.repair import parse_logged
from loader.workload.report import MAX_REASONS, WorkloadReport

QUERIES = [
    'PREFIX e: <http://e/#>\nSELECT ?a\nWHERE {\n  ?a e:p "x, y; é & {+", e:select .\n}\nLIMIT 5',
    "select * {\n{\nSELECT ?a { ?a <http://e/q> ?ask }\n}\n\n?a a ?c FILTER(?a < 3)\n}",
    "DESCRIBE <http://e/a?query=b>",
    "CONSTRUCT { ?a <http://e/p> 1 }\nWHERE { ?a ?p 'ASK }' }",
]
FLAT = [query.replace("\n", " ") for query in QUERIES]
COUNTS = [3, 1200, 1, 7]
COUNTED = list(zip(QUERIES, COUNTS, strict=True))
RECORDS = [{"id": 1, "Query": query, "count": count} for query, count in COUNTED]
APACHE = '::1 - - [16/May/2014:00:29:09 +0100] "GET {} HTTP/1.1" 200 9 "{}" "curl"'
FUSEKI = "[2025-01-01 10:00:00] Fuseki     INFO  [1] "


def lines(items):
    return "".join(f"{item}\n" for item in items)


def table(rows, delimiter=","):
    csv.writer(out := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return out.getvalue()


WITHOUT_COUNTS = {
    "blank lines": "\n\n".join(QUERIES),
    "no separator": lines(QUERIES),
    "one line": " ".join(FLAT),
    "separators": "\n---\n".join(QUERIES),
    "semicolons": ";\n".join(QUERIES),
    "comments": lines(f"# it's a SELECT {{\n{query}" for query in QUERIES),
    "one a line": lines(FLAT),
    "escaped line breaks": lines(query.replace("\n", "\\n") for query in QUERIES),
    "encoded": lines(map(quote_plus, QUERIES)),
    "encoded twice": lines(quote(quote(query)) for query in QUERIES),
    "urls": lines(f"http://e/sparql?a=b&query={quote(query)}&c=d" for query in QUERIES),
    "json strings": lines(map(json.dumps, QUERIES)),
    "json access log": lines(
        json.dumps({"request": f"GET /?query={quote(query)} HTTP/1.1"}) for query in QUERIES
    ),
    "one column": table([["query"], *([query] for query in QUERIES)]),
    "quoted column": lines('"' + text.replace('"', '""') + '"' for text in ["query", *QUERIES]),
    "numbered rows": table(enumerate(QUERIES, 1)),
    "unknown header": table([("when", "text"), *(("today", query) for query in QUERIES)]),
    "encoded cells": lines(["anonymizedQuery\tday", *(f"{quote_plus(q)}\t1" for q in QUERIES)]),
    "apache": lines(APACHE.format(f"/sparql?query={quote_plus(q)}&a=b", "-") for q in QUERIES),
    "nginx": lines(
        APACHE.format("/?query=" + quote(q).replace("%22", "\\x22"), "-") for q in QUERIES
    ),
    "virtuoso": lines(
        f'::1 [02/May/2010 00:00:00 -0600] "R" "/sparql?query={quote(q)}"' for q in QUERIES
    ),
    "fuseki post": lines(f"{FUSEKI}POST http://e/ds\n{FUSEKI}Query = {q}" for q in FLAT),
    "fuseki get": lines(
        f"{FUSEKI}GET http://e/ds?query={quote('# a' + chr(10) + q)}\n{FUSEKI}Query = # a {q}"
        for q in FLAT
    ),
    "fuseki comments": lines(f"{FUSEKI}Query = # it's mine   {q}" for q in FLAT),
    "fuseki verbose": lines(f"{FUSEKI}Query = \n{q}\n{FUSEKI}200 OK (9 ms)" for q in QUERIES),
}
WITH_COUNTS = {
    "json lines": lines(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=1),
    "json array, a record a line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]",
    "json object": json.dumps({"queries": RECORDS}, indent=1),
    "csv": table([("query", "count"), *COUNTED]),
    "tsv": table([("Hits", "SPARQL Query"), *(row[::-1] for row in COUNTED)], "\t"),
    "spreadsheet": table(
        [("Top queries",), (), ("Query ", "Count", ""), *((q, f"{n:,}", "") for q, n in COUNTED)],
        ";",
    ),
    "no header": table(COUNTED, "\t"),
    "unquoted": lines(["query,count", *(f"{q},{n}" for q, n in zip(FLAT, COUNTS, strict=True))]),
    "uniq -c": lines(f"{n:7} {q}" for q, n in zip(FLAT, COUNTS, strict=True)),
}
FORMS = WITHOUT_COUNTS | WITH_COUNTS
SAVED_AS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "pasted": lambda text: f"```text\n{text}\n```\n".encode(),
    "compressed": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


def mine(path):
    report = WorkloadReport()
    found = []
    for text, count in read_queries([path], report):
        try:
            found.append((parse_logged(text), count))
        except FederationError as error:
            report.skip_error(error, text, count)
    return found, report


@pytest.fixture
def mine_text(tmp_path):
    def run(content):
        path = tmp_path / "workload"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mine(path)

    return run


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_queries(mine_text, form, saved_as):
    found, report = mine_text(SAVED_AS[saved_as](FORMS[form]))
    counts = COUNTS if form in WITH_COUNTS else [1] * len(QUERIES)
    assert report.skipped == {}
    assert found == list(zip(map(parse_query, QUERIES), counts, strict=True))


def test_a_folder_is_read_whole_without_its_hidden_and_binary_files(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "loop").symlink_to(tmp_path)
    for name, query in zip(["a.rq", "b.RQ", "sub/c", ".d.rq"], QUERIES, strict=True):
        (tmp_path / name).write_text(query)
    (tmp_path / "logo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0")
    found, report = mine(tmp_path)
    assert [query for query, _ in found] == [parse_query(query) for query in QUERIES[:3]]
    assert list(report.ignored) == ["not a text file"]


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(InputError, match="absent.log"):
        mine(tmp_path / "absent.log")


def test_prefixes_at_the_top_hold_for_every_query(mine_text):
    found, _ = mine_text("PREFIX e: <x:>\n\nASK { ?a e:p 1 }\n\nASK { ?a e:q 1 }\n")
    assert [query.pattern.triples[0][1] for query, _ in found] == ["<x:p>", "<x:q>"]


def test_a_long_string_may_hold_a_query(mine_text):
    found, report = mine_text('ASK { ?a ?b """\n}\nSELECT * {}\n""" }\nASK {}')
    assert (len(found), report.skipped) == (2, {})


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ("SELECT * { ?a ?b", "expected an object, found the end of the text"),
        ("SELECT * { ?a ?b 'open }", "a string is not closed, or has an invalid escape"),
        ("ASK { ?a mine:b 1 }", "the prefix 'mine:' is not declared"),
        ("DELETE { ?a ?b 1 } INSERT { ?a ?b 2 } WHERE {}", "an update, not a query"),
        ("Second query:", "expected SELECT, ASK, CONSTRUCT or DESCRIBE"),
        (
            "ASK { ?a <x:caf\udce9> 1 }",
            "a term holds bytes that are not UTF-8: name the file's encoding with --encoding",
        ),
    ],
)
def test_a_bad_entry_is_reported_and_spares_its_neighbours(mine_text, bad, reason):
    found, report = mine_text(lines([FLAT[0], bad, FLAT[1]]).encode(errors="surrogateescape"))
    assert len(found) == 2
    assert list(report.skipped) == [reason]
    assert report.skipped[reason].place.endswith("workload, line 2")


def test_bad_records_and_counts_are_reported(mine_text):
    records = ['{"query": "ASK {}"}', '{"query": "ASK', '{"query": "ASK {}", "count": -1}', "{}"]
    found, report = mine_text(lines(records))
    assert len(found) == 1
    assert list(report.skipped) == ["the line is not valid JSON", "the count is not a whole number"]
    assert list(report.ignored) == ['a JSON record with no "query"']


def test_requests_without_a_query_are_not_counted_as_queries(mine_text):
    page = APACHE.format("/logo.png", "http://e/sparql?query=ASK%7B%7D")
    post = APACHE.format("/sparql", "-").replace("GET", "POST")
    found, report = mine_text(lines([page] * 300 + [post, APACHE.format("/?query=ASK{}", "-")]))
    assert (len(found), report.skipped_total) == (1, 0)
    assert [entry.count for entry in report.ignored.values()] == [300, 1]


def test_the_report_is_bounded(mine_text):
    _, report = mine_text(lines(f"ASK {{ ?a p{n}:b '{'x' * 999}' }}" for n in range(500)))
    assert (report.skipped_total, len(report.skipped)) == (500, MAX_REASONS + 1)
    assert max(len(entry.example) for entry in report.skipped.values()) <= 300


fuzzing = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 400)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
DAMAGE = st.binary(max_size=4) | st.sampled_from([bytes([c]) for c in b"\"'\\\n\r\t,{}[%#\0"])


@fuzzing
@given(
    st.sampled_from(sorted(FORMS)),
    st.lists(st.tuples(st.integers(0, 900), st.sampled_from([0, 1, 9, 900]), DAMAGE), max_size=6),
)
def test_damaged_files_give_only_clean_errors(mine_text, form, edits):
    content = bytearray(FORMS[form].encode())
    for at, length, replacement in edits:
        at %= len(content) + 1
        content[at : at + length] = replacement
    with suppress(InputError):
        found, report = mine_text(bytes(content))
        assert all(count > 0 for _, count in found)
        assert all("workload" in entry.place for entry in report.skipped.values())


@fuzzing
@given(st.text("%+=_ 3Ddc A9\r\n\té"))
def test_url_decoding_agrees_with_the_standard_library(text):
    assert url_decode(text) == unquote_plus(text)
