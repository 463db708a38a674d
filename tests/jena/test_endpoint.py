"""The dialect over HTTP: the route decides it."""

import requests

from tests.jena.support import PREFIXES
from tests.support.serving import serving
from tests.support.writing import loaded


def test_ds_is_jena_and_sparql_is_the_standard(tmp_path, oxigraph_sites):
    folder = loaded(tmp_path, ":ann :route ( :york :hull ) .", sites=oxigraph_sites)
    with serving(folder) as server:

        def ask(route, query):
            form = {"query": PREFIXES + query, "format": "csv"}
            response = requests.post(server.root + route, form, timeout=60)
            return response.status_code, response.text.split()

        members = "SELECT (COUNT(*)) { :ann :route/list:member ?m }"
        assert ask("/ds", members) == (200, [".1", "2"])
        assert ask("/sparql", members) == (200, [".1", "0"])

        search = "SELECT ?s { ?s <http://jena.apache.org/text#query> 'york' }"
        status, words = ask("/ds", search)
        assert (status, "text:query" in words) == (400, True)
        assert ask("/sparql", search) == (200, ["s"])

        for route in ("/ds", "/sparql"):
            status, words = ask(route, "ASK { << :ann :route ?r >> :since ?when }")
            assert (status, "RDF 1.2" in " ".join(words)) == (400, True)
