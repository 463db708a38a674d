"""`sparql-federator`, as people run it."""

import json
import socket
import subprocess
import sys

import pytest

from tests.support.needs import ROOT
from tests.support.serving import BIN

QUERY = ROOT / "examples" / "query.rq"
CROSSING = "PREFIX : <http://example.org/library/> SELECT * { ?b :heldAt ?x . ?x :region ?r }"


def run(*arguments, **options):
    command = [BIN / "sparql-federator", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def test_query_from_a_file_and_from_standard_input(library):
    from_file = run("query", QUERY, "--dir", library, "--format", "csv").stdout.splitlines()
    piped = run("query", "-", "--dir", library, input=QUERY.read_text()).stdout.splitlines()
    assert (from_file[0], piped[0]) == ("title,year", "?title\t?year")
    assert len(from_file) == len(piped) > 1


def test_explain_shows_fragment_site_and_estimate(library):
    output = run("explain", QUERY, "--dir", library).stdout
    assert output.startswith("remote scan on s")
    assert "estimated" in output
    assert "fragment" in output


def test_explain_analyze_shows_the_join_and_its_actual_rows(library, server):
    step = json.loads(run("explain", CROSSING, "--dir", library, "--analyze", "--json").stdout)
    while "join" not in step["operator"]:
        (step,) = step["inputs"]
    assert step["actual_rows"] == len(server.rows(CROSSING))
    assert all(each["subqueries"] and each["requests"] for each in step["inputs"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "missing.rq"], "cannot read missing.rq"),
        (["query", "ASK {\n ?s }"], "line 2"),
        (["query", "ASK {}", "--format", "turtle"], "cannot be written as turtle"),
        (["query", "ASK {}", "--max-memory", "lots"], "--max-memory"),
        (["serve", "--port", "0", "--dataset", "data"], "own routes"),
        (["serve", "--port", "0", "--dataset", "{a}"], "is not a name"),
        (["serve", "--port", "0", "--dir", "nowhere"], "holds no federation"),
        (["serve", "--port", "0", "--dir", "nowhere", "--workers", "2"], "holds no federation"),
    ],
)
def test_bad_input_gives_one_message(library, arguments, message, tmp_path):
    result = run(arguments[0], "--dir", library, *arguments[1:], cwd=tmp_path)
    assert result.returncode == 1
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_busy_port(library):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("serve", "--dir", library, "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert "Address already in use" in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_the_sparqlwrapper_example(server):
    command = [sys.executable, ROOT / "examples" / "sparqlwrapper_client.py", server.url]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = server.rows(QUERY.read_text())
    expected = sorted(f"{row['year']['value']} {row['title']['value']}" for row in rows)
    assert printed.splitlines() == expected != []
