"""Every format gives back each term, as another parser reads it, or an error."""

import csv
import io
import json
from xml.etree import ElementTree

import pyoxigraph as ox
import pytest
import rdflib
import requests

from federator import rdf_thrift
from federator.terms import RDF, literal, literal_parts
from tests.support.serving import serving
from tests.support.writing import PREFIX, loaded

FIT = [
    *("a\rb", "a\r\nb", "\r", "\n", " \t ", " a ", "\ra\r", "", 'a,"b"', "a\\rb\\", "&#13;&amp;"),
    *("]]><!--", "\x7f\x80\x85\xa0", "\u2028\u2029", "\ufeff\ufffd", "\U0001f600\U0010ffff"),
    *("=1+1", '"xml:lang":"en-gb', '<literal xml:lang="en-gb">', "\t<urn:x>\n_:b"),
]
UNFIT = ["a\x00b", "\x01", "\x08\x0b\x0c", "\x1b[0m", "\ufffe", "\uffff"]  # for XML
RESULTS = "{http://www.w3.org/2005/sparql-results#}"


@pytest.fixture(scope="module", params=["oxigraph", "fuseki"])
def server(request, tmp_path_factory):
    lines = [f":s :fit {literal(text)}, {literal(text)}@en-GB ." for text in FIT]
    lines += [f":u{n} :unfit {literal(text)} ." for n, text in enumerate(UNFIT)]
    sites = request.getfixturevalue(f"{request.param}_sites")[:2]
    with serving(loaded(tmp_path_factory.mktemp("f"), "\n".join(lines), sites=sites)) as running:
        yield running


class Texts:
    """For RDF Thrift's reader: every term as its bare text."""

    iri = blank = str

    def literal(self, lexical, *_):
        return lexical


def by_oxigraph(codec):
    return lambda body: [quad.object.value for quad in ox.parse(body, codec)]


def thrift_objects(body):
    rows = rdf_thrift.read_rows(io.BytesIO(body))
    return [quad[2] for quad in rdf_thrift.read_quads(rows, Texts())]


def thrift_cells(body):
    """A row is a list of one struct, whose third field is a literal: its length, then its text."""
    return [row[1 : 1 + row[0]].decode() for row in body.split(b"\x19\x1c\x3c\x18")[1:]]


TABLES = {
    "json": lambda body: [row["o"]["value"] for row in json.loads(body)["results"]["bindings"]],
    "xml": lambda body: [
        each.text or "" for each in ElementTree.fromstring(body).iter(RESULTS + "literal")
    ],
    "csv": lambda body: ["".join(r) for r in csv.reader(io.StringIO(body.decode(), newline=""))][
        1:
    ],
    "tsv": lambda body: [literal_parts(line.decode()).lexical for line in body.splitlines()[1:]],
    "thrift": thrift_cells,
}
GRAPHS = {
    "turtle": by_oxigraph(ox.RdfFormat.TURTLE),
    "ntriples": by_oxigraph(ox.RdfFormat.N_TRIPLES),
    "trig": by_oxigraph(ox.RdfFormat.TRIG),
    "nquads": by_oxigraph(ox.RdfFormat.N_QUADS),
    "jsonld": by_oxigraph(ox.RdfFormat.JSON_LD),
    "rdfxml": lambda body: [str(o) for o in rdflib.Graph().parse(body, format="xml").objects()],
    "thrift": thrift_objects,
}
FORMS = [("SELECT ?o", *each) for each in TABLES.items()]
FORMS += [("CONSTRUCT { :s :p ?o }", *each) for each in GRAPHS.items()]


def get(server, query, format, path="/sparql"):
    return requests.post(server.root + path, {"query": PREFIX + query, "format": format})


@pytest.mark.parametrize("path", ["/sparql", "/ds"])
@pytest.mark.parametrize(
    "pattern",
    ["?s %s ?o", "?s %s ?x BIND(IF(NOW() = NOW(), ?x, 0) AS ?o)"],
    ids=["the site's bytes", "computed here"],
)
def test_a_literal_comes_back_or_is_refused(server, path, pattern):
    for form, format, read in FORMS:
        fit = get(server, f"{form} {{ {pattern % ':fit'} }}", format, path)
        assert sorted(read(fit.content)) == sorted(2 * FIT), format
        if "xml" not in format:
            unfit = get(server, f"{form} {{ {pattern % ':unfit'} }}", format, path)
            assert sorted(read(unfit.content)) == sorted(UNFIT), format
            continue
        for number in range(len(UNFIT)):
            query = f"{form} {{ {pattern.replace('?s', f':u{number}') % ':unfit'} }}"
            refused = get(server, query, format, path)
            assert (refused.status_code, "U+" in refused.text) == (406, True)


def test_rdf_xml_writes_any_class_and_node_and_refuses_what_it_cannot(server):
    triples = f'_:1 a <http://x/1>; <http://x/é-1.> _:1, "<a>"^^<{RDF}XMLLiteral>, <http://x/?a&b>'
    triples += f'; <{RDF}_1> "x"@en-GB, "1"^^<http://x/?a&b>; <http://x/1a> "" .'
    written = get(server, f"CONSTRUCT {{ {triples} }} {{}}", "rdfxml").content
    ElementTree.fromstring(written)
    graphs = [ox.Dataset(ox.parse(written, ox.RdfFormat.RDF_XML))]
    graphs.append(ox.Dataset(ox.parse(triples, ox.RdfFormat.TURTLE)))
    for graph in graphs:
        graph.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    assert set(graphs[0]) == set(graphs[1])
    for predicate in ("http://x/1", "http://x/", RDF + "li", "http://www.w3.org/2000/xmlns/a"):
        refused = get(server, f"CONSTRUCT {{ :s <{predicate}> 1 }} {{}}", "rdfxml")
        assert (refused.status_code, predicate in refused.text) == (406, True)


def test_a_long_tsv_answer_spells_every_row_as_a_short_one_does(server):
    terms = "1 1.5 true 'a' 'a'@en 'a'@en-GB 'a\\tb' 'é' :x <urn:a%20b> '1'^^:t"
    numbers = " ".join(map(str, range(100)))
    for term in [*terms.split(), "BNODE('b')"]:
        pattern = f"VALUES ?a {{ {numbers} }} VALUES ?b {{ {numbers} }} VALUES ?c {{ 1 2 3 }}"
        answer = get(server, f"SELECT ({term} AS ?o) {{ {pattern} }}", "tsv")
        _, *lines = answer.content.splitlines()
        assert len(lines) == 30_000
        assert len({line[:2] if "BNODE" in term else line for line in lines}) == 1, term
