"""Answers travel as lines of SPARQL TSV, and become tuples of terms only where they must."""

import re
from operator import itemgetter
from typing import TypeAlias

from federator.terms import XSD, blank, literal, literal_parts

Row: TypeAlias = tuple[str, ...]

# A literal that stores escape or capitalise differently.
_UNUSUAL_LITERAL = re.compile(rf'[\\\x00-\x08\x0b-\x1f\x7f]|"(?:@[a-z-]*[A-Z]|\^\^<{XSD}string>)')
_CAPITAL_IN_TAG = re.compile(r'"@[a-z-]*[A-Z]')
_USUAL_BYTES = bytes(set(range(256)) - {*range(9), *range(11, 32), 127, ord("\\")})
_FIRST_CHARACTER = itemgetter(slice(1))
_BLANK_NODE = re.compile(rb"(?<![^\t\n])_:([^\t\n]+)")


def parse_rows(lines: bytes) -> list[Row]:
    """TSV lines as rows of terms in N-Triples syntax.

    It works by column, since a regular expression over all the text would take twice as long.
    """
    text = lines.decode()
    cells, width = (
        text[:-1].replace("\n", "\t").split("\t"),
        text.count("\t", 0, text.find("\n")) + 1,
    )
    if len(cells) != width * text.count("\n"):  # rows of several widths
        return [tuple(map(_normalised, line.split("\t"))) for line in text[:-1].split("\n")]
    is_usual = '"' not in text or not (
        lines.translate(None, _USUAL_BYTES)
        or f"<{XSD}string>" in text
        or _CAPITAL_IN_TAG.search(text)
    )
    kept = {"", "<", '"'} if is_usual else {"", "<"}
    columns = [cells[start::width] for start in range(width)]
    for column in columns:
        if not kept.issuperset(map(_FIRST_CHARACTER, column)):
            normal = {term: _normalised(term) for term in set(column)}
            column[:] = map(normal.__getitem__, column)
    return list(zip(*columns, strict=True))


def write_rows(rows: list[Row]) -> bytes:
    """Rows as TSV lines."""
    return ("\n".join(map("\t".join, rows)) + "\n").encode() if rows else b""


def store_blank_nodes(lines: bytes, scope: str) -> bytes:
    """Give a store's own blank nodes our stored form, apart from those of any other scope."""
    if b"_:" not in lines:
        return lines
    return _BLANK_NODE.sub(lambda m: blank(f"{scope}_{m[1].hex()}").encode(), lines)


def _normalised(term: str) -> str:
    if term[:1] in "<":
        return term
    if term[0] == '"':
        return literal(*literal_parts(term)) if _UNUSUAL_LITERAL.search(term) else term
    if term in ("true", "false"):
        datatype = "boolean"
    elif "e" in term or "E" in term:
        datatype = "double"
    else:
        datatype = "decimal" if "." in term else "integer"
    return f'"{term}"^^<{XSD}{datatype}>'
