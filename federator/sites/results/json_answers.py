"""Decodes the JSON results format."""

import json
import re
from collections.abc import Iterator

import msgspec

from federator.errors import SiteError
from federator.sites.results.rows import Row
from federator.terms import XSD_STRING, escape, literal

_BINDINGS = re.compile(r'"bindings"\s*:\s*\[')
_BETWEEN_ROWS = re.compile(r"[\s,]*")


class _Term(msgspec.Struct):
    type: str
    value: str
    datatype: str = XSD_STRING
    language: str = msgspec.field(default="", name="xml:lang")


class _Results(msgspec.Struct):
    bindings: list[dict[str, _Term]]


class _Answer(msgspec.Struct):
    results: _Results | None = None
    boolean: bool | None = None


def json_rows(site: str, body: bytes, variables: tuple[str, ...]) -> list[Row]:
    """The rows of a SELECT's answer. Blank nodes are left as `_:label`."""
    if (results := _decoded(site, body).results) is None:
        raise SiteError(site, "its answer to a SELECT query has no rows section")
    names = [variable[1:] for variable in variables]
    return [tuple([_term(row.get(name)) for name in names]) for row in results.bindings]


def json_boolean(site: str, body: bytes) -> bool:
    """The answer to an ASK."""
    answer = _decoded(site, body)
    if answer.boolean is not None:
        return answer.boolean
    if answer.results is None:
        raise SiteError(site, "its answer to an ASK query has no result")
    # Older Virtuoso releases answer with a table.
    return any(term.value == "1" for row in answer.results.bindings for term in row.values())


def streamed_bindings(texts: Iterator[str]) -> Iterator[dict[str, dict[str, str]]]:
    """The rows of an answer too large to hold, as sent. ValueError if they do not end."""
    decoder = json.JSONDecoder()
    buffer, position = "", None
    for text in texts:
        buffer = buffer[position or 0 :] + text
        if position is not None:
            position = 0
        elif start := _BINDINGS.search(buffer):
            position = start.end()
        while position is not None and (gap := _BETWEEN_ROWS.match(buffer, position)):
            if buffer.startswith("]", gap.end()):
                return
            try:
                row, position = decoder.raw_decode(buffer, gap.end())
            except json.JSONDecodeError:
                break
            yield row
    raise ValueError("the results do not end")


def _decoded(site: str, body: bytes) -> _Answer:
    try:
        return msgspec.json.decode(body, type=_Answer)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise SiteError(site, f"its answer was cut short or is not SPARQL JSON: {error}") from None


def _term(term: _Term | None) -> str:
    if term is None:
        return ""
    if term.type == "uri":
        return f"<{escape(term.value)}>"
    if term.type == "bnode":
        return f"_:{escape(term.value)}"
    return literal(term.value, term.datatype, term.language)
