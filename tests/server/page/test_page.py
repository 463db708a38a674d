"""The query page in a real browser."""

import csv
import io
import json
import re
import zipfile
from urllib.parse import quote
from xml.etree import ElementTree

import pytest
import requests

import loader
from federator.terms import literal
from tests.support.browser import visit
from tests.support.loads import people
from tests.support.serving import serving
from tests.support.stores import Store, wait_for
from tests.support.writing import TOKEN, loaded, writable

PREFIX = "PREFIX : <http://example.org/library/>\n"


@pytest.fixture(scope="module")
def server(library):
    with serving(library) as started:
        yield started


@pytest.fixture
def page(browser, server):
    browser.page.evaluate("location.host && (localStorage.clear(), sessionStorage.clear())")
    browser.page.goto("about:blank")
    browser.problems.clear()
    browser.requests.clear()
    browser.page.goto(server.root)
    browser.page.wait_for_selector("#starters .item")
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
    finished(page)


def finished(page):
    page.wait_for_selector("#output[aria-busy=false]")


def edited(page):
    return page.evaluate("document.querySelector('.CodeMirror').CodeMirror.getValue()")


def downloaded(page, label):
    page.click("#downloads summary")
    with page.expect_download() as saved:
        page.click(f"#formats :text-is('{label}')")
    return saved.value.path().read_bytes()


def column(page, number):
    return texts(page, f"td:nth-child({number + 1}) > :first-child")


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_a_query_shows_its_answer_its_plan_and_the_sites(page, browser, server):
    query = PREFIX + "SELECT ?b ?t { ?b :award [] ; :subject/:label ?t } ORDER BY ?b"
    expected = server.rows(query)
    run(page, query)
    assert texts(page, "th button") == ["?b", "?t"]
    assert texts(page, ".literal") == [row["t"]["value"] for row in expected]
    assert all(re.fullmatch(r":book\d+", text) for text in texts(page, "a.iri"))
    assert texts(page, ".tree .actual")[0] == str(len(expected))
    steps = page.locator(".tree .step").count()
    assert steps > 2 and len(texts(page, ".estimated")) == len(texts(page, ".time")) == steps
    assert set(texts(page, ".tree .site")) == {"s0", "s1", "s2", "s3"}
    page.wait_for_selector(".badge")
    assert texts(page, ".badge") == [f"s{number} ok" for number in range(4)]

    page.click(".view:text-is('Plan')")
    assert page.is_visible(".tree") and not page.is_visible("table")

    assert json.loads(downloaded(page, "JSON"))["results"]["bindings"] == expected
    assert browser.problems == []
    assert all(url.removeprefix("blob:").startswith(server.root) for url in browser.requests)


def test_other_forms_and_long_answers(page):
    run(page, "ASK { ?s ?p 'no such text' }")
    assert texts(page, ".verdict") == ["false"]
    run(page, "ASK { ?s ?p ?o }")
    assert texts(page, ".verdict") == ["true"]
    run(page, PREFIX + "DESCRIBE :Aldmere")
    assert texts(page, "th button") == ["subject", "predicate", "object"]
    assert any(text.startswith("_:") for text in texts(page, "td"))
    run(page, "SELECT ?s { ?s ?p ?o . ?t ?q [] } LIMIT 10500")
    assert re.fullmatch(r"10,500 rows in .*has the first 10,000", page.inner_text("#count"))
    assert page.inner_text("#range") == "1–50 of 10,000"


def test_rows_are_sorted_by_value_filtered_and_paged(page):
    rows = " ".join(f'({n * 7 % 60 - 5}.5 "{"odd" if n % 2 else "even"} one")' for n in range(60))
    run(page, f"SELECT * {{ VALUES (?n ?kind) {{ {rows} (UNDEF 'none') }} }}")
    given, values = column(page, 1), sorted(float(f"{n - 5}.5") for n in range(60))
    page.click("th :text('?n')")
    assert list(map(float, column(page, 1))) == values[:50]
    page.click("#next")
    assert list(map(float, column(page, 1))) == values[50:]
    assert (page.inner_text("#range"), column(page, 2)[-1]) == ("51–61 of 61", "none")
    page.click("th :text('?n')")
    assert list(map(float, column(page, 1))) == values[::-1][:50]
    page.click("th :text('?n')")
    assert column(page, 1) == given
    page.fill("#filter", "ONE odd")
    assert column(page, 2) == ["odd one"] * 30
    page.select_option("#page-size", "10")
    assert page.inner_text("#range") == "1–10 of 30 (filtered from 61)"


