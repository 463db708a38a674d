"""Ontotext GraphDB, from its documentation. Tested on a stand-in only."""

from federator.sites.dialects.rdf4j import Rdf4j


class GraphDb(Rdf4j):
    """`url` is the repository. It speaks RDF4J's protocol."""

    title = "GraphDB"
    is_tested = False
    header_sign = "server: graphdb"
    identifying_query = None
    needs_own_dialect = True  # or its answers have inferred statements

    # At a time limit it can return the rows that it has so far, with no error.
    timeout_parameter = None

    magic_predicates = ("http://www.ontotext.com/",)
