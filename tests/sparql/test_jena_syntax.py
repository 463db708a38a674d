"""What Jena reads beyond the standard. Its meaning is tested in tests/jena."""

import re

import pytest

from federator.errors import FederationError, QuerySyntaxError
from federator.sparql.algebra import Service
from federator.sparql.parser import parse_query
from federator.sparql.scope import walk
from federator.sparql.update_parser import parse_update
from federator.sparql.writer import write_pattern, write_query

PREFIXES = {
    "": "x:",
    "apf": "http://jena.apache.org/ARQ/property#",
    "list": "http://jena.hpl.hp.com/ARQ/list#",
    "text": "http://jena.apache.org/text#",
    "spatial": "http://jena.apache.org/spatial#",
}


def parse(text, jena=True):
    return parse_query(text, prefixes=PREFIXES, jena=jena)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("ASK { ?s text:query 'a' }", "text:query"),
        ("ASK { (?s ?score) text:query (:label 'a' 10) }", "text:query"),
        ("ASK { ?s :p/text:query 'a' }", "text:query"),
        ("CONSTRUCT WHERE { ?s text:query 'a' }", "text:query"),
        ("ASK { FILTER NOT EXISTS { ?s spatial:nearby (1 2 3) } }", "spatial:nearby"),
        ("ASK { ?s apf:versionARQ ?v }", "apf:versionARQ"),
        ("ASK { ?s <java:org.example.Function> ?v }", "java:org.example.Function"),
        ("ASK { ?l list:index ?i }", "list:index with an object other than a list of 2"),
        ("ASK { (1 2) list:member ?m }", "list:member with a list as its subject"),
        ("ASK { ?l list:length+ ?n }", "list:length in an alternative or a repetition"),
        ("ASK { << ?s ?p ?o >> :said ?x }", "RDF 1.2 triple terms"),
        ("ASK { ?x :said <<(?s ?p ?o)>> }", "RDF 1.2 triple terms"),
        ("ASK { BIND(<<(<x:a><x:b><x:c>)>> AS ?t) }", "RDF 1.2 triple terms"),
        ("ASK { ?s ?p ?o {| :since 1 |} }", "RDF 1.2 reifiers and annotations"),
        ("ASK { ?s ?p ?o ~ ?r }", "RDF 1.2 reifiers and annotations"),
        ("ASK { ?s ?p 'a'@ar--rtl }", "RDF 1.2 text directions"),
        ("ASK { FILTER isTriple(?t) }", "RDF 1.2 function ISTRIPLE"),
        ("SELECT (SUBJECT(?t) AS ?s) {}", "RDF 1.2 function SUBJECT"),
        ("SELECT (FOLD(?x) AS ?l) {}", "FOLD"),
        ("ASK { UNFOLD(?l AS ?x) }", "UNFOLD"),
        ("ASK { FILTER(CALL(?f, 1)) }", "CALL"),
        ("ASK { ?s SHORTEST(:p*) ?o }", "SHORTEST(path)"),
        ("JSON { 'name': ?n } WHERE {}", "JSON query form"),
        ("SELECT (GROUP_CONCAT(?x; ORDER BY ?x) AS ?c) {}", "ORDER BY in GROUP_CONCAT"),
        ("SELECT (AGG :mine(?x) AS ?c) {}", "custom aggregate <x:mine>"),
    ],
)
def test_what_we_cannot_do_is_refused_by_name(text, named):
    with pytest.raises(FederationError, match=f"{re.escape(named)}.* not supported"):
        parse(text)


def test_an_update_names_rdf_12_too():
    with pytest.raises(QuerySyntaxError, match="RDF 1.2 triple terms"):
        parse_update("INSERT DATA { <x:a> <x:b> <<( <x:a> <x:b> 1 )>> }")


def test_a_service_keeps_its_own_property_functions():
    query = parse("ASK { SERVICE <x:there> { ?s text:query 'a' } }")
    (service,) = (part for part in walk(query.pattern) if isinstance(part, Service))
    assert "?s <http://jena.apache.org/text#query>" in write_pattern(service)


@pytest.mark.parametrize(
    "text",
    [
        "SELECT (COUNT(*)) {}",
        "SELECT (MEDIAN(?a) AS ?m) (<http://jena.apache.org/ARQ/function#stdev>(?a) AS ?d) {}",
        "ASK { ?s :p{1,2}/:q{3,} ?o LATERAL { ?o :q ?z } LET (?x := 7 MOD 2) }",
        "CONSTRUCT { GRAPH ?g { ?s :p 1 } ?s :q 2 } {}",
    ],
)
def test_the_standard_dialect_reads_and_writes_it(text):
    query = parse(text, jena=False)
    again = parse(write_query(query), jena=False)
    assert (again.form, again.template) == (query.form, query.template)
    assert {type(part) for part in walk(query.pattern)} <= {type(p) for p in walk(again.pattern)}


@pytest.mark.parametrize(
    "text",
    [
        "SELECT (?a + 1) {}",
        "SELECT COUNT(*) {}",
        "SELECT * { ?s ?p ?o } GROUP BY ?s",
        "CONSTRUCT WHERE { GRAPH :g { ?s ?p ?o } }",
    ],
)
def test_what_the_w3c_forbids_needs_the_flag(text):
    assert parse(text).jena
    with pytest.raises(QuerySyntaxError):
        parse(text, jena=False)
