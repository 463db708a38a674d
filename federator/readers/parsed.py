"""Turtle, TriG and JSON-LD, from the quads that pyoxigraph parses to stored form."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

import pyoxigraph as ox

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import NOT_UTF8, RDF_12, BadStatement
from federator.readers.numbering import Numbering
from federator.readers.turtle import PLACEHOLDER

# How the parser names anonymous nodes: a random 128-bit number.
_RANDOM_LABEL = re.compile(r"[0-9a-f]{20,32}")
_POSITION = re.compile(r"^Parser error (at|between) line [^:]*: ")
_PLAINER = {
    "LoadDocumentCallback": "remote contexts are never fetched: put the @context in the file",
    "Invalid UTF-8": f"the text {NOT_UTF8}",
    "invalid utf-8": f"the text {NOT_UTF8}",
}


class QuadCleaner:
    """Parsed quads in stored form, with anonymous nodes named alike in every run."""

    def __init__(self, cleaner: Cleaner) -> None:
        self.cleaner = cleaner
        self.saw_line_break = False
        self.saw_blank_node_iri = False  # `<_:label>`, which the parser takes for a relative IRI
        self.refused: ox.Quad | None = None  # the last that could not be kept
        self._anonymous = Numbering()
        self._term = lru_cache(1 << 14)(self._clean_term)

    def close(self) -> None:
        """Free the numbering of anonymous nodes."""
        self._anonymous.close()

    def cleaned(self, quads: Iterable[ox.Quad]) -> Iterator[Quad]:
        """The quads in stored form. Raises BadStatement at one that cannot be kept."""
        term, graph = self._term, self.cleaner.graph
        for quad in quads:
            try:
                if (predicate := term(quad.predicate)) != PLACEHOLDER:
                    name = term(quad.graph_name)
                    yield term(quad.subject), predicate, term(quad.object), name and graph(name)
            except BadStatement:
                self.refused = quad
                raise

    def _clean_term(self, term: object) -> str:
        if isinstance(term, ox.NamedNode):
            iri = term.value
            if "/_:" in iri:
                self.saw_blank_node_iri = True
            return self.cleaner.iri(iri)
        if isinstance(term, ox.Literal):
            if term.direction:
                raise BadStatement(RDF_12.format("directional literals"))
            lexical, language = term.value, term.language
            self.saw_line_break = self.saw_line_break or "\n" in lexical
            datatype = term.datatype.value if language is None else None
            return self.cleaner.literal(lexical, datatype, language)
        if isinstance(term, ox.BlankNode):
            label = term.value
            if _RANDOM_LABEL.fullmatch(label):
                return self.cleaner.anonymous(self._anonymous.number(label))
            return self.cleaner.blank(label)
        if isinstance(term, ox.DefaultGraph):
            return ""
        raise BadStatement(RDF_12.format("triple terms"))


def syntax_reason(error: SyntaxError) -> str:
    """The parser's message in plain words, without its position."""
    plainer = (reason for sign, reason in _PLAINER.items() if sign in error.msg)
    return next(plainer, _POSITION.sub("", error.msg))
