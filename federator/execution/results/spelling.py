"""Turns terms from their stored form into what users see, in text that is already written."""

import re

from federator.sites.results.rows import Row, write_rows
from federator.terms import BLANK_PREFIX, format_language, repair_term

_STORED_BLANK = f"<{BLANK_PREFIX}".encode()
# The test for the start of a cell comes second, so that the search can skip to the literal text.
_STORED_BLANK_CELL = re.compile(rb"%b(?<![^\t\n]%b)(\w+)>" % (_STORED_BLANK, _STORED_BLANK))
_HAS_SUBTAG = re.compile(rb'"@[A-Za-z]+-')
_TAG_WITH_CASE = re.compile(rb'"@[a-z]*[-A-Z]')
_ABBREVIATED_TYPE = re.compile(rb"#(?:integer|decimal|double|boolean|string)>")
_TAG = rb"([a-z]+-[a-z0-9-]+)"
# In each of these, the group can match only a language tag, and never a literal's text.
TURTLE_TAGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"(?:@' + _TAG + b")?")
JSON_TAGS = re.compile(rb'"xml:lang":"' + _TAG)
XML_TAGS = re.compile(rb'<literal xml:lang="' + _TAG)


def restore_blank_nodes(lines: bytes) -> bytes:
    """Lines of tab-separated terms, with each stored blank node as `_:label`."""
    return _STORED_BLANK_CELL.sub(rb"_:\1", lines) if _STORED_BLANK in lines else lines


def needs_respelling(lines: bytes) -> bool:
    """Whether lines of TSV may have a term that our own TSV writes in another way."""
    # A search for one byte is many times quicker than any other, and mostly settles it.
    return (
        b"\\" in lines
        or (b"^" in lines and bool(_ABBREVIATED_TYPE.search(lines)))
        or (b"@" in lines and bool(_TAG_WITH_CASE.search(lines)))
    )


def repaired(rows: list[Row]) -> bytes:
    """Rows as lines with valid IRIs only. Adopted stores and SERVICE endpoints may hold others."""
    return write_rows([tuple(map(repair_term, row)) for row in rows])


def with_cased_tags(text: bytes, tags: re.Pattern[bytes] | None, source: bytes) -> bytes:
    """The text with language tags like `en-GB`, if the lines that it was made from have any."""
    if not tags or not _HAS_SUBTAG.search(source):
        return text
    return tags.sub(_cased, text)


def _cased(match: re.Match[bytes]) -> bytes:
    if not (tag := match[1]):
        return match[0]
    return match[0][: -len(tag)] + format_language(tag.decode()).encode()
