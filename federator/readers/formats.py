"""Tell a file's RDF syntax from its content; the extension counts only inside folders."""

import re
from itertools import islice
from pathlib import Path

import pyoxigraph as ox

from federator.errors import InputError
from federator.readers.lines import STATEMENT, is_blank_line
from federator.readers.streams import open_utf8

HEAD_SIZE = 1 << 16

_EXTENSIONS = re.compile(
    r"\.(nt|ntriples|nq|nquads|ttl|turtle|n3|trig|rdf|rdfs|owl|jsonld|json-ld)"
    r"(\.(gz|gzip|bz2|xz|zst|zstd))*$",
    re.I,
)
_XML = re.compile(
    r"\s*<(\?xml|!--|!DOCTYPE|[\w.-]+(:[\w.-]+)?\s+([\w:.-]+\s*=\s*[\"']|<!--))", re.I
)
_HTML = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!DOCTYPE\s+html|html[\s>])", re.I)
_JSON = re.compile(r'\s*(\[\s*)*\{\s*("|\}\s*([,\]]|$))|\s*\[\s*\]\s*$')
_DIRECTIVE = re.compile(r"\s*(@prefix|@base|@version|prefix\s|base\s*<|version\s)", re.I)
_TURTLE_LINES_TO_TRUST = 3


def detect(head: bytes, name: str) -> ox.RdfFormat:
    """The syntax of a file that starts with `head`. N-Triples counts as N-Quads, Turtle as TriG."""
    text = head.decode(errors="replace")
    if _HTML.match(text):
        raise InputError(f"{name} is an HTML page, not RDF: was it saved from an error page?")
    if _XML.match(text):
        return ox.RdfFormat.RDF_XML
    if _JSON.match(text):
        return ox.RdfFormat.JSON_LD
    lines = _statement_lines(text)
    if not lines or STATEMENT.fullmatch(lines[0]):
        return ox.RdfFormat.N_QUADS
    if starts_as_turtle(head) or any(map(_DIRECTIVE.match, lines)):
        return ox.RdfFormat.TRIG
    return ox.RdfFormat.TRIG if lines[0].rstrip()[-1] in ";,{[" else ox.RdfFormat.N_QUADS


def starts_as_turtle(content: bytes) -> bool:
    """Whether the first few lines parse as Turtle or TriG."""
    lines = _statement_lines(content[:HEAD_SIZE].decode(errors="replace"))
    if lines and _DIRECTIVE.match(lines[0]):
        return True
    try:
        for _ in ox.parse("\n".join(lines), ox.RdfFormat.TRIG, base_iri="x:/", lenient=True):
            pass
    except SyntaxError as error:
        return (error.end_lineno or 0) > _TURTLE_LINES_TO_TRUST
    return True


def has_rdf_extension(name: str) -> bool:
    """Whether the name ends like that of an RDF file, compressed or not."""
    return _EXTENSIONS.search(name) is not None


def is_data_file(path: Path) -> bool:
    """Whether a file found in a folder is meant as RDF, by its name or else by its content."""
    if has_rdf_extension(path.name):
        path.stat()  # a broken link is an error
        return True
    if not path.is_file():
        return False
    try:
        with open_utf8(path) as file:
            text = file.read(HEAD_SIZE).decode(errors="replace")
    except InputError:
        return False
    if _XML.match(text):
        return not _HTML.match(text) and "22-rdf-syntax-ns#" in text
    if _JSON.match(text):
        return any(f'"@{keyword}"' in text for keyword in ("context", "graph", "id"))
    lines = _statement_lines(text)
    if not lines or re.search(r"\.(rq|ru|sparql)(\.\w+)?$", path.name, re.I):
        return False
    return bool(STATEMENT.fullmatch(lines[0])) or _yields_a_statement(text)


def _yields_a_statement(text: str) -> bool:
    try:
        return any(True for _ in ox.parse(text, ox.RdfFormat.TRIG, base_iri="x:/", lenient=True))
    except SyntaxError:
        return False


def _statement_lines(text: str) -> list[str]:
    lines = (line for line in re.split(r"[\r\n]", text) if not is_blank_line(line))
    return list(islice(lines, 50))
