"""What the readers share: their types, and how to tell a query, its field and its count."""

import binascii
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias
from urllib.parse import unquote_plus

from loader.workload.report import WorkloadReport

Lines: TypeAlias = Iterable[tuple[int, str]]
Entries: TypeAlias = Iterator[tuple[int, str, int]]  # line, query, count
Reader: TypeAlias = Callable[[Lines, WorkloadReport], Entries]

MAX_ENTRY = 16 << 20
TOO_LONG = f"longer than {MAX_ENTRY >> 20} MB"
BAD_COUNT = "the count is not a whole number"

UPDATE_KEYWORDS = "INSERT|DELETE|LOAD|CLEAR|DROP|CREATE|WITH|COPY|MOVE|ADD"

_BLANK = r"(?:\s|\#[^\n]*+)*+"
_PROLOGUE = rf"{_BLANK}(?:(?:PREFIX\s[^<>]{{0,200}}+|BASE\s*+)<[^<>]*+>{_BLANK})*+"
_QUERY = re.compile(
    rf"{_BLANK}(?:PREFIX\s++[\w.-]*+:|BASE\s*+<|DEFINE\s++\w++:|SELECT\s*+(?:[?$*(]|\w++\s*+[?$*(])"
    r"|(?:ASK|CONSTRUCT)\s*+(?:\{|WHERE|FROM)|DESCRIBE\s*+(?:[<?$*]|[\w-]*+:))",
    re.I,
)
_UPDATE = re.compile(rf"{_PROLOGUE}(?:{UPDATE_KEYWORDS})\b", re.I)
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
_PARAMETER = re.compile(r"(?:^|[?&])query=([^&]*)")
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:[,.'’٬ \xa0\u202f]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}")
_LARGEST_COUNT = 10**15


class SourcedLine(str):
    """A line of a log in which several programs' lines are mixed."""

    source: str


def starts_like_query(text: str) -> bool:
    """Whether the text begins as a SPARQL query does."""
    return _QUERY.match(text) is not None


def is_update(text: str) -> bool:
    """Whether the text begins as a SPARQL update does."""
    return _UPDATE.match(text) is not None


def url_decode(text: str) -> str:
    """Undo form encoding; bytes that are not UTF-8 are replaced."""
    if not text.isascii() or _BAD_ESCAPE.search(text):
        return unquote_plus(text)
    # Quoted-printable has the same escapes, and its decoder is in C.
    printable = text.replace("=", "=3D").replace("%", "=").replace("+", " ")
    return binascii.a2b_qp(printable).decode(errors="replace")


def plain(text: str) -> str:
    """The query in a field that may be URL-encoded, even twice, or be a whole URL."""
    for _ in range(2):
        if " " in text.strip():
            break
        if parameter := _PARAMETER.search(text):
            text = url_decode(parameter[1])
        elif "{" in text and "+" in text or _is_encoded(text.strip()):
            text = url_decode(text.strip())
    return text


def _is_encoded(text: str) -> bool:
    return "%" in text and "{" not in text and not starts_like_query(text)


def field_name(name: str) -> str:
    """A column's name in lower case, without accents and punctuation."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name))
    return unicodedata.normalize("NFC", letters).lower()


def find_field(names: list[str], wanted: tuple[str, ...]) -> int | None:
    """The position of the first wanted name that is there."""
    simple = [field_name(name) for name in names]
    return next((simple.index(name) for name in wanted if name in simple), None)


def whole_number(value: object) -> int | None:
    """A count as spreadsheets write it (`12`, `12.0`, `1,200`, `1.2E+03`); none given is 1."""
    text = "" if value is None else str(value).strip().lstrip("'")
    if not text:
        return 1
    if _GROUPED_DIGITS.fullmatch(text) and isinstance(value, str):
        text = re.sub(r"\D", "", text)
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number <= _LARGEST_COUNT else None
