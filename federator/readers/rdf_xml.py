"""RDF/XML, by the grammar of the W3C's "RDF 1.1 XML Syntax" and as leniently as Jena.

pyoxigraph's parser is not used: it refuses text that a comment splits, drops blank text, and adds
namespaces to XML literals.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import BinaryIO

from federator.readers.cleaning import Cleaner, Quad, is_absolute, resolve
from federator.readers.faults import RDF_12, BadDocument
from federator.readers.xml_literal import XmlLiteral
from federator.readers.xml_parser import XML, XmlReader, split_name
from federator.terms import RDF, RDF_FIRST, RDF_NIL, RDF_REST, RDF_TYPE

_SYNTAX_ATTRIBUTES = {"ID", "about", "parseType", "resource", "nodeID", "datatype"}
_NEVER_A_TERM = {*_SYNTAX_ATTRIBUTES, "RDF", "aboutEach", "aboutEachPrefix", "bagID"}
_UNQUALIFIED = {"ID", "about", "resource", "parseType", "type"}  # from before namespaces

# What an open element may hold next.
_NODES, _PROPERTIES, _VALUE, _ITEMS, _NOTHING = range(5)


class _Element:
    """An open element, with the base and language that are in scope in it."""

    __slots__ = (
        *("holds", "base", "language", "subject", "members"),
        *("predicate", "reifier", "datatype", "last_item"),
    )
    holds: int
    base: str
    language: str
    subject: str  # of its properties, or of the statement that it makes
    members: int  # the rdf:li so far
    predicate: str
    reifier: str | None
    datatype: str | None
    last_item: str | None


def read_quads(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The statements of an RDF/XML document."""
    return _RdfXmlReader(cleaner).read(file)