@pytest.mark.parametrize("width", [1300, 380])
def test_results_take_the_whole_width_and_break_no_word(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    text = "'Donaudampfschifffahrtsgesellschaft and some other words that need a second line'"
    names = [f"?v{n}" for n in range(12)]
    values = " ".join([text, "<urn:a-long-name-with-hyphens-in-it>"] * 6)
    run(page, f"SELECT * {{ VALUES ({' '.join(names)}) {{ ({values}) }} }}")
    assert page.locator("#results").bounding_box()["width"] > width - 50
    assert page.evaluate("document.documentElement.scrollWidth") == width
    lines_of_first_word = """(each) => {
        const range = new Range(), node = each.firstChild;
        range.setStart(node, 0);
        range.setEnd(node, node.data.split(" ")[0].length);
        return range.getClientRects().length;
    }"""
    cells = page.locator("td .literal, td .iri").all()
    assert [cell.evaluate(lines_of_first_word) for cell in cells] == [1] * 12
    page.set_viewport_size({"width": 1200, "height": 900})


def test_an_iri_is_explored_in_a_tab_of_its_own(page):
    query = (
        "SELECT * { <http://example.org/library/book1> <http://example.org/library/subject> ?o }"
    )
    run(page, query)
    assert page.inner_text("#legend") == "library: http://example.org/library/"
    page.click("td :text-is('library:Astronomy')")
    finished(page)
    about = set(zip(column(page, 1), column(page, 2), column(page, 3), strict=True))
    assert ("library:Astronomy", "rdf:type", "library:Subject") in about
    assert ("library:book1", "library:subject", "library:Astronomy") in about
    page.click("td :text-is('library:Science')")
    finished(page)
    assert texts(page, ".tab .name") == ["Query 1", "library:Science"]
    page.click("#back")
    assert set(zip(column(page, 1), column(page, 2), column(page, 3), strict=True)) == about
    page.click(".tab :text-is('Query 1')")
    assert (edited(page), column(page, 1)) == (query, ["library:Astronomy"])


def test_tabs_and_history_survive_a_reload(page):
    run(page, "ASK { 1 ?p ?o }")
    page.click("#new-tab")
    run(page, "ASK { 2 ?p ?o }")
    write(page, "ASK { never run")
    page.click(".tab.current .name")
    page.keyboard.type("Mine\n")
    page.reload()
    assert (texts(page, ".tab .name"), edited(page)) == (["Query 1", "Mine"], "ASK { never run")
    page.click("[aria-label='Close Mine']")
    page.reload()
    assert (texts(page, ".tab .name"), edited(page)) == (["Query 1"], "ASK { 1 ?p ?o }")
    page.click(".view:text-is('History')")
    assert texts(page, "#history code") == ["ASK { never run", "ASK { 2 ?p ?o }", "ASK { 1 ?p ?o }"]
    page.click("#history :text('ASK { 2')")
    assert edited(page) == "ASK { 2 ?p ?o }"
    page.click("text=Clear the history")
    page.reload()
    assert texts(page, "#history code") == []


def test_a_link_opens_its_query_beside_the_others_and_runs_nothing(page, browser, server):
    write(page, query := 'ASK { ?s ?p "a+b & c#%é" } # ?\n')
    page.click("#share")
    link = page.input_value("#link")
    write(page, "ASK { mine")
    page.goto("about:blank")
    page.goto(link)
    page.wait_for_selector("#starters .item")
    assert (texts(page, ".tab .name"), edited(page)) == (["Query 1", "Shared"], query)
    assert server.url not in browser.requests


def test_every_starter_query_has_an_answer(page):
    assert {"Classes, by size", "library:Book16"} <= set(texts(page, "#starters .item"))
    for name in ("Some triples", "Classes, by", "Predicates, by", "library:heldAt", "library:Book"):
        page.click(f"#starters .item:has-text('{name}')")
        page.wait_for_selector(f".tab.current:has-text('{name}')")
        finished(page)
        assert page.locator("tbody tr").count() > 3
    assert {"?book", "?title", "?yearxsd:integer"} <= set(texts(page, "th button"))
    assert page.locator("tbody tr").count() == 16


def test_a_formula_stays_text_for_spreadsheets_and_csv_stays_exact(page, server):
    values = ["=1+1", "-2+3", "@x", "\t=1", "007", "a\x01\r_x0041_<r>&"]
    query = f"SELECT * {{ VALUES ?v {{ {' '.join(map(literal, values))} -5 {'9' * 20} }} }}"
    run(page, query)
    with zipfile.ZipFile(io.BytesIO(downloaded(page, "Excel workbook"))) as book:
        parts = {name: ElementTree.fromstring(book.read(name)) for name in book.namelist()}
    cells = parts["xl/worksheets/sheet1.xml"].findall(".//{*}c")
    assert [(cell.get("t"), "".join(cell.itertext())) for cell in cells] == [
        *[("inlineStr", text) for text in ("v", *values[:-1], "a_x0001__x000D__x005F_x0041_<r>&")],
        (None, "-5"),
        ("inlineStr", "9" * 20),
    ]

    def fields(content):
        return [row[0] for row in csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))]

    guarded = ["v", "'=1+1", "'-2+3", "'@x", "'\t=1", *values[4:], "-5", "9" * 20]
    assert fields(downloaded(page, "CSV for spreadsheets")) == guarded
    exact = server.post(query, headers={"Accept": "text/csv"}).content
    assert downloaded(page, "Exact CSV") == exact
    assert fields(exact) == ["v", *values, "-5", "9" * 20]


