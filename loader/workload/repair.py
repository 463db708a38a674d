"""Parses logged queries, mending the damage that clients and loggers do to them."""

import re

from federator.errors import InputError, QuerySyntaxError
from federator.sparql.algebra import Query
from federator.sparql.lexer import IRI, STRING, offset_of, tokenize
from federator.sparql.parser import parse_query
from loader.workload.formats.signs import is_update
from loader.workload.prefixes import WELL_KNOWN

_PARAMETERS = re.compile(r"(?<!&)&(?:amp;)?[\w.-]{1,40}=")
_PADDED_IRI = re.compile(r"< {0,9}([a-z]{2,9}://[^<>\"{}\n]*+)>")
_WRITTEN_OUT_SPACE = re.compile(rf"{IRI}|{STRING}|(\\[nrt]|[\xa0\u200b\ufeff\f])|\\.|[\"'].*", re.S)
_LONGEST_CUT_IRI = 2000
_CUT_BY_LOGGER = re.compile(r"(?:<[^<>\s]*)?HTTP/1\.[01]\Z")


def parse_logged(text: str) -> Query:
    """The query's algebra, fit for mining but not for running. Raises a FederationError."""
    try:
        return _parse(text)
    except QuerySyntaxError as error:
        failure = error
    if is_update(text):
        raise InputError("an update, not a query")
    for mend in (_without_parameters, _with_plain_spaces, _with_whole_iris, _closed_at_the_cut):
        mended = mend(text)
        if mended != text:
            text = mended
            try:
                return _parse(text)
            except QuerySyntaxError as error:
                failure = error
    raise failure


def as_sent(text: str) -> str:
    """The text without the damage that a log does to it, but with the client's own mistakes."""
    return _closed_at_the_cut(_with_plain_spaces(_without_parameters(text)))


def _parse(text: str) -> Query:
    return parse_query(text, prefixes=WELL_KNOWN, lenient=True)


def _without_parameters(text: str) -> str:
    """`... LIMIT 10&format=json`: the rest of the URL. `&` is no token, so reading stops there."""
    if not _PARAMETERS.search(text):
        return text
    read, tokens = tokenize(text)
    stop = offset_of(read, len(tokens) - 3)
    return read[:stop] if _PARAMETERS.match(read, stop) else text


def _with_plain_spaces(text: str) -> str:
    """Line breaks written as `\\n`, and the odd spaces of text pasted from a web page."""
    return _WRITTEN_OUT_SPACE.sub(lambda m: "\n" if m[1] == "\\n" else " " if m[1] else m[0], text)


def _with_whole_iris(text: str) -> str:
    return _PADDED_IRI.sub(lambda m: "<" + m[1].strip().replace(" ", "%20") + ">", text)


def _closed_at_the_cut(text: str) -> str:
    """Virtuoso cuts a long request and appends the HTTP version: keep the whole statements."""
    if not (cut := _CUT_BY_LOGGER.search(text, max(0, len(text) - _LONGEST_CUT_IRI))):
        return text
    read, tokens = tokenize(text[: cut.start()])
    ends = [index for index, token in enumerate(tokens) if token in (".", "}")]
    if not ends:
        return text
    kept = tokens[: ends[-1] + 1]
    return read[: offset_of(read, ends[-1]) + 1] + "}" * (kept.count("{") - kept.count("}"))
