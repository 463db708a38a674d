"""Normalise logged queries without parsing each one.

One regular expression lifts the IRIs, local names, strings and numbers out of a text. What is left
is parsed once, with a numbered marker in each gap, to learn which terms the gaps end up in. If the
markers do not lead back to what the real text parses to, that text is remembered on its own.
"""

import re
from typing import NamedTuple
from weakref import WeakKeyDictionary

from federator import terms
from federator.errors import FederationError
from loader.workload import refusals
from loader.workload.footprint import Footprint, Normalised, footprint, normalise
from loader.workload.model import OTHER, REQUESTED
from loader.workload.repair import parse_logged

# It starts with a set of characters, which lets the engine skip the rest of the text quickly.
_LIFTED = re.compile(
    r"""([<"':0-9](?:
        (?<=<) [A-Za-z][A-Za-z0-9+.-]*+ : [^<>"\\\x00-\x20]*+ >
      | (?<=") (?<!"") (?!"") (?:[^"\\\n\r]++|\\.)*+ "
      | (?<=') (?<!'') (?!'') (?:[^'\\\n\r]++|\\.)*+ '
      | (?<=:) (?<!_:) (?=\w) (?:[\w%:-]++|\\.|\.++(?=[\w%:\\-]))++
      | (?<=[0-9]) (?<![\w?$:-].) [0-9]*+
    ))""",
    re.VERBOSE,
)
_MARKER = re.compile(r"(?:x-gap:)?73019(\d{6})91037")
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)
_CONTENT = {"<": slice(1, -1), '"': slice(1, -1), "'": slice(1, -1), ":": slice(1, None)}
_MAX_REMEMBERED = 8_000_000  # characters, roughly
_ENTRY_COST = 1000


class _Term(NamedTuple):
    """A term, as a format string over parts of the lifted tokens."""

    text: str
    gaps: tuple[tuple[int, slice], ...]

    def fill(self, tokens: list[str]) -> str:
        return self.text.format(*[tokens[index][content] for index, content in self.gaps])


class ParsedForm(NamedTuple):
    """A query's form, and where each component finds its constants."""

    normalised: Normalised
    positions: tuple[tuple[int, ...], ...]  # per part, indexes into the query's constants
    refusal: str  # why the federator would refuse it, if it would


class _Template:
    def __init__(self, marked: Footprint, tokens: list[str], deciding: list[int]) -> None:
        self.marked = marked
        self.constants = {
            t: _term(t, tokens) for t in marked.vertices() if not terms.is_variable(t)
        }
        self.labels = {term: _term(term, tokens) for term in marked.labels()}
        label_gaps = {i for term in self.labels.values() for i, _ in term.gaps}
        self.key_gaps = sorted(label_gaps.union(deciding))
        self.deciding = deciding
        self.refusals: dict[tuple[str, ...], str] = {}
        self.known: dict[tuple[object, ...], ParsedForm] = {}

    def filled(self, tokens: list[str], constants: list[str]) -> Footprint:
        names = dict(zip(self.constants, constants, strict=True))
        return self.marked.renamed(
            lambda term: names.get(term, term),
            lambda term: respell(self.labels[term].fill(tokens)),
        )

    def refusal(self, text: str, tokens: list[str], reads: Footprint) -> str:
        special = filter(refusals.may_be_function, reads.labels())
        key = (*[tokens[index] for index in self.deciding], *special)
        if key not in self.refusals:
            self.refusals[key] = refusals.refusal(text)
        return self.refusals[key]

    def is_true_to(self, real: Footprint, tokens: list[str]) -> bool:
        constants = [respell(term.fill(tokens)) for term in self.constants.values()]
        return self.filled(tokens, constants) == real


