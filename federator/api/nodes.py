"""Between our terms and rdflib's."""

import re

from rdflib.term import BNode, Identifier, Literal, Node, URIRef

from federator import terms
from federator.errors import InputError

_LABEL = re.compile(r"\w+", re.ASCII)
_LANGUAGE = re.compile(r"[a-zA-Z]+(-[a-zA-Z0-9]+)*")
_SURROGATE = re.compile("[\ud800-\udfff]")


def to_node(term: str) -> Identifier:
    """Our term as rdflib's. A blank node keeps its stored label, so a later call can name it."""
    if terms.is_blank(term):
        return BNode(terms.blank_label(term))
    if not terms.is_literal(term):
        return URIRef(terms.unescape(term[1:-1]))
    lexical, datatype, language = terms.literal_parts(term)
    if language or datatype == terms.XSD_STRING:
        return Literal(lexical, lang=terms.format_language(language) or None)
    return Literal(lexical, datatype=URIRef(datatype), normalize=False)


def to_term(node: Node) -> str:
    """An rdflib term as ours. Raises InputError for what no federation can hold."""
    if isinstance(node, URIRef):
        return f"<{checked_iri(node)}>"
    if isinstance(node, BNode):
        label = str(node)
        return terms.blank(label if _LABEL.fullmatch(label) else "_" + ascii(label).encode().hex())
    if not isinstance(node, Literal):
        raise InputError(f"{node!r} is not an rdflib URIRef, Literal or BNode")
    language = node.language or ""
    if _SURROGATE.search(node) or (language and not _LANGUAGE.fullmatch(language)):
        raise InputError(f"{node!r} is not a valid literal")
    datatype = checked_iri(node.datatype) if node.datatype else terms.XSD_STRING
    return terms.literal(str(node), datatype, language)


def checked_iri(iri: object) -> str:
    """The IRI, repaired as the loader repairs the data's. Raises InputError if it is relative."""
    if not terms.is_valid_iri(repaired := terms.repair_iri(str(iri))):
        raise InputError(f"{str(iri)!r} is not an absolute IRI")
    return repaired
