"""The RDF syntaxes, and how each is told from a document's content, name or media type."""

import re
from enum import Enum
from itertools import islice

import pyoxigraph as ox

from federator.errors import InputError
from federator.readers.lines import STATEMENT, is_blank_line
from federator.readers.turtle import standard_lines

HEAD_SIZE = 1 << 16


class Syntax(Enum):
    """An RDF syntax: its name, whether it has named graphs, its extensions and its media types."""

    N_TRIPLES = "N-Triples", False, "nt ntriples", "n-triples ntriples"
    N_QUADS = "N-Quads", True, "nq nquads", "n-quads nquads"
    TURTLE = "Turtle", False, "ttl turtle n3", "turtle n3 rdf+n3"
    TRIG = "TriG", True, "trig", "trig"
    RDF_XML = "RDF/XML", False, "rdf rdfs owl", "rdf+xml"
    JSON_LD = "JSON-LD", True, "jsonld json-ld jsonld11", "ld+json jsonld activity+json"
    TRIX = "TriX", True, "trix", "trix trix+xml"
    RDF_JSON = "RDF/JSON", False, "rj", "rdf+json"
    THRIFT = "RDF Thrift", True, "rt trdf", "rdf+thrift"
    PROTOBUF = "RDF Protobuf", True, "rpb pbrdf", "rdf+protobuf"
    JELLY = "Jelly", True, "jelly", "jelly-rdf"
    HDT = "HDT", False, "hdt", "vnd.hdt"

    def __init__(self, title: str, has_graphs: bool, extensions: str, subtypes: str) -> None:
        self.title = title
        self.has_graphs = has_graphs
        self.extensions = extensions.split()
        self.subtypes = subtypes.split()

    @property
    def is_binary(self) -> bool:
        """Whether a document is bytes, and not text in some encoding."""
        return self in (Syntax.THRIFT, Syntax.PROTOBUF, Syntax.JELLY, Syntax.HDT)


COMPRESSED = r"(\.(gz|gzip|bz2|xz|zst|zstd))*$"

_XML = re.compile(
    r"\s*<(\?xml|!--|!DOCTYPE|trix\s*/?>\s*(<graph\s*>|$)"
    r"|[\w.-]+(:[\w.-]+)?\s+([\w:.-]+\s*=\s*[\"']|<!--))",
    re.I,
)
_XML_ROOT = re.compile(r"<!--.*?-->|<!ENTITY[^>]*>|<(?:[\w.-]+:)?(\w[\w.-]*)", re.S)
_HTML = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!DOCTYPE\s+html|html[\s>])", re.I)
_JSON = re.compile(r'\s*(\[\s*)*\{\s*("|\}\s*([,\]]|$))|\s*\[\s*\]\s*$')
_KEY = r'\s*"(?!@)(?:[^"\\]|\\.)*+"\s*:\s*'
_RDF_JSON = re.compile(rf'\s*\{{{_KEY}\{{{_KEY}\[\s*\{{\s*"(type|value|lang|datatype)"')
_JSON_LD_KEY = re.compile(r'"@(context|graph|id)"\s*:')
_DIRECTIVE = re.compile(r"\s*(@prefix|@base|@version|prefix\s|base\s*<|version\s)", re.I)
_TURTLE_LINES_TO_TRUST = 3

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0e-\x19\x1c-\x1f]")
_LENGTH = rb"[\x80-\xff]{0,4}[\x00-\x7f]"
_SIGNATURES = {
    Syntax.HDT: rb"\$HDT\x01",
    Syntax.THRIFT: rb"\x1c\x18|[\x2c\x3c]\x1c[\x1c\x2c\x4c\x9c]",
    # A frame, with or without its length, whose first row is the stream's options.
    Syntax.JELLY: rb"\0*(?:%b)?\n%b\n%b(?:\n.+?)?\x10[\x01-\x03]" % (_LENGTH, _LENGTH, _LENGTH),
    # A row's length, its kind, and a first term or prefix.
    Syntax.PROTOBUF: rb"%b(?:[\x12\x1a]%b\n%b[\n\x12\x22\x32]|[\n\x22]%b[\n\x12])"
    % ((_LENGTH,) * 4),
}
_OTHER_FORMATS = {
    rb"7z\xbc\xaf": "a 7z archive: unpack it and give the folder",
    rb"Rar!\x1a": "a RAR archive: unpack it and give the folder",
    rb"\x04\x22\x4d\x18": "compressed with LZ4: unpack it, or pipe it in",
    rb"\x1f\x9d": "compressed with `compress`: unpack it, or pipe it in",
    rb"\xff\x06\0\0sNaPpY": "compressed with Snappy: unpack it, or pipe it in",
    rb"BRDF\0": "in RDF4J's binary format: export the data as N-Quads",
    rb"%PDF-": "a PDF document",
    rb"PAR1": "a Parquet file",
    rb"SQLite format": "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "a Microsoft Office document",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file with `git lfs pull`",
}


