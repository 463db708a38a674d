"""Turtle, TriG, RDF/XML and JSON-LD, as pyoxigraph parses them. It fetches nothing."""

import re
from functools import lru_cache

import pyoxigraph as ox

from federator.readers.cleaning import RDF_12, Cleaner, Quad, is_absolute
from federator.readers.faults import BadStatement
from federator.readers.numbering import Numbering

# How the parser names anonymous nodes: a random 128-bit number.
_RANDOM_LABEL = re.compile(r"[0-9a-f]{20,32}")
_POSITION = re.compile(r"^Parser error (at|between) line [^:]*: ")
_PLAINER = {
    "LoadDocumentCallback": "remote contexts are never fetched: put the @context in the file",
    "Invalid UTF-8": "the text is not UTF-8: convert the file, for example with iconv",
}


class QuadCleaner:
    """Parsed quads in stored form, with anonymous nodes named alike in every run."""

    def __init__(self, cleaner: Cleaner, syntax: ox.RdfFormat) -> None:
        self.cleaner = cleaner
        self.saw_line_break = False
        self._syntax = syntax
        self._anonymous = Numbering()
        self._term = lru_cache(1 << 14)(self._clean_term)
        self._predicate = lru_cache(1 << 12)(self._clean_predicate)

    def close(self) -> None:
        """Free the numbering of anonymous nodes."""
        self._anonymous.close()

    def clean(self, quad: ox.Quad) -> Quad:
        """A parsed quad in stored form. Raises BadStatement if it cannot be kept."""
        term = self._term
        return (
            term(quad.subject),
            self._predicate(quad.predicate),
            term(quad.object),
            term(quad.graph_name),
        )

    def _clean_predicate(self, predicate: ox.NamedNode) -> str:
        if self._syntax == ox.RdfFormat.JSON_LD and not is_absolute(predicate.value):
            raise BadStatement(f'the @context gives the key "{predicate.value}" no IRI')
        return self.cleaner.iri(predicate.value)

    def _clean_term(self, term: object) -> str:
        if isinstance(term, ox.NamedNode):
            return self.cleaner.iri(term.value)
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
