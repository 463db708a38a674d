"""From terms as files spell them to terms as they are stored."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import pyoxigraph as ox

from federator import terms
from federator.readers.faults import RDF_12, BadStatement
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES

# Subject, predicate, object and graph in stored form; the default graph is "".
Quad = tuple[str, str, str, str]

LABEL_ESCAPES = {"_": "__", "-": "_h", ".": "_d"}

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_UNCLOSED = re.compile(r"\s<")
_PLAIN_PATH = re.compile(r"\w[^/]*(?:/\w[^/]*)*")
_NOT_IN_TURTLE_IRI = re.compile(r"[>\\]")


class RepairLog(Protocol):
    """Is told of the IRIs that were repaired."""

    def add(self, iri: str, repaired: str) -> None:
        """Note one repair."""


class Cleaner:
    """Brings one file's terms to stored form. Raises BadStatement for one that cannot be kept."""

    def __init__(
        self, scope: str, base: str, repairs: RepairLog, strict: bool, stored: bool
    ) -> None:
        self.scope = scope
        self.base = base
        self.stored = stored
        self._repairs = repairs
        self.strict = strict
        self.iri: Callable[[str], str] = lru_cache(1 << 14)(self._iri)

    def node(self, written: str) -> str:
        """The stored form of an IRI or, as Jena reads `<_:label>`, of a blank node."""
        return self.blank(written[2:]) if written.startswith("_:") else self.iri(written)

    def graph(self, term: str) -> str:
        """A graph's name in stored form, with Jena's names for the default graph made ""."""
        return "" if term in DEFAULT_GRAPH_NAMES and not self.stored else term

    def blank(self, label: str) -> str:
        """The stored form of a blank node that has a label in the file."""
        safe = re.sub(r"[^A-Za-z0-9]", _escape_label_character, label)
        return terms.blank(f"{self.scope}_{safe}")

    def anonymous(self, number: int) -> str:
        """The stored form of the file's `number`th blank node without a label."""
        return terms.blank(f"{self.scope}a{number}")

    def literal(self, lexical: str, datatype: str | None, language: str | None) -> str:
        """The stored form of a literal, once its language tag or datatype is checked."""
        if language:
            _check_language(language)
            return terms.literal(lexical, language=language)
        if datatype is None:
            return terms.literal(lexical)
        if datatype == terms.LANG_STRING:
            raise BadStatement("a literal of type rdf:langString needs a language")
        if datatype == terms.RDF + "dirLangString":
            raise BadStatement(RDF_12.format("directional literals"))
        return terms.literal(lexical, self.iri(datatype)[1:-1])

    def _iri(self, written: str) -> str:
        if self.stored:
            return f"<{written}>"
        if _UNCLOSED.search(written):
            start = re.split(r"\s", written)[0]
            raise BadStatement(f"the IRI <{start} has no closing '>'")
        iri = written if is_absolute(written) else resolve(written, self.base)
        repaired = terms.repair_iri(iri)
        if not terms.is_valid_iri(repaired):
            raise BadStatement(f"<{written}> is not an IRI")
        if repaired != iri:
            if self.strict:
                fault = "has a reserved prefix" if terms.is_valid_iri(iri) else "is invalid"
                raise BadStatement(f"the IRI <{written}> {fault}, and --strict is set")
            self._repairs.add(iri, repaired)
        return f"<{repaired}>"


def resolve(reference: str, base: str) -> str:
    """A relative IRI made absolute; by the Turtle parser, so that every syntax resolves alike."""
    if reference.startswith("#"):
        return _resolved("#", base) + reference[1:]
    if _PLAIN_PATH.fullmatch(reference):
        return _resolved("x", base)[:-1] + reference
    return _resolved(reference, base)


@lru_cache(1 << 8)
def _resolved(reference: str, base: str) -> str:
    escaped = _NOT_IN_TURTLE_IRI.sub(lambda m: f"\\u{ord(m[0]):04X}", reference)
    statement = f"<x:s> <x:p> <{escaped}> ."
    try:
        [quad] = ox.parse(statement, ox.RdfFormat.TURTLE, base_iri=base, lenient=True)
    except (SyntaxError, ValueError) as error:
        raise BadStatement(f"<{reference}> is not an IRI") from error
    assert isinstance(quad.object, ox.NamedNode)
    return quad.object.value


def is_absolute(iri: str) -> bool:
    """Whether the IRI starts with a scheme."""
    return _SCHEME.match(iri) is not None


def _escape_label_character(match: re.Match[str]) -> str:
    return LABEL_ESCAPES.get(match[0]) or f"_u{ord(match[0]):x}_"


@lru_cache(1 << 10)
def _check_language(tag: str) -> None:
    if tag.endswith(("--ltr", "--rtl")):
        raise BadStatement(RDF_12.format("directional literals"))
    try:
        ox.Literal("", language=tag)
    except ValueError as error:
        raise BadStatement(f"@{tag} is not a language tag: {error}") from error
