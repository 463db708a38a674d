import io

import msgspec
import pytest
from rich.console import Console

from federator.errors import InputError
from loader.design.layout import DesignOptions, design
from loader.report.page import write_report
from loader.summary import Summary, print_summary, summarise_layout
from loader.workload.shapes import summarise, summarise_queries
from tests.support.browser import visit

MARKUP = "</pre><img src=x onerror=alert(1)>[bold]&amp;"
ODD_PREDICATE = "<x:a'&lt;b&gt;>"
SITES = ["<i>s0</i>", "[/red]"]
QUERIES = [
    (f"ASK {{ ?a {ODD_PREDICATE} ?b . ?b <x:p> ?c . ?c <x:p> ?a . ?a <x:q> ?a }}", 60),
    ("ASK { ?a <x:p> ?b ; <x:q> ?c }", 30),
    (f'PREFIX x: <x:> SELECT * {{ ?s ?p "{MARKUP}" }}', 10),
    (f"not a query {MARKUP}\x1b[2J", 1),
]


@pytest.fixture(scope="module")
def summary_of(staged):
    labels = [ODD_PREDICATE, "<x:p>", "<x:q>", *(f"<x:cold{n}>" for n in range(9))]
    graph = staged([(f"<x:{n}>", p, f"<x:{n * n % 50}>") for n in range(50) for p in labels])

    def make(workload, **settings):
        options = DesignOptions(**settings)
        return summarise_layout(workload, design(workload, graph, SITES, options, "g:"), options)

    return make


def printed(summary):
    console = Console(file=io.StringIO(), width=120)
    print_summary(summary, console)
    return console.file.getvalue()


def test_the_summary_has_the_figures_and_survives_json(summary_of):
    summary = summary_of(summarise_queries(QUERIES))
    assert (summary.single_site_share, summary.gathered_share) == (0.9, 0.1)
    assert [pattern.queries for pattern in summary.patterns] == [60, 30]
    assert summary.coverage[-1].fragment_share == summary.fragment_share == 0.9
    assert summary.coverage[-1].storage == pytest.approx(summary.redundancy)
    assert (summary.verdict.grade, summary.warnings) == ("good", ())
    assert msgspec.json.decode(msgspec.json.encode(summary), type=Summary) == summary
    text = printed(summary)
    assert "90% of the workload" in text and "[/red]" in text and "[bold]" in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("queries", "settings", "warning"),
    [
        (["nonsense"], {}, "yielded no query"),
        (["nonsense", "ASK { ?s <x:p> ?o }"], {}, "1 of the workload's 2 queries"),
        (["ASK { ?s <y:p> ?o }"], {}, "not in the data, such as <y:p>"),
        (["ASK FROM <x:g> { ?s <x:p> ?o }"], {}, "FROM and GRAPH"),
        (["ASK { ?a <x:p> ?b ; <x:q> ?c }"], {"storage": 1}, "fits in --storage 1"),
        (["ASK { ?a <x:p> ?b ; <x:q> ?c }", "ASK {}"], {"min_support": 1}, "--min-support 1"),
    ],
)
def test_a_useless_workload_is_said_loudly(summary_of, tmp_path, queries, settings, warning):
    summary = summary_of(summarise_queries((text, 1) for text in queries), **settings)
    assert any(
        line.startswith("warning:") and warning in line for line in printed(summary).split("\n")
    )
    assert summary.verdict.grade != "good"
    write_report(tmp_path / "report.html", summary)
    assert "Warning." in (tmp_path / "report.html").read_text()


def test_an_empty_workload_file_is_a_warning_and_no_workload_is_not(summary_of, tmp_path):
    (tmp_path / "empty.log").touch()
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "empty.log", tmp_path / "folder"):
        warning = summary_of(summarise([path])).warnings[0]
        assert warning.startswith(f"No query could be read from {path}") and "empty)" in warning
    assert summary_of(summarise([])).warnings == ()


def test_the_verdict_names_a_budget_that_would_help(summary_of):
    tight = summary_of(summarise_queries(QUERIES), storage=1)
    advised = float(tight.verdict.explanation.split("--storage ")[1].split(",")[0])
    assert summary_of(summarise_queries(QUERIES), storage=advised).fragment_share == 0.9


def test_the_page_stands_alone_and_markup_stays_text(summary_of, tmp_path):
    path = tmp_path / "report.html"
    write_report(path, summary_of(summarise_queries(QUERIES)))
    with visit(path.as_uri()) as (page, problems, requests):
        assert page.inner_text("#verdict h2") == "Worth it for this workload"
        assert page.inner_text("#crossing pre") == f'SELECT * {{ ?s ?p "{MARKUP}" }}'
        assert MARKUP in page.inner_text("#workload pre")
        assert page.locator("#sites td.name").all_inner_texts() == SITES
        assert ODD_PREDICATE in page.locator("#patterns title").all_text_contents()
        drawings = page.locator("#patterns svg").all()
        assert sorted(drawing.locator(".link").count() for drawing in drawings) == [2, 4]
        assert page.locator("#coverage .curve").bounding_box()["height"] > 100
        assert page.locator("img, script").count() == 0
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert (problems, requests) == ([], [path.as_uri()])


def test_a_report_that_cannot_be_written_names_the_path(summary_of, tmp_path):
    with pytest.raises(InputError, match="missing/report.html"):
        write_report(tmp_path / "missing" / "report.html", summary_of(summarise([])))
