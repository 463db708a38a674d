"""The query page in a real browser."""

import json
import re
from urllib.parse import quote

import pytest
import requests

import loader
from tests.support.browser import visit
from tests.support.loads import people
from tests.support.serving import serving
from tests.support.stores import Store, wait_for

PREFIX = "PREFIX : <http://example.org/library/>\n"


@pytest.fixture(scope="module")
def server(library):
    with serving(library) as started:
        yield started


@pytest.fixture
def page(browser, server):
    browser.page.goto("about:blank")
    browser.problems.clear()
    browser.requests.clear()
    with browser.page.expect_response("**/vocabulary"):
        browser.page.goto(server.root)
    return browser.page


@pytest.fixture(scope="module")
def browser():
    with visit("about:blank") as opened:
        yield opened


def write(page, query):
    page.click(".CodeMirror")
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(query)


def run(page, query):
    write(page, query)
    page.keyboard.press("Control+Enter")
    page.wait_for_selector("#stop", state="hidden")


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_a_query_shows_its_answer_its_plan_and_the_sites(page, browser, server):
    query = PREFIX + "SELECT ?b ?t { ?b :award [] ; :subject/:label ?t } ORDER BY ?b"
    expected = server.rows(query)
    run(page, query)
    assert texts(page, "th") == ["", "?b", "?t"]
    assert texts(page, ".literal") == [row["t"]["value"] for row in expected]
    assert all(re.fullmatch(r":book\d+", text) for text in texts(page, "a.iri"))
    assert texts(page, ".tree .actual")[0] == str(len(expected))
    steps = page.locator(".tree .step").count()
    assert steps > 2 and len(texts(page, ".estimated")) == len(texts(page, ".time")) == steps
    assert set(texts(page, ".tree .site")) == {"s0", "s1", "s2", "s3"}
    page.wait_for_selector(".badge")
    assert texts(page, ".badge") == [f"s{number} ok" for number in range(4)]

    with page.expect_download() as saved:
        page.click("button:text-is('JSON')")
    assert json.loads(saved.value.path().read_text())["results"]["bindings"] == expected
    assert browser.problems == []
    assert all(url.removeprefix("blob:").startswith(server.root) for url in browser.requests)


def test_other_forms_and_long_answers(page):
    run(page, "ASK { ?s ?p 'no such text' }")
    assert texts(page, ".verdict") == ["false"]
    run(page, "ASK { ?s ?p ?o }")
    assert texts(page, ".verdict") == ["true"]
    run(page, PREFIX + "DESCRIBE :Aldmere")
    assert texts(page, "th")[1:] == ["subject", "predicate", "object"]
    assert any(text.startswith("_:") for text in texts(page, "td"))
    run(page, "SELECT ?s { ?s ?p ?o . ?t a [] } LIMIT 1500")
    assert re.fullmatch(r"1,500 rows in .*; the first 1,000 are shown", page.inner_text("#count"))
    assert page.locator("tbody tr").count() == 1000


def test_markup_stays_text(page, browser, server):
    markup = "<img src=x onerror=alert(5)>"
    query = PREFIX + f"SELECT ?o {{ :odd :note ?o FILTER(STR(?o) != '{markup}') }}"
    page.goto(f"{server.root}/#query={quote(query)}")
    page.click("#run")
    page.wait_for_selector("table")
    assert "<img src=x onerror=alert(1)><script>alert(2)</script>" in texts(page, ".literal")
    assert sorted(texts(page, "span.iri")) == ["data:text/html,%3Cscript%3E", "javascript:alert(3)"]
    assert texts(page, "main a") == ["http://example.org/&lt;b&gt;'x"]
    page.click("text=javascript:alert(3)")
    assert markup in page.text_content("#plan")
    assert page.locator("main img, main script").count() == 0
    assert browser.problems == []
    run(page, f"SELECT '{markup}'")
    assert "<img" in page.inner_text("#error") and page.locator("main img").count() == 0


def test_a_syntax_error_is_marked_where_it_is(page):
    run(page, 'SELECT * {\n?s ?p "\N{GRINNING FACE}" oops }')
    assert "line 2, column 11" in page.inner_text("#error")
    assert "".join(texts(page, ".mistake")) == "oops"


def test_the_editor_completes_the_data_s_predicates(page):
    write(page, PREFIX + "SELECT * { ?s :overd")
    page.keyboard.press("Control+Space")
    assert ":overdue" in page.inner_text(".CodeMirror-code")


def test_stop_ends_the_query_on_the_server(page, server):
    write(page, "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }")
    page.click("#run")
    wait_for(lambda: server.health().json()["queries_running"] == 1)
    page.click("#stop")
    page.wait_for_selector("#status:text('Stopped')")
    wait_for(lambda: server.health().json()["queries_running"] == 0)


def test_a_browser_is_sent_to_the_page_which_has_a_strict_policy(page, server):
    policy = page.goto(server.url).headers["content-security-policy"]
    assert page.url == server.root + "/"
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert "sd:Service" in requests.get(server.url).text


def test_the_token_is_asked_for_and_a_dead_site_is_shown(page, tmp_path):
    with Store("oxigraph", tmp_path, persistent=False) as store:
        loader.load(people(tmp_path, 1), dir=tmp_path / "f", sites=[store.site("only")])
        with serving(tmp_path / "f", env={"SPARQL_FEDERATOR_QUERY_TOKEN": "sésame"}) as locked:
            page.goto(locked.root)
            page.fill("#token", "wrong")
            page.keyboard.press("Enter")
            page.wait_for_selector("text=That token was refused")
            assert "only" not in page.inner_text("#health")
            page.fill("#token", "sésame")
            page.keyboard.press("Enter")
            page.wait_for_selector(".badge.ok:has-text('only')")
            run(page, "SELECT * { ?s ?p ?o } LIMIT 3")
            assert page.locator("tbody tr").count() == 3

            store.kill()
            run(page, "SELECT * { ?s ?p ?o }")
            assert page.inner_text("#error").startswith("site only")
            page.wait_for_selector(".badge.down")
            assert page.locator("table").count() == 0