class _RdfXmlReader(XmlReader):
    def __init__(self, cleaner: Cleaner) -> None:
        super().__init__()
        self._cleaner = cleaner
        self._numbers = count(1)
        self._text: list[str] = []
        self._predicate = lru_cache(1 << 12)(self._find_predicate)
        self._type = lru_cache(1 << 12)(self._find_type)
        document = _Element()
        document.holds, document.base, document.language = _NODES, cleaner.base, ""
        self._open = [document]
        self._listen()
        self.parser.StartElementHandler = self._start_root

    def _listen(self) -> None:
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text.append

    def _start_root(self, name: str, attributes: dict[str, str]) -> None:
        self._listen()
        namespace, local, written = split_name(name)
        if (namespace, local) == (RDF, "RDF"):
            root = _Element()
            root.holds, root.base, root.language = _NODES, self._cleaner.base, ""
            self._sort(root, {k: v for k, v in attributes.items() if k.startswith(XML)})
            self._open.append(root)
        elif local == "Ontology" and "ontologyIRI" in attributes:
            raise BadDocument("this is OWL/XML, not RDF/XML: save it as RDF/XML or Turtle")
        elif local.lower() in ("trix", "sparql") or not namespace:
            raise BadDocument(f"the root element <{written}> is not RDF/XML")
        else:
            self._start(name, attributes)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if self._text:
            self._drop_space()
        parent, element = self._open[-1], _Element()
        element.base, element.language = parent.base, parent.language
        self._open.append(element)
        if parent.holds == _PROPERTIES:
            self._start_property(parent, element, name, attributes)
        elif parent.holds == _NOTHING:
            raise BadDocument(f"<{split_name(name)[2]}> is in a property that has a value already")
        else:
            self._start_node(parent, element, name, attributes)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if element.holds == _VALUE:
            text, datatype = "".join(self._text), element.datatype
            self._text.clear()
            language = None if datatype else element.language
            self._state(element, self._cleaner.literal(text, datatype, language))
            return
        if self._text:
            self._drop_space()
        if element.holds == _ITEMS:
            self._link_item(element, RDF_NIL)

    def _drop_space(self) -> None:
        text = "".join(self._text)
        self._text.clear()
        if not text.isspace():
            raise BadDocument(f"the text {text.strip()[:40]!r} is where only elements may be")

    def _sort(
        self, element: _Element, attributes: dict[str, str]
    ) -> tuple[dict[str, str], list[tuple[str, str]]]:
        """The syntax attributes by local name, and the properties. Sets the base and language."""
        syntax, properties = {}, []
        for name, value in attributes.items():
            role = _role_of(name)
            if role in _SYNTAX_ATTRIBUTES:
                syntax[role] = value
            elif role == "lang":
                element.language = value
            elif role == "base":
                element.base = value if is_absolute(value) else resolve(value, element.base)
            elif role:
                properties.append((role, value))
        return syntax, properties

    def _start_node(
        self, parent: _Element, element: _Element, name: str, attributes: dict[str, str]
    ) -> None:
        syntax, properties = self._sort(element, attributes)
        if "resource" in syntax:
            raise BadDocument(f"rdf:resource is not allowed on the node <{split_name(name)[2]}>")
        if len(syntax) > 1 and len(syntax.keys() & {"about", "ID", "nodeID"}) > 1:
            raise BadDocument("a node has more than one of rdf:about, rdf:ID and rdf:nodeID")
        if "about" in syntax:
            subject = self._node(syntax["about"], element)
        elif "ID" in syntax:
            subject = self._node("#" + syntax["ID"], element)
        elif "nodeID" in syntax:
            subject = self._cleaner.blank(syntax["nodeID"])
        else:
            subject = self._new_node()
        element.holds, element.subject, element.members = _PROPERTIES, subject, 0
        if parent.holds == _VALUE:
            parent.holds = _NOTHING
            self._state(parent, subject)
        elif parent.holds == _ITEMS:
            self._link_item(parent, item := self._new_node())
            self.quads.append((item, RDF_FIRST, subject, ""))
        if type_ := self._type(name):
            self.quads.append((subject, RDF_TYPE, type_, ""))
        if properties:
            self._describe(subject, properties, element)

    def _start_property(
        self, parent: _Element, element: _Element, name: str, attributes: dict[str, str]
    ) -> None:
        if not (predicate := self._predicate(name)):
            parent.members += 1
            predicate = f"<{RDF}_{parent.members}>"
        element.holds, element.subject, element.predicate = _VALUE, parent.subject, predicate
        element.reifier = element.datatype = None
        if not attributes:
            return
        syntax, properties = self._sort(element, attributes)
        if len(syntax) > 1 and len(syntax.keys() - {"ID", "about"}) > 1:
            raise BadDocument(
                "a property has more than one of rdf:resource, rdf:nodeID, rdf:datatype and "
                "rdf:parseType"
            )
        if "ID" in syntax:
            element.reifier = self._node("#" + syntax["ID"], element)
        if "resource" in syntax:
            value = self._node(syntax["resource"], element)
        elif "nodeID" in syntax:
            value = self._cleaner.blank(syntax["nodeID"])
        elif "parseType" in syntax:
            if properties:
                raise BadDocument("rdf:parseType is not allowed beside property attributes")
            self._start_parse_type(element, syntax["parseType"])
            return
        elif properties:
            value = self._new_node()
        else:
            if "datatype" in syntax:
                element.datatype = _absolute(syntax["datatype"], element.base)
            return
        element.holds = _NOTHING
        self._state(element, value)
        if properties:
            self._describe(value, properties, element)

    def _start_parse_type(self, element: _Element, kind: str) -> None:
        def end_literal(text: str) -> None:
            self._listen()
            self._state(self._open.pop(), self._cleaner.literal(text, RDF + "XMLLiteral", None))

        if kind == "Resource":
            self._state(element, node := self._new_node())
            element.holds, element.subject, element.members = _PROPERTIES, node, 0
        elif kind == "Collection":
            element.holds, element.last_item = _ITEMS, None
        elif kind == "Triple":
            raise BadDocument(RDF_12.format("triple terms"))
        elif kind in ("Literal", "literal", "Statements"):
            XmlLiteral(self.parser, end_literal)
        else:
            raise BadDocument(
                f"rdf:parseType must be Literal, Resource or Collection, not {kind!r}"
            )

    def _state(self, element: _Element, value: str) -> None:
        """Make a property element's statement."""
        subject, predicate = element.subject, element.predicate
        self.quads.append((subject, predicate, value, ""))
        if reifier := element.reifier:
            self.quads.append((reifier, RDF_TYPE, f"<{RDF}Statement>", ""))
            for part, term in (("subject", subject), ("predicate", predicate), ("object", value)):
                self.quads.append((reifier, f"<{RDF}{part}>", term, ""))

    def _link_item(self, collection: _Element, item: str) -> None:
        if collection.last_item:
            self.quads.append((collection.last_item, RDF_REST, item, ""))
        else:
            self._state(collection, item)
        collection.last_item = item

    def _describe(self, subject: str, properties: list[tuple[str, str]], scope: _Element) -> None:
        for iri, text in properties:
            if iri == RDF + "type":
                value = self._node(text, scope)
            else:
                value = self._cleaner.literal(text, None, scope.language)
            self.quads.append((subject, self._cleaner.iri(iri), value, ""))

    def _node(self, reference: str, scope: _Element) -> str:
        if reference.startswith("_:"):
            return self._cleaner.node(reference)
        return self._cleaner.iri(_absolute(reference, scope.base))

    def _new_node(self) -> str:
        return self._cleaner.anonymous(next(self._numbers))

    def _find_predicate(self, name: str) -> str:
        """Gives "" for rdf:li."""
        iri = _element_iri(name, "property", "Description")
        return "" if iri == RDF + "li" else self._cleaner.iri(iri)

    def _find_type(self, name: str) -> str:
        """Gives "" for rdf:Description."""
        iri = _element_iri(name, "node", "li")
        return "" if iri == RDF + "Description" else self._cleaner.iri(iri)


def _absolute(reference: str, base: str) -> str:
    if reference.startswith("http://") or is_absolute(reference):
        return reference
    return resolve(reference, base)


def _element_iri(name: str, kind: str, also_forbidden: str) -> str:
    namespace, local, written = split_name(name)
    if not namespace:
        raise BadDocument(f"the {kind} <{written}> has no namespace")
    if namespace == RDF and (local in _NEVER_A_TERM or local == also_forbidden):
        raise BadDocument(f"<{written}> is not allowed as a {kind}")
    return namespace + local


@lru_cache(1 << 10)
def _role_of(attribute: str) -> str:
    """A syntax attribute's local name, `lang`, `base`, a property's IRI, or "" to ignore it."""
    namespace, local, written = split_name(attribute)
    if namespace == XML:
        return local if local in ("lang", "base") else ""
    if not namespace:
        if local.lower().startswith("xml"):
            return ""
        if local not in _UNQUALIFIED:
            raise BadDocument(f"the attribute {written} has no namespace")
        namespace = RDF
    if namespace == RDF and local in _SYNTAX_ATTRIBUTES:
        return local
    if namespace == RDF and (local in _NEVER_A_TERM or local in ("li", "Description")):
        raise BadDocument(f"{written} is not allowed as an attribute")
    return namespace + local
