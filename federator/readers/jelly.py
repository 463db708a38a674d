"""Jelly, a binary syntax on Protocol Buffers, as pyjelly decodes it."""

from collections.abc import Iterator
from typing import BinaryIO

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import RDF_12, BadDocument, BadStatement


def read_quads(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of a Jelly stream."""
    # Imported here, because it takes longer than most commands do.
    from pyjelly.errors import JellyConformanceError
    from pyjelly.integrations.generic import generic_sink as rdf
    from pyjelly.integrations.generic.parse import parse_jelly_flat

    def node(term: object) -> str:
        if isinstance(term, rdf.IRI):
            return cleaner.iri(term.iri)
        if isinstance(term, rdf.BlankNode):
            return cleaner.blank(term.identifier)
        if isinstance(term, rdf.Literal):
            raise BadStatement("a literal is a subject or a graph's name")
        raise BadStatement(RDF_12.format("triple terms"))

    def value(term: object) -> str:
        if not isinstance(term, rdf.Literal):
            return node(term)
        if term.direction:
            raise BadStatement(RDF_12.format("directional literals"))
        return cleaner.literal(term.lex, term.datatype, term.langtag)

    try:
        for row in parse_jelly_flat(file):
            if isinstance(row, rdf.Triple | rdf.Quad):
                if not isinstance(row.p, rdf.IRI):
                    raise BadStatement("a predicate must be an IRI")
                is_named = isinstance(row, rdf.Quad) and row.g is not rdf.DefaultGraph
                graph = cleaner.graph(node(row[-1])) if is_named else ""
                yield node(row.s), node(row.p), value(row.o), graph
    except (JellyConformanceError, ValueError, LookupError, TypeError, MemoryError) as error:
        raise BadDocument(f"the Jelly stream is damaged: {error}") from None
