"""The prologue, and RDF terms in the spelling of `federator.terms`."""

from collections.abc import Mapping
from functools import cached_property

from federator import terms
from federator.sparql.grammar.tokens import TokenStream
from federator.sparql.grammar.unsupported import text_direction
from federator.sparql.iris import resolve
from federator.sparql.lexer import DEFAULT_BASE, FUSEKI_BASE

_STRING_TYPE = f"<{terms.XSD_STRING}>"
_LARGEST_COUNT = 10**18  # beyond any answer, and still within a store's 64 bits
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


class TermGrammar(TokenStream):
    """Reads PREFIX and BASE, variables, IRIs and literals."""

    def __init__(
        self, text: str, base: str | None, prefixes: Mapping[str, str] | None, jena: bool
    ) -> None:
        super().__init__(text)
        self.jena = jena
        self.default_base = FUSEKI_BASE if jena else DEFAULT_BASE
        self.base = base and resolve(base, DEFAULT_BASE)
        self.default_prefixes = prefixes or {}
        self.prefixes: dict[str, str] = {}
        self.hidden: set[str] = set()
        self.names_tried = 0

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
                self.base = terms.repair_iri(self._bracketed_iri())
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
            return f"<{terms.repair_iri(self._bracketed_iri())}>"
        prefix, _, local = token.partition(":")
        namespace = self.prefixes.get(prefix) or self.default_prefixes.get(prefix)
        if namespace is None:
            self.fail(f"the prefix '{prefix}:' is not declared")
        self.at += 1
        return "<" + terms.repair_iri(namespace + local.replace("\\", "")) + ">"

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
        quoted = terms.literal(self.string())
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
        return iri if iri.startswith("http:") else resolve(iri, self.base or self.default_base)

    def _unescape(self, text: str) -> str:
        if "\\" not in text:
            return text
        try:
            # Through UTF-16, so that a pair of escaped surrogates becomes its character.
            return terms.unescape(text).encode("utf-16", "surrogatepass").decode("utf-16")
        except (ValueError, OverflowError):
            self.fail("an escape names no Unicode character")
