"""Plain SPARQL: one query in a file, several, or one a line.

A query ends where the next begins, so blank lines and separators are optional, and a broken query
does not swallow those after it.
"""

import re
from collections.abc import Iterator

from federator.sparql.lexer import IRI
from loader.workload.formats.signs import (
    MAX_ENTRY,
    TOO_LONG,
    UPDATE_KEYWORDS,
    Entries,
    Lines,
    plain,
    starts_like_query,
)
from loader.workload.report import WorkloadReport

_OPENERS = "PREFIX|BASE|DEFINE"
_FORMS = f"SELECT|ASK|CONSTRUCT|DESCRIBE|{UPDATE_KEYWORDS}"
_KEYWORD = rf"(?i:{_OPENERS}|{_FORMS})(?![\w:.-])"
# Skips what cannot mark a boundary, then takes one thing that can.
_LANDMARK = re.compile(
    rf"""(?:[^{{}}<"'\#\\\w?$:@]++|[?$:@][\w.:-]*+|{IRI}|<|\\.?|(?!{_KEYWORD})\w[\w.:-]*+"""
    + "".join(rf"|(?!{q * 3}){q}(?:[^{q}\\]++|\\.?)*+{q}?" for q in "\"'")
    + rf""")*+({_KEYWORD}|[{{}}\#]|\"\"\"|'''|\Z)""",
    re.S,
)
_STRING_END = {
    q * 3: re.compile(rf"(?:[^{q}\\]++|\\.|{q}(?!{q}{q}))*+{q * 3}", re.S) for q in "\"'"
}
_SEPARATOR = re.compile(r"\s*+(?:[-=*_~;/]{2,}+.*|;)\s*+")
_CONTINUATION = re.compile(
    rf"\s*+(?:$|[{{}}(<?$\#]|\d++\s*+$|[\w:]++\s*+\(|(?:{_OPENERS}|{_FORMS}|SPARQL|WHERE|FROM|GROUP"
    r"|ORDER|BY|HAVING|LIMIT|OFFSET|VALUES|UNION|USING)\b)",
    re.I,
)
_BEGINNING = re.compile(rf"\s*+(?:SPARQL\s|{_KEYWORD})", re.I)
_OPENER_WORDS = frozenset(_OPENERS.split("|"))
_UPDATE_WORDS = frozenset(UPDATE_KEYWORDS.split("|"))
_SPACE = re.compile(r"(?:\s|\\[nrt])*+")
_COUNTED = re.compile(r"\s*+(\d{1,15}+) (.*)", re.S)
_ONLY_COMMENTS = re.compile(r"(?:\s|\#[^\n]*+)*+")


def is_counted_query(line: str) -> bool:
    """Whether the line is a count and then a query."""
    counted = _COUNTED.match(line)
    return counted is not None and starts_like_query(plain(counted[2]))


def read_counted(lines: Lines, report: WorkloadReport) -> Entries:
    """The output of `uniq -c`."""
    for number, line in lines:
        counted = _COUNTED.match(line)
        yield (number, plain(counted[2]), int(counted[1])) if counted else (number, line, 1)


def read_sparql(lines: Lines, report: WorkloadReport) -> Entries:
    """The queries of a text that has one after another."""
    splitter = _Splitter()
    for number, line in lines:
        yield from splitter.feed(number, line)
        if splitter.size > MAX_ENTRY:
            report.line = splitter.start
            report.skip(TOO_LONG, splitter.pieces[0])
            splitter = _Splitter()
    yield from splitter.flush()


class _Splitter:
    def __init__(self) -> None:
        self.shared_prologue = ""  # declarations on lines of their own hold for later queries too
        self._reset()

    def _reset(self) -> None:
        self.pieces: list[str] = []
        self.size = self.start = self.depth = 0
        self.has_prologue = self.has_form = self.has_group = self.is_prose = False
        self.is_update = self.after_brace = False
        self.open_quotes = ""

    def feed(self, number: int, line: str) -> Entries:
        if not self.depth and not self.open_quotes:
            if _SEPARATOR.fullmatch(line):
                if self.has_form or self.is_prose:
                    yield from self.flush()
                return
            if (self.has_group or not self.start or self.is_prose) and self._is_prose(line):
                if not self.is_prose:
                    yield from self.flush()
                self.is_prose = True
                self._keep(number, line)
                return
            if self.is_prose and line.strip():
                yield from self.flush()
        taken = 0
        for at, landmark in self._landmarks(line):
            if self._begins_query(landmark):
                self._keep(number, line[taken:at])
                taken = at
                yield from self.flush()
            self._pass(number, landmark)
        self._keep(number, line[taken:])

    def _is_prose(self, line: str) -> bool:
        if self.has_group:
            return not _CONTINUATION.match(line)
        return line.strip()[:1] not in ("", "#") and not _BEGINNING.match(line)

    def _landmarks(self, line: str) -> Iterator[tuple[int, str]]:
        at = 0
        while True:
            if self.open_quotes:
                if not (end := _STRING_END[self.open_quotes].match(line, at)):
                    return
                at, self.open_quotes = end.end(), ""
            if not (found := _LANDMARK.match(line, at)):
                return
            if self.after_brace and not _SPACE.fullmatch(line, at, found.start(1)):
                self.after_brace = False
            if found[1] in ("", "#"):
                return
            at = found.end()
            if found[1] in _STRING_END:
                self.open_quotes = found[1]
            else:
                yield found.start(1), found[1].upper()

    def _begins_query(self, landmark: str) -> bool:
        if not self.has_form or landmark in "{}" or landmark == "SELECT" and self.after_brace:
            return False
        if landmark in _UPDATE_WORDS:  # several make one update, and inside a group they are typos
            return not self.depth and not self.is_update
        return True

    def _pass(self, number: int, landmark: str) -> None:
        self.start = self.start or number
        self.after_brace = landmark == "{"
        if landmark == "}":
            self.depth = max(0, self.depth - 1)
        elif landmark in _OPENER_WORDS:
            self.has_prologue = True
        else:
            if not self.has_form:
                self.is_update = landmark in _UPDATE_WORDS
                if self.has_prologue:
                    self.shared_prologue = "" if self.start == number else "".join(self.pieces)
            self.has_form = True
            if landmark == "{":
                self.depth += 1
                self.has_group = True

    def _keep(self, number: int, text: str) -> None:
        if self.is_prose:
            self.start = self.start or number
        self.pieces.append(text)
        self.size += len(text)

    def flush(self) -> Entries:
        text, start = "".join(self.pieces), self.start
        if self.has_form and not self.has_prologue:
            text = self.shared_prologue + text
        self._reset()
        if not _ONLY_COMMENTS.fullmatch(text):
            yield start, text, 1
