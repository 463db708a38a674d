"""TriX: graphs of triples in XML, with an element for each term."""

from collections.abc import Iterator
from typing import BinaryIO

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import RDF_12, BadDocument
from federator.readers.xml_parser import XML_LANG, XmlReader, split_name
from federator.terms import RDF

_NODES = ("uri", "id", "qname")
_CHILDREN = {
    "": ("trix", "TriX"),
    "trix": ("graph",),
    "TriX": ("graph",),
    "graph": (*_NODES, "triple"),
    "triple": (*_NODES, "plainLiteral", "typedLiteral"),
}


def read_quads(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of a TriX document."""
    return _TrixReader(cleaner).read(file)


class _TrixReader(XmlReader):
    def __init__(self, cleaner: Cleaner) -> None:
        super().__init__()
        self._cleaner = cleaner
        self._open = [""]
        self._graph: str | None = None
        self._terms: list[str] = []
        self._text: list[str] = []
        self._attributes: dict[str, str] = {}
        self._namespaces: dict[str | None, list[str]] = {}
        self._declarations = ""  # on the element that is about to start
        self._markup_depth = 0  # 1 within an XML literal, and more within its elements
        parser = self.parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.CommentHandler = lambda text: self._text.append(text * bool(self._markup_depth))
        parser.StartNamespaceDeclHandler = self._declare
        parser.EndNamespaceDeclHandler = lambda prefix: self._namespaces[prefix].pop()

    def _declare(self, prefix: str | None, iri: str | None) -> None:
        self._namespaces.setdefault(prefix, []).append(iri or "")
        self._declarations += f' xmlns{":" + prefix if prefix else ""}="{iri or ""}"'

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        _, tag, written = split_name(name)
        declarations, self._declarations = self._declarations, ""
        if self._markup_depth:
            self._markup_depth += 1
            values = "".join(f' {split_name(k)[2]}="{value}"' for k, value in attributes.items())
            self._text.append(f"<{written}{declarations}{values}>")
            return
        if tag == self._open[-1] == "triple":
            raise BadDocument(RDF_12.format("triple terms"))
        if tag not in _CHILDREN.get(self._open[-1], ()):
            raise BadDocument(f"<{written}> is out of place in TriX")
        self._open.append(tag)
        self._text.clear()
        self._attributes = attributes
        if tag == "typedLiteral":
            self._attributes = {split_name(key)[1]: value for key, value in attributes.items()}
            self._markup_depth = int(self._attributes.get("datatype") == RDF + "XMLLiteral")

    def _end(self, name: str) -> None:
        if self._markup_depth > 1:
            self._markup_depth -= 1
            self._text.append(f"</{split_name(name)[2]}>")
            return
        self._markup_depth = 0
        tag = self._open.pop()
        if tag == "triple":
            if len(self._terms) != 3:
                raise BadDocument(f"a triple has {len(self._terms)} terms")
            subject, predicate, value = self._terms
            self.quads.append((subject, predicate, value, self._graph or ""))
            self._terms.clear()
        elif tag == "graph":
            self._graph = None
        elif self._open[-1] == "triple":
            if (len(self._terms), tag in _NODES) == (0, False) or (
                len(self._terms) == 1 and tag not in ("uri", "qname")
            ):
                raise BadDocument(
                    f"<{tag}> cannot be a {('subject', 'predicate')[len(self._terms)]}"
                )
            self._terms.append(self._term(tag, "".join(self._text)))
        elif tag in _NODES:
            if self._graph is not None:
                raise BadDocument("a graph has two names")
            self._graph = self._cleaner.graph(self._term(tag, "".join(self._text)))

    def _term(self, tag: str, text: str) -> str:
        if tag == "uri":
            is_predicate = len(self._terms) == 1
            return (self._cleaner.iri if is_predicate else self._cleaner.node)(text.strip())
        if tag == "id":
            return self._cleaner.blank(text)
        if tag == "qname":
            prefix, _, local = text.strip().partition(":")
            if not (namespaces := self._namespaces.get(prefix or None)):
                raise BadDocument(f"the prefix {prefix}: is not declared")
            return self._cleaner.iri(namespaces[-1] + local)
        if tag == "plainLiteral":
            return self._cleaner.literal(text, None, self._attributes.get(XML_LANG))
        if "datatype" not in self._attributes:
            raise BadDocument("a <typedLiteral> has no datatype")
        return self._cleaner.literal(text, self._attributes["datatype"], None)
