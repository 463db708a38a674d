import gzip
import re
import shutil
from urllib.parse import quote

import pyoxigraph as ox
import pytest

import loader
from tests.docs.pages import FENCED, FUSEKI_PAGE, PAGES, blocks_to_run
from tests.docs.runner import Reader
from tests.support.needs import ROOT

# Tests keep to loopback, and leave the machine as it was.
REACHES_OUT = re.compile(r"docker|podman|sudo|ssh |--host|(?<!<)https?://(?!127.0.0.1|localhost)")


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "federation"
    loader.load(ROOT / "examples/library.ttl", workload=ROOT / "examples/workload.rq", dir=folder)
    return folder


def add_readers_files(folder):
    """Examples may speak of these as the reader's own data and workload."""
    examples = shutil.copytree(ROOT / "examples", folder / "examples")
    triples = ox.serialize(ox.parse(path=examples / "library.ttl"), format=ox.RdfFormat.N_TRIPLES)
    (folder / "data.nt").write_bytes(triples)
    (folder / "data.nt.gz").write_bytes(gzip.compress(triples))
    shutil.copy(examples / "library.ttl", folder / "data.ttl")
    request = f"GET /sparql?query={quote((examples / 'query.rq').read_text())} HTTP/1.1"
    (folder / "access.log").write_text(f'::1 - - [01/Jan/2026:00:00:00 +0000] "{request}" 200 9\n')
    (folder / "queries").mkdir()
    shutil.copy(examples / "workload.rq", folder / "queries")


def run_all(blocks, folder):
    for block in blocks:
        outside = block.language == "sh" and REACHES_OUT.search(block.code)
        assert not outside, f"line {block.line} needs `<!-- not run: REASON -->`: {outside[0]}"
    with Reader(folder) as reader:
        for block in blocks:
            reader.run(block)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != FUSEKI_PAGE and blocks_to_run(page.read_text())],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, loaded):
    blocks = blocks_to_run(page.read_text())
    add_readers_files(tmp_path)
    if not re.search(r"loader[ .](load|adopt)", blocks[0].code):
        shutil.copytree(loaded, tmp_path / "federation")
    run_all(blocks, tmp_path)


@pytest.mark.parametrize("example", ["```sh\nfalse | cat\ntrue\n```", "```python\n1 / 0\n```"])
def test_a_broken_example_is_caught(example, tmp_path):
    with pytest.raises(AssertionError, match="line 2"):
        run_all(blocks_to_run(example), tmp_path)
    assert blocks_to_run(f"<!-- not run: it fails -->\n{example}") == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^):\s]+)\)", FENCED.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