class Templates:
    """A cache of bounded size, which starts afresh when it is full."""

    def __init__(self) -> None:
        self._entries: dict[str | tuple[str, str], _Template | FederationError] = {}
        self._remembered = 0
        self._refusals: WeakKeyDictionary[FederationError, str] = WeakKeyDictionary()

    def read(
        self, text: str, default_graphs: tuple[str, ...] = ()
    ) -> tuple[ParsedForm, list[str]] | FederationError:
        """The query's form and its constants, still to be respelled; or why it has none.

        `default_graphs` are those that the request named, which take the place of FROM.
        """
        if self._remembered > _MAX_REMEMBERED:
            self._entries.clear()
            self._remembered = 0
        pieces = _LIFTED.split(text)
        tokens = pieces[1::2]
        kinds = "".join([token[0] for token in tokens]).translate(_DIGITS_ALIKE)
        skeleton = ("\0".join(pieces[::2]), kinds)
        template = (
            self._entries.get(skeleton)
            or self._entries.get(text)
            or self._learn(text, skeleton, pieces)
        )
        if isinstance(template, FederationError):
            return template
        constants = [term.fill(tokens) for term in template.constants.values()]
        # A constant that occurs twice is one vertex, which changes the shape.
        firsts = [constants.index(constant) for constant in constants]
        key = (*[tokens[index] for index in template.key_gaps], *firsts, default_graphs)
        known = template.known.get(key)
        if known is None:
            reads = template.filled(tokens, [str(index) for index in firsts])
            if default_graphs:
                reads = reads._replace(default=(*map(respell, default_graphs), REQUESTED))
            normalised = normalise(reads)
            positions = tuple(tuple(map(int, indexes)) for indexes in normalised.constants)
            known = template.known[key] = ParsedForm(
                normalised, positions, template.refusal(text, tokens, reads)
            )
            self._remembered += len(text) + _ENTRY_COST
        return known, constants

    def refusal(self, error: FederationError, text: str) -> str:
        """Why the federator would refuse a text that `read` gave this error for, if it would."""
        if error not in self._refusals:
            self._refusals[error] = refusals.refusal(text)
        return self._refusals[error]

    def _learn(
        self, text: str, skeleton: tuple[str, str], pieces: list[str]
    ) -> _Template | FederationError:
        self._remembered += len(text) + _ENTRY_COST
        tokens, deciding = pieces[1::2], refusals.deciding_gaps(pieces)
        pieces[1::2] = [_marker(token, index) for index, token in enumerate(tokens)]
        real = _parse(text)
        marked = None if _MARKER.search(f"{text} {real}") else _parse("".join(pieces))
        if isinstance(real, FederationError):
            self._entries[skeleton if isinstance(marked, FederationError) else text] = real
            return real
        if isinstance(marked, Footprint):
            template = _Template(marked, tokens, deciding)
            if template.is_true_to(real, tokens):
                self._entries[skeleton] = template
                return template
        exact = self._entries[text] = _Template(real, [], [])
        return exact


def respell(term: str) -> str:
    """A term that was put together from query text, as the parser would give it."""
    try:
        if terms.is_literal(term):
            term = terms.literal(*terms.literal_parts(term))
        elif term.startswith("<"):
            term = "<" + terms.repair_iri(term[1:-1].replace("\\", "")) + ">"
        term.encode()
    except (ValueError, OverflowError):
        return OTHER
    return term


def _parse(text: str) -> Footprint | FederationError:
    try:
        return footprint(parse_logged(text))
    except FederationError as error:
        error.__context__ = error.__cause__ = None  # or the cache would hold the parser's frames
        return error.with_traceback(None)


def _marker(token: str, index: int) -> str:
    number = f"73019{index:06}91037"
    kinds = {"<": f"<x-gap:{number}>", '"': f'"{number}"', "'": f"'{number}'", ":": f":{number}"}
    return kinds.get(token[0], number)


def _term(marked: str, tokens: list[str]) -> _Term:
    pieces = _MARKER.split(marked) if tokens else [marked]
    text = "{}".join(piece.replace("{", "{{").replace("}", "}}") for piece in pieces[::2])
    indexes = map(int, pieces[1::2])
    return _Term(text, tuple((i, _CONTENT.get(tokens[i][0], slice(None))) for i in indexes))
