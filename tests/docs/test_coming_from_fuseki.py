"""The page's commands, against a real Fuseki that has served queries and logged them."""

import gzip
import re
import shutil
import subprocess

import pyoxigraph as ox
import pytest
import requests

from federator.catalog.folder import Folder
from federator.sites.local.ports import claim, free_port, is_listening
from tests.docs.pages import FUSEKI_PAGE, blocks_to_run
from tests.docs.runner import Reader
from tests.support.loads import canonical
from tests.support.needs import ROOT
from tests.support.stores import require_fuseki, wait_for

EXAMPLES = ROOT / "examples"
QUERIES = re.split(r"\n\n(?=PREFIX)", (EXAMPLES / "workload.rq").read_text())
MOVED = '<urn:example:moved> <urn:example:on> "today" .'


@pytest.fixture
def fuseki_port(tmp_path):
    """Started as its manual says, so that the log has Fuseki's own layout."""
    fuseki, port = require_fuseki(), free_port()
    command = [fuseki.java, "-XX:TieredStopAtLevel=1", "-jar", fuseki.jar, "--localhost"]
    command += [f"--port={port}", "--mem", "/ds"]
    with claim(port), (tmp_path / "fuseki.log").open("wb") as log:
        server = subprocess.Popen(command, stdout=log, stderr=log, cwd=tmp_path)
        try:
            wait_for(lambda: server.poll() is not None or is_listening(port), 120)
            yield port
        finally:
            server.kill()
            server.wait()


def test_the_page(tmp_path, fuseki_port):
    url = f"http://localhost:{fuseki_port}/ds"
    data = (EXAMPLES / "library.ttl").read_text() + "<urn:g> { _:a <urn:p> 1 }"
    requests.post(
        url, data.encode(), headers={"Content-Type": "application/trig"}
    ).raise_for_status()
    for query in QUERIES:
        requests.get(url, {"query": query}).raise_for_status()
        requests.post(url, {"query": query}).raise_for_status()
    shutil.copy(EXAMPLES / "query.rq", tmp_path)

    with Reader(tmp_path) as reader:  # which gives the federator a free port in place of 3030
        for block in blocks_to_run(FUSEKI_PAGE.read_text()):
            code = block.code.replace("localhost:3030", f"127.0.0.1:{fuseki_port}")
            reader.run(block._replace(code=code.replace("localhost:3031", "127.0.0.1:3030")))

    assert len((tmp_path / "new.csv").read_text().splitlines()) > 1
    dictionary = Folder(tmp_path / "federation").read()
    assert dictionary.workload_queries == 2 * len(QUERIES) and dictionary.patterns
    exported = gzip.decompress((tmp_path / "back.nq.gz").read_bytes())
    dump = (tmp_path / "dump.nq").read_text()
    assert "<urn:g>" in dump
    assert canonical(ox.parse(exported, ox.RdfFormat.N_QUADS)) == canonical(
        ox.parse(dump + MOVED, ox.RdfFormat.N_QUADS)
    )
