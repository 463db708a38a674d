"""An Eclipse RDF4J repository."""

from typing import ClassVar

from federator.sites.dialects.base import Dialect
from federator.terms import RDF


class Rdf4j(Dialect):
    """`url` is the repository, as in http://host/rdf4j-server/repositories/ID."""

    title = "RDF4J"
    identifying_query: ClassVar[str | None] = f"ASK {{ FILTER(!<{RDF}isTriple>(1)) }}"

    # `/statements` takes no notice of `?graph=`, so no graph is ever sent or deleted there.
    paths = {"query": "", "update": "/statements", "store": "/rdf-graphs/service"}
    url_endings = ("/statements", "/rdf-graphs/service")

    query_parameters = {"infer": "false"}
    timeout_parameter: ClassVar[str | None] = "timeout"
    stable_blank_nodes = True

    downloads_graphs = False  # a download would have the inferred statements too

    union_default_graph = True
    unnamed_graph = "http://www.openrdf.org/schema/sesame#nil"
