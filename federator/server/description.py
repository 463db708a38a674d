"""The service description, which a GET with no query returns."""

import pyoxigraph as ox

from federator import rdf_thrift
from federator.execution.results.formats import GraphFormat
from federator.terms import RDF_TYPE, blank, repair_iri

_SD = "http://www.w3.org/ns/sparql-service-description#"
_FORMATS = "http://www.w3.org/ns/formats/"
_RESULT_FORMATS = (
    *(f"SPARQL_Results_{name}" for name in ("JSON", "XML", "CSV", "TSV")),
    *("Turtle", "N-Triples", "RDF_XML", "JSON-LD", "TriG", "N-Quads"),
)


def service_description(
    url: str, chosen: GraphFormat, *, union_default_graph: bool, updates: bool = False
) -> bytes:
    """The endpoint's languages, features and result formats, as an RDF document."""
    facts = [
        (RDF_TYPE, f"<{_SD}Service>"),
        (f"<{_SD}endpoint>", f"<{repair_iri(url)}>"),
        (f"<{_SD}supportedLanguage>", f"<{_SD}SPARQL11Query>"),
        *[(f"<{_SD}supportedLanguage>", f"<{_SD}SPARQL11Update>")] * updates,
        *[(f"<{_SD}feature>", f"<{_SD}UnionDefaultGraph>")] * union_default_graph,
        *[(f"<{_SD}resultFormat>", f"<{_FORMATS}{name}>") for name in _RESULT_FORMATS],
    ]
    lines = "".join(f"_:service {predicate} {object_} .\n" for predicate, object_ in facts)
    if not (codec := ox.RdfFormat.from_media_type(chosen.media_type)):
        return rdf_thrift.write_statements([(blank("service"), *fact) for fact in facts])
    triples = ox.parse(lines, ox.RdfFormat.N_TRIPLES, lenient=True)
    return ox.serialize(triples, format=codec, prefixes={"sd": _SD, "formats": _FORMATS}) or b""
