"""Answers travel as lines of SPARQL TSV, and become tuples of terms only where they must."""

import re
from typing import TypeAlias

from federator.terms import XSD, blank, literal, literal_parts

Row: TypeAlias = tuple[str, ...]

# A term in short form, or a literal that stores escape or capitalise differently.
_SHORT_FORM = re.compile(r'[\t\n][^<"\t\n]')
_UNUSUAL_LITERAL = re.compile(rf'[\\\x00-\x08\x0b-\x1f\x7f]|"(?:@[a-z-]*[A-Z]|\^\^<{XSD}string>)')
_BLANK_NODE = re.compile(rb"(?<![^\t\n])_:([^\t\n]+)")


def parse_rows(lines: bytes) -> list[Row]:
    """TSV lines as rows of terms in N-Triples syntax."""
    text = lines.decode()
    rows = [tuple(line.split("\t")) for line in text[:-1].split("\n")]
    if _SHORT_FORM.search("\n" + text) or ('"' in text and _UNUSUAL_LITERAL.search(text)):
        return [tuple([t if t[:1] in "<" else _normalised(t) for t in row]) for row in rows]
    return rows


def write_rows(rows: list[Row]) -> bytes:
    """Rows as TSV lines."""
    return ("\n".join(map("\t".join, rows)) + "\n").encode() if rows else b""


def store_blank_nodes(lines: bytes, scope: str) -> bytes:
    """Give a store's own blank nodes our stored form, apart from those of any other scope."""
    if b"_:" not in lines:
        return lines
    return _BLANK_NODE.sub(lambda m: blank(f"{scope}_{m[1].hex()}").encode(), lines)


def _normalised(term: str) -> str:
    if term[0] == '"':
        return literal(*literal_parts(term)) if _UNUSUAL_LITERAL.search(term) else term
    if term in ("true", "false"):
        datatype = "boolean"
    elif "e" in term or "E" in term:
        datatype = "double"
    else:
        datatype = "decimal" if "." in term else "integer"
    return f'"{term}"^^<{XSD}{datatype}>'
