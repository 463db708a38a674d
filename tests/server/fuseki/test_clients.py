"""Programs written for Fuseki work with only the host changed."""

import shutil
import subprocess
from pathlib import Path

import pytest
import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore
from SPARQLWrapper import BASIC, CSV, JSON, JSONLD, POST, POSTDIRECTLY, TURTLE, XML, SPARQLWrapper

from tests.support.needs import require
from tests.support.stores import require_fuseki
from tests.support.writing import TOKEN

E = rdflib.Namespace("http://e/")


def test_jenas_rdf_connection_with_rdf_thrift(federator, fuseki):
    require(shutil.which("javac"), "Jena's client is run from source, which needs a JDK")
    program, urls = Path(__file__).with_name("JenaClient.java"), (f"{fuseki}/ds", f"{federator}/ds")
    command = require_fuseki().command(str(program), TOKEN, *urls)
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    theirs, ours, _ = done.stdout.split("end\n")
    assert ours == theirs
    assert ours.startswith("dataset true\ngraph true\ndefault true\nconstruct true\nask true\n")
    assert "18 rows" in ours and "en-GB" in ours


@pytest.mark.parametrize("routes", [("/ds/query", "/ds/update"), ("/ds", "/ds")])
def test_rdflibs_update_store(federator, fuseki, routes):
    def use(root):
        store = SPARQLUpdateStore(*(root + path for path in routes), auth=("admin", TOKEN))
        store.update("DROP ALL")
        graph = rdflib.Graph(store, identifier=E.g)
        store.add_graph(graph)
        store.add_graph(graph)
        graph.addN((E.s, E.p, rdflib.Literal(value), graph) for value in (1, "two\n", True))
        graph.remove((E.s, E.p, rdflib.Literal(1)))
        graph.update("INSERT { ?s <http://e/q> ?o } WHERE { ?s ?p ?o }")
        seen = (
            set(graph),
            len(graph),
            list(store.contexts()),
            len(graph.query("DESCRIBE <http://e/s>")),
        )
        store.remove_graph(graph)
        store.remove_graph(graph)
        return seen, len(graph)

    ours = use(federator)
    assert ours == use(fuseki) and ours[0][1] == 4


@pytest.mark.filterwarnings("error::RuntimeWarning")  # it warns of an unexpected Content-Type
def test_sparqlwrapper(federator, fuseki):
    def use(root):
        def send(text, format=XML, method="GET", direct=False):
            client = SPARQLWrapper(f"{root}/ds/sparql", f"{root}/ds/update", returnFormat=format)
            client.setHTTPAuth(BASIC)
            client.setCredentials("admin", TOKEN)
            client.setMethod(method)
            if direct:
                client.setRequestMethod(POSTDIRECTLY)
            client.setQuery(text)
            return client.query()

        insert = "DROP ALL; INSERT DATA { <http://e/s> <http://e/p> 'a'@en-GB, 7 }"
        select, graph = "SELECT ?o { ?s ?p ?o } ORDER BY STR(?o)", "CONSTRUCT WHERE { ?s ?p ?o }"
        return [
            [send(insert, method=POST, direct=each).response.status for each in (False, True)],
            send(select, JSON).convert(),
            send(select, CSV, POST, direct=True).convert(),
            len(send(select).convert().getElementsByTagName("result")),
            send("ASK {}", JSON, POST).convert(),
            set(send(graph).convert()),
            len(send(graph, JSONLD).convert()),
            set(rdflib.Graph().parse(data=send(graph, TURTLE).convert())),
        ]

    ours = use(federator)
    assert ours == use(fuseki) and ours[3] == 2
