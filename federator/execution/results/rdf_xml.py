"""Writes triples as RDF/XML.

pyoxigraph's writer is not used: for a predicate or class that does not end in an XML name, and for
a blank node whose label starts with a digit, it writes what no parser reads.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from html import escape
from itertools import groupby
from operator import itemgetter

from federator.errors import NotWritable
from federator.execution.results.xml_text import faithful
from federator.sites.results.rows import Row
from federator.terms import (
    RDF,
    XSD_STRING,
    blank_label,
    format_language,
    is_blank,
    is_literal,
    literal_parts,
)

HEAD = f'<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF xmlns:rdf="{RDF}">\n'.encode()
TAIL = b"</rdf:RDF>\n"

_NAME_START = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u3041-\u30fa\u4e00-\u9fa5"
    "\uac00-\ud7a3"
)
# Matched on the reversed IRI, which finds the longest name at its end in one pass.
_REVERSED_NAME = re.compile(f"[-.0-9\xb7\u0300-\u036f\u30fc{_NAME_START}]*[{_NAME_START}]")
_SYNTAX_NAMES = (
    *("RDF", "Description", "ID", "about", "parseType", "resource", "nodeID", "datatype", "li"),
    *("aboutEach", "aboutEachPrefix", "bagID"),
)
_RESERVED = frozenset(RDF + name for name in _SYNTAX_NAMES)


def descriptions(triples: Iterable[Row]) -> bytes:
    """One element for each subject. Raises NotWritable for what RDF/XML cannot express."""
    parts = []
    for subject, own in groupby(sorted(triples), itemgetter(0)):
        parts.append(f"  <rdf:Description {_node('about', subject)}>\n")
        for triple in own:
            name, namespace = _element(triple[1])
            if not is_literal(term := triple[2]):
                parts.append(f"    <{name}{namespace} {_node('resource', term)}/>\n")
                continue
            text, datatype, language = literal_parts(term)
            if language:
                namespace += f' xml:lang="{escape(format_language(language))}"'
            elif datatype != XSD_STRING:
                namespace += f' rdf:datatype="{escape(datatype)}"'
            parts.append(f"    <{name}{namespace}>{escape(text, quote=False)}</{name}>\n")
        parts.append("  </rdf:Description>\n")
    return faithful("".join(parts).encode())


def _node(attribute: str, term: str) -> str:
    if is_blank(term):
        return f'rdf:nodeID="b{blank_label(term)}"'
    return f'rdf:{attribute}="{escape(term[1:-1])}"'


@lru_cache(maxsize=1024)
def _element(predicate: str) -> tuple[str, str]:
    """A predicate's element name, and the declaration that it needs."""
    iri = predicate[1:-1]
    length = found.end() if (found := _REVERSED_NAME.match(iri[::-1])) else 0
    namespace, name = iri[: len(iri) - length], iri[len(iri) - length :]
    if not name or iri in _RESERVED or namespace == "http://www.w3.org/2000/xmlns/":
        raise NotWritable(
            f"RDF/XML has no way to write the predicate {predicate}: ask for another format"
        )
    return (f"rdf:{name}", "") if namespace == RDF else (name, f' xmlns="{escape(namespace)}"')
