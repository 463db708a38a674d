"""Splits SPARQL text into tokens. A token is its own text; places are found only for errors."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from federator.errors import QuerySyntaxError
from federator.sparql.deadline import NEVER, Deadline

DEFAULT_BASE = "http://base.invalid/"
FUSEKI_BASE = "http://server/unset-base/"

END = "\x00"
UNREADABLE = "\x01"  # stands for everything from the first character that begins no token

_LETTER = (
    r"A-Za-z\u00C0-\u00D6\u00D8-\u00F6\u00F8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D"
    r"\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\U00010000-\U000EFFFF"
)
_FIRST = _LETTER + "_0-9"
_VARIABLE = _FIRST + r"\u00B7\u0300-\u036F\u203F\u2040"
_NAME = _VARIABLE + r"\-"
_LOCAL_ESCAPE = r"%[0-9A-Fa-f]{2}|\\[_~.\-!$&'()*+,;=/?\#@%]"
_CODE_POINT = r"\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}"
_ESCAPE = rf"""\\[tbnrf"'\\]|{_CODE_POINT}"""

# The second form lets a query name the invalid IRIs of real data. It cannot be a comparison.
IRI = (
    rf'<(?:[^<>"{{}}|^`\\\x00-\x20]++|{_CODE_POINT})*+>'
    r"|<[A-Za-z]++://[^<>\x00-\x20]*+>"
)
STRING = "|".join(
    rf"{q}{q}{q}(?:[^{q}\\]++|{_ESCAPE}|{q}(?!{q}{q}))*+{q}{q}{q}"
    rf"|(?!{q}{q}{q}){q}(?:[^{q}\\\n\r]++|{_ESCAPE})*+{q}"
    for q in "\"'"
)
COMMENT = r"\#[^\n\r]*+"
# The bound on a prefix's length keeps the scan of `a-a-a-...` linear.
_PREFIXED_NAME = (
    rf"(?:[{_LETTER}][{_NAME}.]{{0,200}}+(?<!\.))?:"
    rf"(?:(?:[{_FIRST}:]|{_LOCAL_ESCAPE})(?:\.*+(?:[{_NAME}:]++|{_LOCAL_ESCAPE}))*+)?"
)
_TOKENS = (
    rf"[?$][{_FIRST}][{_VARIABLE}]*+",
    r"[{}(),;\[\]*/=]",
    IRI,
    _PREFIXED_NAME,
    r"[A-Za-z][A-Za-z0-9_]*+",
    r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]++|[0-9]*+\.[0-9]++|[0-9]++)",
    r"\|\||&&|\^\^|[<>!]=|[.<>!|^?+\-]",
    STRING,
    r"@[A-Za-z]++(?:-[A-Za-z0-9]++)*+",
    rf"_:[{_FIRST}](?:\.*+[{_NAME}]++)*+",
    END + r"\Z",
)
_TOKEN = re.compile(rf"[ \t\r\n]*+(?:{COMMENT}[ \t\r\n]*+)*+(?:({'|'.join(_TOKENS)})|.+)", re.S)
_BARE_CODE_POINT = re.compile(rf"{IRI}|{STRING}|{COMMENT}|({_CODE_POINT})|\\.|[\"'].*", re.S)
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_TERMINATOR = "\n" + END
_LONGEST_AT_ONCE = 16_384  # characters
_TOKENS_AT_ONCE = 512


def tokenize(text: str, deadline: Deadline = NEVER) -> tuple[str, list[str]]:
    """Split the text into tokens, and pad them with END so that the parser can look ahead.

    Also returns the text, with any `\\u` escapes outside strings and IRIs decoded.
    """
    if not text.isascii():
        text = text.removeprefix("\ufeff")
        if surrogate := _SURROGATE.search(text):
            raise syntax_error("the text is not valid Unicode", text, surrogate.start())
    tokens = _tokens(text, deadline)
    if not tokens[-1] and "\\" in text:
        text = _BARE_CODE_POINT.sub(partial(_decode_code_point, deadline), text)
        tokens = _tokens(text, deadline)
    tokens[-1] = tokens[-1] or UNREADABLE
    tokens += (END, END)
    return text, tokens


def _tokens(text: str, deadline: Deadline) -> list[str]:
    if len(text) <= _LONGEST_AT_ONCE:
        tokens: list[str] = _TOKEN.findall(text + _TERMINATOR)
        return _with_one_sigil(tokens) if "$" in text else tokens
    tokens = []
    for matches in _matches(text, deadline):
        tokens += _with_one_sigil([match[1] or "" for match in matches])
    return tokens


def _with_one_sigil(tokens: list[str]) -> list[str]:
    return ["?" + token[1:] if token[:1] == "$" else token for token in tokens]


def _matches(text: str, deadline: Deadline) -> Iterator[list[re.Match[str]]]:
    """In runs, since one call that scans all of a long text would hold up every other thread."""
    matches = _TOKEN.finditer(text + _TERMINATOR)
    while run := list(islice(matches, _TOKENS_AT_ONCE)):
        deadline.check()
        yield run


def offset_of(text: str, index: int, deadline: Deadline = NEVER) -> int:
    """The offset in the text at which the token with this index begins."""
    match = next(
        islice((each for run in _matches(text, deadline) for each in run), index, None), None
    )
    if match is None or match[1] == END:
        return len(text.rstrip())
    if match[1]:
        return match.start(1)
    blank = re.match(rf"(?:[ \t\r\n]|{COMMENT})*+", match[0])
    return match.start() + (blank.end() if blank else 0)


def syntax_error(reason: str, text: str, offset: int) -> QuerySyntaxError:
    """Build the error for a fault at this offset, with its line and column."""
    before = text[:offset].replace("\r\n", "\n").replace("\r", "\n")
    return QuerySyntaxError(reason, before.count("\n") + 1, len(before) - before.rfind("\n"))


def _decode_code_point(deadline: Deadline, match: re.Match[str]) -> str:
    """Escapes inside strings and IRIs wait until the token is read, so they cannot end it."""
    deadline.check()
    if not match[1]:
        return match[0]
    code = int(match[1][2:], 16)
    is_character = code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF
    return chr(code) if is_character and chr(code) != "\\" else match[0]
