"""Rewrite the Turtle and TriG that Jena forgives as the standard has it, line for line.

    @prefix ex: <x:>            PREFIX ex: <x:>
    ex:g { ex:a ex:p 1 } .      ex:g { ex:a ex:p 1 }
    ex:a ex:p <_:b>             ex:a ex:p _:b .

This is slow beside the parser, so only a document that the parser has refused comes here.
"""

import re
from collections.abc import Iterable, Iterator

from federator.terms import RDF

# The predicate of a statement that is added only to satisfy the parser.
PLACEHOLDER = "<urn:x-placeholder:9d4f6c1e-bare-node>"
LONG_STRING_END = {
    q * 3: re.compile(rf"(?:[^{q}\\]|\\.|{q}(?!{q}{q}))*+{q * 3}", re.S) for q in "\"'"
}
_NAME = r"""(?:[^\s\ufeff<>"'#{}()\[\],;.\\=]|\\.)"""
_TOKEN = re.compile(
    r"(?P<long>\"{3}|'{3})|\"(?:[^\"\\\n]|\\.)*+\"|'(?:[^'\\\n]|\\.)*+'|<[^<>\n]*>"
    rf"|(?P<space>#[^\r\n]*|[\f\ufeff])|@[A-Za-z-]+|{_NAME}++(?:\.++{_NAME}++)*+|\S"
)
_DIRECTIVES = {"@prefix": 2, "@base": 1, "@version": 1}  # and the tokens that each takes
_BLANK_NODE_IRI = re.compile(r"<(_:\w(?:[\w.-]*[\w-])?)>")


def standard_lines(lines: Iterable[str]) -> Iterator[str]:
    """The same statements in standard Turtle or TriG. What is broken stays broken."""
    rewriter = _Rewriter()
    long_quote = line = ""
    for line in lines:
        parts, start, position = [], 0, 0
        while token := (LONG_STRING_END[long_quote].match if long_quote else _TOKEN.search)(
            line, position
        ):
            position = token.end()
            if long_quote:
                long_quote = ""
                continue
            long_quote = token["long"] or ""
            if token["space"]:
                new = token[0] if token[0][0] == "#" else " "
            else:
                new = rewriter.rewrite(token[0])
            if new != token[0]:
                parts += [line[start : token.start()], new]
                start = position
        yield "".join([*parts, line[start:]]) if parts else line
    if not long_quote and (end := rewriter.finish()):
        yield "\n" + end if "#" in line and not line.endswith("\n") else " " + end


class _Rewriter:
    """Follows the tokens just closely enough to know where a statement starts."""

    def __init__(self) -> None:
        self._directive_tokens = 0  # that are still to come
        self._skips_dot = False
        self._depth = 0  # of ( and [
        self._items = 0  # of the statement so far, with (…) and […] as one
        self._opening = ""  # the statement's first two tokens

    def rewrite(self, token: str) -> str:
        if self._directive_tokens:
            self._directive_tokens -= 1
            return token
        skips_dot, self._skips_dot = self._skips_dot, False
        if not self._items:
            if token == "." and skips_dot:
                return " "
            if tokens := _DIRECTIVES.get(token) or _DIRECTIVES.get("@" + token.lower()):
                self._directive_tokens, self._skips_dot = tokens, True
                return token.lstrip("@").upper() + " "
        if token == "=" and self._items <= 1:  # TriG's old `name = { … }`
            return " "
        if token in (".", "{", "}") and not self._depth:
            end = "" if token == "{" else self._predicate_for_bare_node()
            self._items, self._opening, self._skips_dot = 0, "", token == "}"
            return end + token
        if len(self._opening) < 2:
            self._opening += token[0]
        self._items += not self._depth
        self._depth += (token in ("(", "[")) - (token in (")", "]") and self._depth > 0)
        if token == ".":  # within brackets that were never closed
            self._items = self._depth = 0
            self._opening = ""
        label = _BLANK_NODE_IRI.fullmatch(token) if token.startswith("<_:") else None
        return f" {label[1]} " if label else token

    def finish(self) -> str:
        """What the last statement lacks."""
        return self._predicate_for_bare_node() + "." if self._items else ""

    def _predicate_for_bare_node(self) -> str:
        """The standard lets no list and no `[]` stand alone, so it gets a statement to drop."""
        is_bare = self._items == 1 and (self._opening[0] == "(" or self._opening == "[]")
        return f" {PLACEHOLDER} <{RDF}nil> " if is_bare else ""
