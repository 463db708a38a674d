"""N-Triples and N-Quads, a line at a time.

Nearly all lines of a real dump need no repair, and the database takes those in bulk by the PLAIN
patterns. `parse_line` is for the rest, and gives the same quad for a plain line.
"""

import re
from collections.abc import Iterable, Iterator

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import RDF_12, BadStatement, describe_undecodable

# In RE2 syntax. Whatever they match is valid and canonical but for blank nodes and xsd:string.
_LETTERS = r"A-Za-z0-9\-._~!$&'()*+,;=\x{A0}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFEF}"
_HOST, _START, _PATH = (
    rf"(?:[{_LETTERS}{more}]|%[0-9A-Fa-f]{{2}})" for more in ("", ":@?", ":@?/")
)
PLAIN_IRI = (
    rf"<[A-Za-z][A-Za-z0-9+.\-]*:"
    rf"(?://{_HOST}*(?::[0-9]*)?(?:[/?]{_PATH}*)?|/?(?:{_START}{_PATH}*)?)(?:#{_PATH}*)?>"
)
PLAIN_NODE = rf"(?:{PLAIN_IRI}|_:[A-Za-z0-9_](?:[A-Za-z0-9_.\-]*[A-Za-z0-9_\-])?)"
PLAIN_OBJECT = (
    rf"(?:{PLAIN_NODE}|"
    r'"(?:[^"\\\x00-\x1f\x7f\x{FFFE}\x{FFFF}]|\\[tbnrf"\\])*"'
    rf"(?:@[a-z]{{2,3}}(?:-[a-z]{{4}})?(?:-[a-z]{{2}}|-[0-9]{{3}})?|\^\^{PLAIN_IRI})?)"
)

_IRI = r"<(?!<)[^>]*+>"
_LABEL_CHARACTER = r"[\w\-\u00B7\u00C0-\U000EFFFF]"
_NODE = rf"{_IRI}|_:(?!-){_LABEL_CHARACTER}++(?:\.++{_LABEL_CHARACTER}++)*+"
_STRING = r'"((?:[^"\\]++|\\.)*+)"'
_LITERAL = rf"{_STRING}(?:[ \t]*@([A-Za-z0-9-]++)|[ \t]*\^\^[ \t]*({_IRI}))?"
_SPACE = r"[ \t\ufeff\x1a]*+"  # with the marks that joining files leaves between statements
STATEMENT = re.compile(
    rf"{_SPACE}({_NODE})[ \t]*+({_IRI})[ \t]*+(?:({_NODE})|{_LITERAL})[ \t]*+({_NODE})?"
    rf"[ \t]*+\.{_SPACE}(?:#.*)?"
)
_BLANK_LINE = re.compile(rf"{_SPACE}(?:#.*)?")
_PARTS = (
    ("a subject", re.compile(rf"{_SPACE}(?:{_NODE})[ \t]*")),
    ("a predicate", re.compile(rf"{_IRI}[ \t]*")),
    ("an object", re.compile(rf"(?:{_NODE}|{_LITERAL})[ \t]*")),
    ("a '.'", re.compile(rf"(?:{_NODE})?[ \t]*\.[ \t]*")),
)
_ESCAPE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U([0-9A-Fa-f]{8})|(.?))")
_ESCAPED = dict(zip("tbnrf\"'\\", "\t\b\n\r\f\"'\\", strict=True))


def is_blank_line(line: str) -> bool:
    """Whether the line holds nothing but space and a comment."""
    return _BLANK_LINE.fullmatch(line) is not None


def parse_line(content: bytes, cleaner: Cleaner) -> Quad | None:
    """The line's quad in stored form, or None for a comment or an empty line."""
    try:
        line = content.decode()
    except UnicodeDecodeError as error:
        if content.lstrip().startswith(b"#"):
            return None
        raise BadStatement(describe_undecodable(error)) from error
    match = STATEMENT.fullmatch(line)
    if not match:
        if is_blank_line(line):
            return None
        raise BadStatement(_fault(line))
    return _quad(match, cleaner)


def parse_lines(
    lines: Iterable[bytes], cleaner: Cleaner, faults: dict[bytes, str]
) -> Iterator[Quad]:
    """The quads of the good lines. Each broken one goes to `faults`, stripped, with its reason."""
    for line in lines:
        line = line.rstrip(b" \t\n")
        try:
            if quad := parse_line(line, cleaner):
                yield quad
        except BadStatement as bad:
            if quads := _several_statements(line, cleaner):
                yield from quads
            else:
                faults[line] = bad.reason


def _several_statements(content: bytes, cleaner: Cleaner) -> list[Quad]:
    """Joining files leaves two on a line, where the first file has no last line end."""
    quads, position = [], 0
    try:
        line = content.decode()
        while match := STATEMENT.match(line, position):
            quads.append(_quad(match, cleaner))
            position = match.end()
    except (UnicodeDecodeError, BadStatement):
        return []
    return quads if position == len(line) else []


def _quad(match: re.Match[str], cleaner: Cleaner) -> Quad:
    subject, predicate, node, lexical, language, datatype, graph = match.groups()
    if node:
        value = _node(node, cleaner)
    else:
        datatype = datatype and _unescape(datatype[1:-1], in_iri=True)
        value = cleaner.literal(_unescape(lexical, in_iri=False), datatype, language)
    graph = cleaner.graph(_node(graph, cleaner)) if graph else ""
    predicate = cleaner.iri(_unescape(predicate[1:-1], in_iri=True))
    return _node(subject, cleaner), predicate, value, graph


def _node(token: str, cleaner: Cleaner) -> str:
    if token[0] == "_":
        return cleaner.blank(token[2:])
    return cleaner.node(_unescape(token[1:-1], in_iri=True))


def _unescape(text: str, in_iri: bool) -> str:
    def character(match: re.Match[str]) -> str:
        if code := match[1] or match[2]:
            return chr(int(code, 16))
        if in_iri:
            return match[0]  # a stray backslash, which the repair encodes
        if match[3] not in _ESCAPED:
            raise BadStatement(f"{match[0]} is not an escape sequence")
        return _ESCAPED[match[3]]

    if "\\" not in text:
        return text
    try:
        # Through UTF-16, because some writers escape a character as a surrogate pair.
        return _ESCAPE.sub(character, text).encode("utf-16", "surrogatepass").decode("utf-16")
    except (ValueError, OverflowError) as error:
        raise BadStatement("an escape sequence names no Unicode character") from error


def _fault(line: str) -> str:
    position, expected = 0, "the end of the line"
    for part, pattern in _PARTS:
        if not (match := pattern.match(line, position)):
            expected = part
            break
        position = match.end()
    rest = line[position:].strip()
    if rest.startswith("<<"):
        return RDF_12.format("triple terms")
    found = f"found {rest[:40]}" if rest else "but the line ends"
    return f"expected {expected} at column {position + 1}, {found}"
