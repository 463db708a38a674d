"""Read a Turtle or TriG file that has broken statements, leaving each of them out whole.

A parser's own recovery will not do: it reads `"a"@en_US` as `"a"@en` before it complains.
"""

import io
import re
from collections.abc import Callable, Iterator
from itertools import count, groupby, islice
from typing import BinaryIO, NamedTuple

import pyoxigraph as ox

from federator.readers.cleaning import Quad
from federator.readers.faults import BadDocument, BadStatement
from federator.readers.parsed import QuadCleaner, syntax_reason
from federator.readers.turtle import LONG_STRING_END

_GROUP = 64
_GAP = r"(?:\s|#[^\n]*+)*+"
_DIRECTIVE = re.compile(rf"{_GAP}(@prefix|@base|(?i:prefix|base)(?=[\s<]))")
_TOKEN = re.compile(
    r"(?P<long>\"{3}|'{3})|\"(?:[^\"\\\n]|\\.)*+\"|'(?:[^'\\\n]|\\.)*+'|(?P<open>[\"'].*)"
    r"|(?P<directive>(?<![\w:@.-])(?i:prefix\s+[^\s:]*:|base)\s*<[^>\n]*>)|<<|<[^<>\n]*>|#.*|\\."
    r"|\{\||\|\}|(?P<brace>[{}])|(?P<dot>\.(?=[\s#}<\[]|$))"
)


class _Statement(NamedTuple):
    line: int
    text: str
    graph: str  # the text that opened its graph, or ""
    open_string: bool = False  # whether it has a string that does not end on its line


def salvage(
    file: BinaryIO,
    quads: QuadCleaner,
    reject: Callable[[int, str, bytes], None],
) -> Iterator[Quad]:
    """The quads of the file's good statements. `reject` gets each other's line, fault and text."""
    prefixes: dict[str, str] = {}
    base = quads.cleaner.base

    def parse(statements: list[_Statement]) -> tuple[list[Quad], ox.QuadParser]:
        if any(statement.open_string for statement in statements):
            raise BadStatement("a string has no closing quote")
        prologue = "".join(f"PREFIX {prefix}: <{iri}> " for prefix, iri in prefixes.items())
        body = "".join(f"{s.graph}{s.text}\n}}" if s.graph else s.text for s in statements)
        content = f"BASE <{base}> {prologue}{body}".encode(errors="surrogateescape")
        parser = ox.parse(content, ox.RdfFormat.TRIG, lenient=True)
        return list(quads.cleaned(list(parser))), parser

    def keep_good(statements: list[_Statement]) -> Iterator[Quad]:
        try:
            yield from parse(statements)[0]
        except (SyntaxError, BadStatement) as error:
            if len(statements) > 1:
                yield from keep_good(statements[: len(statements) // 2])
                yield from keep_good(statements[len(statements) // 2 :])
                return
            [(line, text, graph, _)] = statements
            text = f"{graph.strip()}{text}\n}}" if graph else text
            reason = syntax_reason(error) if isinstance(error, SyntaxError) else error.reason
            reject(line, reason, text.strip().encode(errors="surrogateescape"))

    for is_directive, run in groupby(_statements(file), lambda s: bool(_DIRECTIVE.match(s.text))):
        while group := list(islice(run, 1 if is_directive else _GROUP)):
            if not is_directive:
                yield from keep_good(group)
                continue
            try:
                parser = parse(group)[1]
            except (SyntaxError, BadStatement) as error:
                reason = "a broken prefix or base cannot be skipped, as all that follows needs it"
                raise BadDocument(reason, group[0].line) from error
            prefixes, base = parser.prefixes, parser.base_iri or base


def _statements(file: BinaryIO) -> Iterator[_Statement]:
    graph = ""
    anonymous = count()
    for statement, ending in _pieces(file):
        if ending == "{" and not graph:
            # One name for an anonymous graph, though each of its statements is parsed alone.
            label = f"_:{next(anonymous):032x} "
            graph = re.sub(r"\[\s*\]\s*$", label, statement.text) + "{"
            continue
        if ending in ("{", "}") and not (graph and ending == "}"):
            statement = statement._replace(text=statement.text + ending)
        if not re.fullmatch(_GAP, statement.text):
            yield statement._replace(graph=graph)
        if ending == "}":
            graph = ""
    if graph:
        yield _Statement(statement.line, graph, "")  # never closed: reported as broken


def _pieces(file: BinaryIO) -> Iterator[tuple[_Statement, str]]:
    """The text between statement ends and braces, with the brace that follows it, if any."""
    parts: list[str] = []
    first_line, open_string, long_quote = 1, False, ""

    def take(last: str, number: int) -> _Statement:
        nonlocal first_line, open_string
        text = "".join([*parts, last])
        gap = re.match(_GAP, text)
        piece = _Statement(first_line + (gap[0].count("\n") if gap else 0), text, "", open_string)
        parts.clear()
        first_line, open_string = number, False
        return piece

    number = 0
    lines = io.TextIOWrapper(file, encoding="utf-8", errors="surrogateescape", newline="")
    for number, line in enumerate(lines, 1):
        start = position = 0
        while token := (LONG_STRING_END[long_quote].match if long_quote else _TOKEN.search)(
            line, position
        ):
            position = token.end()
            kind = token.lastgroup
            long_quote = token[0] if kind == "long" else ""
            open_string = open_string or kind == "open"
            if kind == "brace":
                yield take(line[start : position - 1], number), token[0]
                start = position
            elif kind in ("dot", "directive") or (kind == "open" and token[0].rstrip()[-1] == "."):
                yield take(line[start:position], number), ""
                start = position
        parts.append(line[start:])
    yield take("", number), ""
