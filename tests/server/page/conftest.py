import pytest

import loader
from tests.support.needs import ROOT

MARKUP = """
@prefix : <http://example.org/library/> .
:odd :note "<img src=x onerror=alert(1)><script>alert(2)</script>", <javascript:alert(3)>,
    <data:text/html,%3Cscript%3E>, "typed"^^<javascript:alert(4)>,
    <http://example.org/&lt;b&gt;'x> .
"""


@pytest.fixture(scope="session")
def library(tmp_path_factory, oxigraph_sites):
    """The example, and some data that looks like markup."""
    folder = tmp_path_factory.mktemp("library")
    (folder / "markup.ttl").write_text(MARKUP)
    loader.load(
        [ROOT / "examples/library.ttl", folder / "markup.ttl"],
        workload=ROOT / "examples/workload.rq",
        dir=folder / "federation",
        sites=oxigraph_sites,
    )
    return folder / "federation"
