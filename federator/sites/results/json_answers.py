"""Read a whole answer in the JSON results format, as TSV lines."""

import msgspec

from federator.errors import SiteError
from federator.sites.results.marker import END, LOST_OR_CUT
from federator.sites.results.rows import Row
from federator.terms import XSD_STRING, escape, literal


class _Term(msgspec.Struct):
    type: str
    value: str
    datatype: str = XSD_STRING
    language: str = msgspec.field(default="", name="xml:lang")


class _Results(msgspec.Struct):
    bindings: list[dict[str, _Term]]


class _Answer(msgspec.Struct):
    results: _Results


def json_rows(site: str, body: bytes, variables: tuple[str, ...]) -> list[Row]:
    """Blank nodes are left as `_:label`."""
    try:
        bindings = msgspec.json.decode(body, type=_Answer).results.bindings
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise SiteError(site, f"its answer was cut short or is not SPARQL JSON: {error}") from None
    names = [variable[1:] for variable in variables]
    return [tuple([_term(row.get(name)) for name in names]) for row in bindings]


def without_marker(site: str, rows: list[Row]) -> list[Row]:
    kept = [row for row in rows if row[0] != END]
    if len(kept) != len(rows) - 1:
        raise SiteError(site, LOST_OR_CUT)
    return kept


def _term(term: _Term | None) -> str:
    if term is None:
        return ""
    if term.type == "uri":
        return f"<{escape(term.value)}>"
    if term.type == "bnode":
        return f"_:{escape(term.value)}"
    return literal(term.value, term.datatype, term.language)