def test_an_update_needs_permission_a_token_and_a_click(page, tmp_path, oxigraph_sites):
    update = "# SELECT\nPREFIX a: <urn:a#> insert data { GRAPH a:g { a:s a a:New } }"
    run(page, update)
    assert "--allow-updates" in page.inner_text("#caution")
    assert "updates are off" in page.inner_text("#error")
    folder = loaded(tmp_path, ":g { :s a :Old }", sites=oxigraph_sites[:1])
    with writable(folder) as server:
        page.goto(f"{server.root}/#query={quote(update)}")
        page.wait_for_selector("#caution:has-text('came from a link')")
        page.click("#run:text-is('Run update')")
        page.fill("#token", TOKEN)
        assert len(server.rows("SELECT * { GRAPH ?g { ?s ?p ?o } }")) == 1
        page.keyboard.press("Enter")
        page.wait_for_selector("text=The update was applied")
        page.click("#starters .item:has-text('urn:a#New')")
        page.wait_for_selector("td :text-is('urn:a#s')")

        page.evaluate("location.hash = 'query=DROP ALL'")  # now that the page has the token
        page.wait_for_selector("#caution:has-text('came from a link')")
        assert len(server.rows("SELECT * { GRAPH ?g { ?s ?p ?o } }")) == 2
        assert TOKEN not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")


def test_markup_stays_text(page, browser, server):
    markup = "<img src=x onerror=alert(5)>"
    query = PREFIX + f"SELECT ?o {{ :odd :note ?o FILTER(STR(?o) != '{markup}') }}"
    page.goto(f"{server.root}/#query={quote(query)}")
    page.click("#run")
    page.wait_for_selector("table")
    assert "<img src=x onerror=alert(1)><script>alert(2)</script>" in texts(page, ".literal")
    addresses = {link.get_attribute("href") for link in page.locator("main a").all()}
    assert addresses == {"#", "http://example.org/&lt;b&gt;'x"}
    assert markup in page.text_content("#plan")
    page.click("td :text-is('javascript:alert(3)')")
    page.wait_for_selector("td :text-is(':note')")
    assert page.locator("main img, main script").count() == 0
    assert browser.problems == []
    run(page, f"SELECT '{markup}'")
    assert "<img" in page.inner_text("#error") and page.locator("main img").count() == 0


def test_a_syntax_error_is_marked_where_it_is(page):
    run(page, 'SELECT * {\n?s ?p "\N{GRINNING FACE}" oops }')
    assert "line 2, column 11" in page.inner_text("#error")
    assert "".join(texts(page, ".mistake")) == "oops"


def test_the_editor_completes_the_data_s_predicates_and_classes(page):
    write(page, PREFIX + "SELECT * { ?s :overd")
    page.keyboard.press("Control+Space")
    assert edited(page).endswith("?s :overdue")
    page.keyboard.type(" ?o ; a :B")
    page.wait_for_selector(".CodeMirror-hint:first-child:has-text(':Book')")
    page.keyboard.press("Escape")
    write(page, "SELECT * { ?s a Bran")
    page.keyboard.press("Control+Space")
    page.keyboard.press("Enter")
    assert edited(page).splitlines()[:2] == [
        "PREFIX library: <http://example.org/library/>",
        "SELECT * { ?s a library:Branch",
    ]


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
