"""`plan` tells which logged requests the federator would refuse."""

import json

import pytest

from loader.workload import refusals
from loader.workload.shapes import summarise_queries
from tests.support.loads import run_loader

JENA = "PREFIX j: <http://jena.apache.org/{}#> "
GEO = "PREFIX geo: <http://www.opengis.net/ont/geosparql#> "
SEARCH = JENA.format("text") + "SELECT * { ?s j:query '<b>%s' ; <x:name> ?n }"


def refused(*texts):
    report = summarise_queries((text, 1) for text in texts).report
    return {cause: entry.count for cause, entry in report.refused.items()}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SEARCH, "the property function text:query"),
        ("ASK { << ?s ?p ?o >> ?q ?z }", "RDF 1.2 triple terms are not supported"),
        ("ASK { ?s <x:p> ?o FILTER(<x:mine>(?o)) }", "the function <x:mine> is not supported"),
        ("SELECT ?a, ?b { ?a <x:p> ?b }", "syntax error: expected '{', found ','"),
        ("ASK { ?s rdfs:label ?o }", "a well-known prefix is not declared"),
        ("ASK { ?s rdfs:label ?o FILTER bif:contains(?o, 'a') }", "<bif:contains> is refused"),
        ("ASK { SERVICE <http://me:secret@example.org/s> {} }", "calls example.org: allow it"),
        ("LOAD <http://example.org/data.ttl>", "calls example.org: allow it"),
        (JENA.format("text") + "DELETE { ?s ?p ?o } WHERE { ?s j:query 'a' }", "text:query"),
    ],
)
def test_a_refusal_has_its_cause(text, cause):
    ((found, count),) = refused(text, text).items()
    assert (cause in found, count) == (True, 2), found


@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?t COUNT(*) (MEDIAN(?a)) { ?s <x:p> ?a ; <x:q> ?t } GROUP BY ?t",
        "ASK { ?s <x:p> ?a ; <x:q> ?t LATERAL { SELECT * { ?t <x:r>{1,3} ?z } LIMIT 1 } }",
        "ASK { ?s <x:p> ?a ; <x:q> ?t LET (?b := ?a MOD 2) NOT EXISTS { ?s <x:r> 1 } }",
        "CONSTRUCT WHERE { ?s <x:p> ?a ; <x:q> ?t GRAPH ?g { ?s <x:r> ?z } }",
        JENA.format("ARQ/list") + "ASK { ?s <x:p> ?a ; <x:q> ?t { ?t j:member ?m } }",
        "ASK { ?s <x:p> ?a ; <x:q> ?t }&format=json",
    ],
)
def test_jenas_syntax_is_mined_and_not_refused(text):
    workload = summarise_queries([(text, 1)])
    assert (workload.report.refused, workload.report.skipped) == ({}, {})
    assert any(len(shape.edges) == 2 for shape in workload.shapes.values())


def test_queries_that_look_alike_get_their_own_verdicts():
    call = "PREFIX f: <{}> ASK {{ ?s <x:p> ?o FILTER(f:{}(?o)) }}"
    xpath = "http://www.w3.org/2005/xpath-functions#"
    step = "ASK {{ ?s <{}> 'a' }}"
    found = refused(
        call.format(xpath, "abs"),
        call.format(xpath, "nothing"),
        call.format("x:", "abs"),
        call.format(xpath, "floor"),
        step.format("x:p"),
        step.format("http://jena.apache.org/text#query"),
        step.format("x:q"),
        "ASK { FILTER REGEX(?a, '(') }",
        "ASK { FILTER REGEX(?a, 'a') }",
    )
    assert list(found.values()) == [1, 1, 1]


def test_one_verdict_serves_all_queries_that_differ_in_constants(monkeypatch):
    asked = []
    monkeypatch.setattr(refusals, "refusal", lambda text: asked.append(text) or "")
    refused(*(f"ASK {{ <x:s{n}> <x:p{n}> ?o FILTER(?o != <x:o{n}>) }}" for n in range(50)))
    assert len(asked) == 1


def test_plan_shows_them_in_the_terminal_in_json_and_in_the_report(tmp_path):
    data, log, page = tmp_path / "data.ttl", tmp_path / "log.jsonl", tmp_path / "report.html"
    data.write_text(GEO + "<x:a> <x:name> 'a' ; geo:sfWithin <x:b> .")
    entries = [(GEO + f"ASK {{ ?a geo:{name} ?b }}", 2) for name in ("sfWithin", "sfTouches")]
    entries += [(SEARCH % "tea", 5), (SEARCH % "jam", 2)]
    log.write_text("".join(json.dumps({"query": q, "count": n}) + "\n" for q, n in entries))

    shown = run_loader("plan", data, "--workload", log, "--report", page).stdout
    assert "Refused:    9 requests" in shown
    assert "7  the property function text:query" in shown
    assert "9 requests that would be refused" in page.read_text()
    assert "&lt;b&gt;tea" in page.read_text()

    summary = json.loads(run_loader("plan", data, "--workload", log, "--json").stdout)
    found = summary["workload"]["refused"]
    assert [(cause.split()[3], entry["count"]) for cause, entry in found.items()] == [
        ("text:query", 7),
        ("geo:sfTouches", 2),
    ]
