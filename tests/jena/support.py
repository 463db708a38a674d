"""A Fuseki as it comes, and answers in a form in which ours can be compared with its own."""

import json
from collections import Counter
from contextlib import aclosing

import pyoxigraph as ox
import requests

from federator.execution.results.spelling import restore_blank_nodes
from federator.sites.local import fuseki
from tests.support.loads import canonical
from tests.support.serving import answer_of
from tests.support.stores import Store, require_fuseki

PREFIXES = """
PREFIX : <urn:x:> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
PREFIX list: <http://jena.apache.org/ARQ/list#> PREFIX apf: <http://jena.apache.org/ARQ/property#>
PREFIX agg: <http://jena.apache.org/ARQ/function/aggregate#>
PREFIX afn: <http://jena.apache.org/ARQ/function#> PREFIX arq: <urn:x-arq:>
"""


class OneFuseki(Store):
    """Unlike a site, it has its property functions switched on."""

    def __init__(self, folder):
        super().__init__("fuseki", folder)

    def _command(self):
        arguments = ("--localhost", f"--port={self.port}", "--tdb2", "--memTDB", "--ping", "/ds")
        return require_fuseki().command(fuseki.SERVER_CLASS, *arguments)

    def post(self, **request):
        response = requests.post(self.endpoint().url, timeout=60, **request)
        assert response.ok, response.text
        return response

    def hold(self, trig):
        self.update("DROP ALL")
        self.post(data=trig.encode(), headers={"Content-Type": "application/trig"})

    def update(self, text):
        self.post(data={"update": text})

    def answer(self, query, **parameters):
        accept = {"Accept": "application/sparql-results+json, application/n-quads"}
        if "CONSTRUCT" not in query:  # it would refuse N-Quads for a DESCRIBE
            accept = {"Accept": "application/sparql-results+json, application/n-triples"}
        response = self.post(data={"query": query, **parameters}, headers=accept)
        if "json" in response.headers["Content-Type"]:
            return _solutions(response.json())
        return canonical(ox.parse(response.content, ox.RdfFormat.N_QUADS))


async def jena_answer(engine, query, **options):
    """As `OneFuseki.answer`: a boolean, the columns and the rows, or the sorted statements."""
    if "CONSTRUCT" not in query and "DESCRIBE" not in query:
        body, _ = await answer_of(engine, query, jena=True, **options)
        return _solutions(json.loads(body))
    async with engine.query(query, jena=True, **options) as answer:
        async with aclosing(answer.quads()) as batches:
            lines = ["\t".join(quad) + "\t.\n" async for quads in batches for quad in quads]
    assert len(lines) == len(set(lines))
    text = restore_blank_nodes("".join(lines).encode())
    return canonical(ox.parse(text, ox.RdfFormat.N_QUADS))


def unordered(answer):
    if not isinstance(answer, tuple):
        return answer
    return set(answer[0]), Counter(answer[1])


def _solutions(document):
    if "boolean" in document:
        return document["boolean"]
    rows = [
        tuple(sorted((name, _term(term)) for name, term in row.items()))
        for row in document["results"]["bindings"]
    ]
    return document["head"]["vars"], rows


def _term(term):
    if term["type"] == "bnode":
        return "_:"
    return " ".join(term.get(key, "") for key in ("type", "value", "datatype", "xml:lang"))