def syntax_of_name(name: str) -> Syntax | None:
    """The syntax that a file's extension stands for, whether the file is compressed or not."""
    match = re.search(rf"\.([\w-]+?){COMPRESSED}", name.lower())
    return next((syntax for syntax in Syntax if match and match[1] in syntax.extensions), None)


def syntax_of_media_type(media_type: str) -> Syntax | None:
    """The syntax of a media type, which is in lower case and has no parameters."""
    kind, _, subtype = media_type.partition("/")
    found = (syntax for syntax in Syntax if subtype.removeprefix("x-") in syntax.subtypes)
    return next(found, None) if kind in ("text", "application") else None


def binary_syntax(head: bytes) -> Syntax | None:
    """The binary syntax of content that starts with these bytes, not yet decoded."""
    if not _CONTROL.search(head, 0, 1024):
        return None
    return next((s for s, sign in _SIGNATURES.items() if re.match(sign, head[:1024], re.S)), None)


def foreign_format(head: bytes) -> str | None:
    """What content is, if its first bytes show it to be neither text nor a binary RDF syntax."""
    for sign, description in _OTHER_FORMATS.items():
        if re.match(sign, head):
            return description
    start = head[:4096]
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in any Unicode encoding
    is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
    if is_wide or re.match(rb"([ -~\s]\0){2}|(\0[ -~\s]){2}", start):
        return None
    if len(_CONTROL.findall(start)) * 50 <= len(start) or re.match(rb"\s*[<#@_][ -~]{3}", text):
        return None
    return f"in an unknown binary format (it starts with the bytes {head[:8].hex(' ')})"


def detect(head: bytes, name: str) -> Syntax:
    """The syntax of text that starts with `head`. N-Triples counts as N-Quads, Turtle as TriG."""
    text = head.decode(errors="replace")
    if _HTML.match(text):
        raise InputError(f"{name} is an HTML page, not RDF: was it saved from an error page?")
    if _XML.match(text):
        return Syntax.TRIX if _is_trix(text) else Syntax.RDF_XML
    if _JSON.match(text):
        is_named = syntax_of_name(name) == Syntax.RDF_JSON
        is_rdf_json = (is_named or _RDF_JSON.match(text)) and not _JSON_LD_KEY.search(text)
        return Syntax.RDF_JSON if is_rdf_json else Syntax.JSON_LD
    lines = _statement_lines(text)
    if not lines or STATEMENT.match(lines[0]):
        return Syntax.N_QUADS
    if starts_as_turtle(head, name) or any(map(_DIRECTIVE.match, lines)):
        return Syntax.TRIG
    return Syntax.TRIG if lines[0].rstrip()[-1] in ";,{[" else Syntax.N_QUADS


def starts_as_turtle(content: bytes, name: str) -> bool:
    """Whether the first few lines parse as Turtle or TriG.

    Only a file that is named as Turtle may lack its last dot: N-Triples without it has been cut.
    """
    lines = _statement_lines(content[:HEAD_SIZE].decode(errors="replace"))
    if lines and _DIRECTIVE.match(lines[0]):
        return True
    text = "\n".join(lines)
    if syntax_of_name(name) in (Syntax.TURTLE, Syntax.TRIG):
        text = "".join(standard_lines(f"{line}\n" for line in lines))
    try:
        for _ in ox.parse(text, ox.RdfFormat.TRIG, base_iri="x:/", lenient=True):
            pass
    except SyntaxError as error:
        return (error.end_lineno or 0) > _TURTLE_LINES_TO_TRUST
    return True


def looks_like_rdf(head: bytes, name: str) -> bool:
    """Whether text that has no RDF extension, and was found among other files, is meant as RDF."""
    text = head.decode(errors="replace")
    if _XML.match(text):
        return not _HTML.match(text) and ("22-rdf-syntax-ns#" in text or _is_trix(text))
    if _JSON.match(text):
        return bool(_JSON_LD_KEY.search(text) or _RDF_JSON.match(text))
    lines = _statement_lines(text)
    if not lines or re.search(r"\.(rq|ru|sparql)(\.\w+)?$", name, re.I):
        return False
    if STATEMENT.fullmatch(lines[0]):
        return True
    text = "".join(standard_lines(text.splitlines(keepends=True)))
    try:
        return any(True for _ in ox.parse(text, ox.RdfFormat.TRIG, base_iri="x:/", lenient=True))
    except SyntaxError:
        return False


def _is_trix(text: str) -> bool:
    return next((m[1] for m in _XML_ROOT.finditer(text) if m[1]), "").lower() == "trix"


def _statement_lines(text: str) -> list[str]:
    lines = (line for line in re.split(r"[\r\n]", text) if not is_blank_line(line))
    return list(islice(lines, 50))
