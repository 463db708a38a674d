"""A write that release 0.1.0 (commit 9359c97) left in its journal is finished or undone.

Each sample is the folder of a federator that was killed after site s0 had got a write and before
s1 had, with a dump of both sites. Never regenerate them.
"""

import json
import shutil
from pathlib import Path

import pytest
import requests

from federator.catalog.folder import Folder
from federator.errors import SiteError
from loader.adapt.adaptation import adapt
from tests.support.stores import started
from tests.support.writing import check_sites, opened

SAMPLES = Path(__file__).parent / "data" / "format-1"


def restore(sample, stores, folder):
    """Only the sites' addresses are changed."""
    shutil.copytree(sample / "folder", folder)
    sites = dict(zip(("s0", "s1"), stores, strict=True))
    for name, store in sites.items():
        dump, headers = (
            (sample / f"{name}.nq").read_bytes(),
            {"Content-Type": "application/n-quads"},
        )
        assert requests.post(f"{store.endpoint().url}/store", dump, headers=headers, timeout=60).ok

    def readdress(value):
        if value.get("name") in sites and "endpoints" in value:
            value["endpoints"] = [{"url": sites[value["name"]].endpoint().url}]
        return value

    for path in (*folder.rglob("dictionary.json"), *folder.rglob("journal")):
        texts = path.read_text().splitlines() if path.name == "journal" else [path.read_text()]
        values = [json.loads(text, object_hook=readdress) for text in texts]
        path.write_text("".join(json.dumps(value) + "\n" for value in values))
    return folder


@pytest.mark.parametrize(
    ("sample", "subjects", "late"),
    [
        ("to-finish", ["acknowledged0", "new0", "new1", "new2", "old2"], 6),
        ("to-undo", ["acknowledged0", "old0", "old1", "old2"], 0),
    ],
)
def test_an_unfinished_write_of_format_1_is_settled(tmp_path, sample, subjects, late):
    with started("oxigraph", tmp_path, 2, persistent=False) as stores:
        folder = restore(SAMPLES / sample, stores, tmp_path / "federation")
        with opened(folder) as client:
            found = client.rows("SELECT ?a { ?a :p ?b . ?b :q ?c }")
            assert sorted(found.elements()) == [(f"<urn:x:{name}>",) for name in subjects]
            assert (client.count("?s :late ?o"), client.count("?s :mark ?o")) == (late, 7)
            assert not (folder / "generations/1/journal").exists()
            client.update("DELETE WHERE { ?s :mark ?o }")
            assert client.count("?s :mark ?o") == 0
        check_sites(folder)


def test_format_1_stays_so_under_writes_until_adapt_moves_it_over(tmp_path):
    def state():
        dictionary = Folder(folder).read()
        whole = {label for label, entry in dictionary.predicates.items() if entry.sites}
        return dictionary.format, whole, len(dictionary.patterns)

    with started("oxigraph", tmp_path, 2, persistent=False) as stores:
        folder = restore(SAMPLES / "to-undo", stores, tmp_path / "federation")
        with opened(folder) as client:
            client.update("INSERT DATA { :x :p :y ; :novel 1 . :y :q :z }")
            assert state() == (1, {"<urn:x:p>", "<urn:x:q>"}, 1)
            queries = ["SELECT * { ?s ?p ?o }", "SELECT * { ?a :p ?b . ?b :q ?c }"]
            before = [client.rows(query) for query in queries]
            assert adapt(dir=folder, storage=5).rehomed_triples > 0
            assert state() == (2, set(), 1)
            assert [client.rows(query) for query in queries] == before
        check_sites(folder)


def test_a_site_that_is_older_than_a_format_1_ledger_does_not_answer(tmp_path):
    with started("oxigraph", tmp_path, 2, persistent=False) as stores:
        folder = restore(SAMPLES / "to-undo", stores, tmp_path / "federation")
        with opened(folder, repairs=False) as client:
            assert client.count("?s :mark ?o") == 7
            graph = f"<{Folder(folder).read().base_graph}:stamp>"
            unmark = {"update": f"DROP GRAPH {graph}"}
            assert requests.post(stores[1].service_url("update"), unmark, timeout=60).ok
            with pytest.raises(SiteError, match="restored from a backup"):
                client.count("?s :mark ?o")
