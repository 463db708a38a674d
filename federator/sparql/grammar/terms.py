"""The prologue, and RDF terms in the spelling of `federator.terms`."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property

from federator import terms
from federator.errors import LimitExceeded
from federator.sparql.deadline import Deadline
from federator.sparql.grammar.limits import allowed_expansion, too_expanded
from federator.sparql.grammar.tokens import TokenStream
from federator.sparql.grammar.unsupported import text_direction
from federator.sparql.iris import resolve
from federator.sparql.lexer import DEFAULT_BASE, FUSEKI_BASE

_STRING_TYPE = f"<{terms.XSD_STRING}>"
_LARGEST_COUNT = 10**18  # beyond any answer, and still within a store's 64 bits
_LONG_TOKEN = 1 << 16
_ANY_PIECE = re.compile(r".{1,4096}", re.S)
_WHOLE_ESCAPES = re.compile(r"(?:[^\\]++|\\u.{4}|\\U.{8}|\\.?){1,4096}+", re.S)
_BOOLEANS = {"TRUE": terms.TRUE, "FALSE": terms.FALSE}


def is_variable_token(token: str) -> bool:
    """Whether the token is a variable. A lone `?` is a path modifier."""
    return token[0] == "?" and token != "?"


def is_iri_token(token: str) -> bool:
    """Whether the token is an IRI in angle brackets, or a prefixed name."""
    return token[-1] == ">" if token[0] == "<" else ":" in token and token[0] not in "_\"'"


def is_literal_token(token: str) -> bool:
    """Whether the token is a string, a number or a boolean."""
    is_number = token[0] in "0123456789+-." and token[-1].isdigit()
    return is_number or token[0] in "\"'" or token.upper() in _BOOLEANS


def _repaired(iri: str) -> str:
    if len(iri) > _LONG_TOKEN and not terms.is_valid_iri(iri):  # repairing it would take seconds
        raise LimitExceeded(f"an invalid IRI is longer than {_LONG_TOKEN:,} characters")
    return terms.repair_iri(iri)


class TermGrammar(TokenStream):
    """Reads PREFIX and BASE, variables, IRIs and literals."""

    def __init__(
        self,
        text: str,
        base: str | None,
        prefixes: Mapping[str, str] | None,
        jena: bool,
        deadline: Deadline,
    ) -> None:
        super().__init__(text, deadline)
        self.jena = jena
        self.default_base = FUSEKI_BASE if jena else DEFAULT_BASE
        self.base = base and resolve(base, DEFAULT_BASE)
        self.default_prefixes = prefixes or {}
        self.prefixes: dict[str, str] = {}
        self.hidden: set[str] = set()
        self.names_tried = 0
        self.expansion_left = allowed_expansion(text)

    @cached_property
    def distinct_tokens(self) -> frozenset[str]:
        """The set of the text's tokens."""
        return frozenset(self.tokens)

    def hidden_variable(self) -> str:
        """A new variable that the text does not use, and that `SELECT *` leaves out."""
        while True:
            name = f"?_h{self.names_tried}"
            self.names_tried += 1
            if name not in self.distinct_tokens:
                self.hidden.add(name)
                return name

    def prologue(self) -> None:
        """Read any PREFIX, BASE and VERSION declarations."""
        while True:
            if self.at > self.check_at:
                self.keep_time()
            keyword = self.peek()
            if keyword == "PREFIX":
                self.at += 1
                name = self.tokens[self.at]
                if name.find(":") != len(name) - 1:
                    self.unexpected("a prefix such as 'ex:'")
                self.at += 1
                self.prefixes[name[:-1]] = self._bracketed_iri()
            elif keyword == "BASE":
                self.at += 1
                self.base = _repaired(self._bracketed_iri())
            elif keyword == "VERSION":
                self.at += 1
                self.string()
            else:
                return

    def variable(self) -> str:
        """Read a variable."""
        token = self.tokens[self.at]
        if not is_variable_token(token):
            self.unexpected("a variable")
        self.at += 1
        return token

    def variable_or_iri(self, wanted: str = "a variable or an IRI") -> str:
        """Read a variable or an IRI. `wanted` is for the error if there is neither."""
        if self.at > self.check_at:
            self.keep_time()
        token = self.tokens[self.at]
        if token[0] == "?" and token != "?":
            self.at += 1
            return token
        return self.iri(wanted)

    def iri(self, wanted: str = "an IRI") -> str:
        """Read an IRI or a prefixed name, as an absolute `<iri>`."""
        token = self.tokens[self.at]
        if not is_iri_token(token):
            self.unexpected(wanted)
        if token[0] == "<":
            return f"<{_repaired(self._bracketed_iri())}>"
        prefix, _, local = token.partition(":")
        namespace = self.prefixes.get(prefix) or self.default_prefixes.get(prefix)
        if namespace is None:
            self.fail(f"the prefix '{prefix}:' is not declared")
        self._expand(namespace)
        self.at += 1
        return "<" + _repaired(namespace + local.replace("\\", "")) + ">"

    def constant(self, wanted: str) -> str:
        """Read an IRI or a literal."""
        token = self.tokens[self.at]
        if token[0] in "\"'":
            return self._literal()
        if token[0] in "0123456789+-." and token[-1].isdigit():
            self.at += 1
            kind = "double" if "e" in token.lower() else "decimal" if "." in token else "integer"
            return f'"{token}"^^<{terms.XSD}{kind}>'
        if token[0] in "tfTF" and (boolean := _BOOLEANS.get(token.upper())):
            self.at += 1
            return boolean
        return self.iri(wanted)

    def whole_number(self) -> int:
        """Read digits with no sign."""
        digits = self.tokens[self.at]
        if not (digits.isascii() and digits.isdigit()):
            self.unexpected("a whole number")
        self.at += 1
        return min(int(digits.lstrip("0")[:20] or "0"), _LARGEST_COUNT)

    def string(self) -> str:
        """Read a quoted string, and return its unescaped text."""
        token = self.tokens[self.at]
        if token[0] not in "\"'":
            self.unexpected("a string")
        quotes = 3 if token.startswith(token[0] * 3) else 1
        text = self._unescape(token[quotes:-quotes])
        self.at += 1
        return text

    def _literal(self) -> str:
        text = self.string()
        if len(text) < _LONG_TOKEN:
            quoted = terms.literal(text)
        else:
            quoted = f'"{self._piecewise(terms.escape, _ANY_PIECE, text)}"'
        suffix = self.tokens[self.at]
        if suffix[0] == "@":
            self.at += 1
            if reason := text_direction(self.tokens[self.at : self.at + 3]):
                self.fail(reason)
            return quoted + suffix.lower()
        if suffix == "^^":
            self.at += 1
            datatype = self.iri("a datatype IRI")
            return quoted if datatype == _STRING_TYPE else f"{quoted}^^{datatype}"
        return quoted

    def _bracketed_iri(self) -> str:
        token = self.tokens[self.at]
        if token[0] != "<" or token[-1] != ">":
            self.unexpected("an IRI in angle brackets")
        iri = token[1:-1]
        if "\\u" in iri or "\\U" in iri:
            iri = self._unescape(iri)
        self.at += 1
        if iri.startswith("http:"):
            return iri
        resolved = resolve(iri, base := self.base or self.default_base)
        if resolved is not iri:
            self._expand(base)
        return resolved

    def _expand(self, namespace: str) -> None:
        self.expansion_left -= len(namespace)
        if self.expansion_left < 0:
            raise too_expanded()

    def _piecewise(self, convert: Callable[[str], str], piece: re.Pattern[str], text: str) -> str:
        """One token can be the whole request, so the deadline is checked within it too."""
        if len(text) < _LONG_TOKEN:
            return convert(text)
        converted = []
        for match in piece.finditer(text):
            self.deadline.check()
            converted.append(convert(match[0]))
        return "".join(converted)

    def _unescape(self, text: str) -> str:
        if "\\" not in text:
            return text
        try:
            text = self._piecewise(terms.unescape, _WHOLE_ESCAPES, text)
            # Through UTF-16, so that a pair of escaped surrogates becomes its character.
            return text.encode("utf-16", "surrogatepass").decode("utf-16")
        except (ValueError, OverflowError):
            self.fail("an escape names no Unicode character")
