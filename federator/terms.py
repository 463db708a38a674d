"""RDF terms as plain strings in N-Triples syntax.

    <http://example.org/a>    "text"    "text"@en    "7"^^<http://...#integer>    ?variable

Language tags are lower case, xsd:string is left out, and the empty string means unbound. A blank
node is stored as an IRI under BLANK_PREFIX, so that it can be joined across sites.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import pyoxigraph as ox

XSD = "http://www.w3.org/2001/XMLSchema#"
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDF_TYPE = f"<{RDF}type>"
RDF_FIRST, RDF_REST, RDF_NIL = f"<{RDF}first>", f"<{RDF}rest>", f"<{RDF}nil>"
RDFS_MEMBER = "<http://www.w3.org/2000/01/rdf-schema#member>"
XSD_STRING = XSD + "string"
LANG_STRING = RDF + "langString"
TRUE = f'"true"^^<{XSD}boolean>'
FALSE = f'"false"^^<{XSD}boolean>'
UNBOUND = ""

RESERVED_PREFIX = "urn:sparql-federator:"
BLANK_PREFIX = RESERVED_PREFIX + "blank:"
_BLANK_START = "<" + BLANK_PREFIX

_ESCAPES = {"\t": "\\t", "\b": "\\b", "\n": "\\n", "\r": "\\r", "\f": "\\f"}
_ESCAPES |= {'"': '\\"', "\\": "\\\\"}
_UNESCAPES = {escape[1]: character for character, escape in _ESCAPES.items()} | {"'": "'"}
_NEEDS_ESCAPE = re.compile(r'["\\\x00-\x1f\x7f\ufffe\uffff]')
_ESCAPE_SEQUENCE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U([0-9A-Fa-f]{8})|([tbnrf\"'\\]))")
_IRI_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)(//[^/?#]*)?([^#]*)(?:#(.*))?", re.S)
_IRI_SUSPECT = re.compile(r"%(?![0-9A-Fa-f]{2})|[^A-Za-z0-9%\-._~!$&'()*+,;=:@/?]")


class LiteralParts(NamedTuple):
    """A literal's unescaped text, its datatype's IRI, and its language tag if it has one."""

    lexical: str
    datatype: str
    language: str


def is_variable(term: str) -> bool:
    """Whether the term is a query's variable."""
    return term[:1] == "?"


def is_literal(term: str) -> bool:
    """Whether the term is a literal."""
    return term[:1] == '"'


def is_blank(term: str) -> bool:
    """Whether the term is a stored blank node."""
    return term.startswith(_BLANK_START)


def blank(label: str) -> str:
    """The stored form of a blank node. The label holds letters, digits and underscores only."""
    return f"{_BLANK_START}{label}>"


def blank_label(term: str) -> str:
    """The label of a stored blank node."""
    return term[len(_BLANK_START) : -1]


def escape(text: str) -> str:
    """Text as it stands between the quotes of a literal."""
    if text.isprintable() and '"' not in text and "\\" not in text:
        return text
    return _NEEDS_ESCAPE.sub(lambda m: _ESCAPES.get(m[0]) or f"\\u{ord(m[0]):04X}", text)


def unescape(text: str) -> str:
    """Text with its backslash escapes replaced by the characters."""
    if "\\" not in text:
        return text
    return _ESCAPE_SEQUENCE.sub(
        lambda m: _UNESCAPES[m[3]] if m[3] else chr(int(m[1] or m[2], 16)), text
    )


def literal(lexical: str, datatype: str = XSD_STRING, language: str = "") -> str:
    """The literal with this text, and this datatype or language."""
    quoted = f'"{escape(lexical)}"'
    if language:
        return f"{quoted}@{language.lower()}"
    return quoted if datatype == XSD_STRING else f"{quoted}^^<{datatype}>"


@lru_cache(maxsize=1024)
def format_language(tag: str) -> str:
    """A lower-case language tag as users see it, in the case of RFC 5646: `zh-Hant-TW`."""
    subtags = tag.split("-")
    for index, subtag in enumerate(subtags):
        if len(subtag) == 1:  # an extension or a private use follows
            break
        if index and len(subtag) in (2, 4):
            subtags[index] = subtag.upper() if len(subtag) == 2 else subtag.capitalize()
    return "-".join(subtags)


def integer(value: int) -> str:
    """The xsd:integer literal of a number."""
    return f'"{value}"^^<{XSD}integer>'


def literal_parts(term: str) -> LiteralParts:
    """Take a literal apart."""
    end = term.rindex('"')
    lexical, suffix = unescape(term[1:end]), term[end + 1 :]
    if suffix[:1] == "@":
        return LiteralParts(lexical, LANG_STRING, suffix[1:])
    return LiteralParts(lexical, suffix[3:-1] or XSD_STRING, "")


def is_valid_iri(iri: str) -> bool:
    """Whether the text is an absolute IRI by RFC 3987."""
    try:
        ox.NamedNode(iri)
    except ValueError:
        return False
    return True


def repair_iri(iri: str) -> str:
    """Percent-encode what makes an absolute IRI invalid; the same for data and for queries.

    An IRI under our reserved prefix is moved out of it, so users cannot name our graphs or blank
    nodes. One with no scheme is returned as it is: resolve it against a base first.
    """
    if iri.startswith(RESERVED_PREFIX):
        iri = f"{RESERVED_PREFIX[:-1]}%3A{iri[len(RESERVED_PREFIX) :]}"
    if is_valid_iri(iri) or not (parts := _IRI_PARTS.fullmatch(iri)):
        return iri
    scheme, authority, rest, fragment = parts.groups()
    if authority and not is_valid_iri(scheme + authority):
        authority = _encode_invalid(authority)
        if not is_valid_iri(scheme + authority):
            authority = authority.replace(":", "%3A").replace("@", "%40")
    tail = "" if fragment is None else "#" + _encode_invalid(fragment)
    return scheme + (authority or "") + _encode_invalid(rest) + tail


def repair_term(term: str) -> str:
    """A term from a store that we did not load, made fit for a strict parser."""
    if term[-1:] != ">" or is_blank(term):
        return term
    start = 0 if term[0] == "<" else term.rindex('"^^<') + 3
    return f"{term[:start]}<{repair_iri(unescape(term[start + 1 : -1]))}>"


def _encode_invalid(text: str) -> str:
    def encode(match: re.Match[str]) -> str:
        character = match[0]
        if not character.isascii() and is_valid_iri("x:" + character):
            return character
        return "".join(f"%{byte:02X}" for byte in character.encode("utf-8", "surrogatepass"))

    return _IRI_SUSPECT.sub(encode, text)
