"""`python -m tests.server.page.screenshot` retakes the manual's pictures of the query page."""

from tempfile import TemporaryDirectory
from urllib.parse import quote

import loader
from tests.support.browser import visit
from tests.support.needs import ROOT
from tests.support.serving import serving

QUERY = """\
PREFIX : <http://example.org/library/>

# Prize-winning books, with their subjects
SELECT ?book ?title ?topic ?year
WHERE {
  ?book :award ?award ; :title ?title ; :year ?year .
  ?book :subject ?subject .
  ?subject :broader ?field ; :label ?topic .
}
ORDER BY ?year"""


def main():
    examples = ROOT / "examples"
    with TemporaryDirectory() as folder:
        loader.load(examples / "library.ttl", workload=examples / "workload.rq", dir=folder)
        with (
            serving(folder) as server,
            visit(f"{server.root}/#query={quote(QUERY)}", 1280, 640) as (page, _, _),
        ):
            for _ in range(3):  # the first run opens the connections
                page.click("#run")
                page.wait_for_selector("table")
            page.wait_for_selector(".badge")
            page.screenshot(path=ROOT / "docs/images/query-page.png", full_page=True)
            page.click(".view:text-is('Plan')")
            page.locator("#output").screenshot(path=ROOT / "docs/images/query-plan.png")


if __name__ == "__main__":
    main()
