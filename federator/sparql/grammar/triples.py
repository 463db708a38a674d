"""Triple patterns with their abbreviations, and property paths."""

from collections.abc import Iterator

from federator.sparql.algebra import (
    Alternative,
    Counted,
    Inverse,
    NegatedSet,
    Path,
    PathPattern,
    Repeat,
    Sequence,
    Triple,
)
from federator.sparql.grammar.expressions import ExpressionGrammar
from federator.sparql.grammar.terms import is_iri_token, is_variable_token
from federator.terms import RDF_FIRST, RDF_NIL, RDF_REST, RDF_TYPE

_PATH_OPENERS = frozenset("^!(")
_PATH_OPERATORS = frozenset("/|*+?{^")


class TripleBlock:
    """Collects one basic graph pattern, or one template.

    A template has no paths, and its blank nodes stay blank nodes instead of becoming variables.
    """

    __slots__ = ("is_template", "labels", "paths", "places", "triples")

    def __init__(self, is_template: bool = False) -> None:
        self.is_template = is_template
        self.triples: list[Triple] = []
        self.paths: list[PathPattern] = []
        self.places: list[int] = []  # for each path, how many triples are written before it
        self.labels: dict[str, str] = {}

    def in_order(self) -> list[tuple[str, Path, str]]:
        """The triples and the paths together, as they were written."""
        found: list[tuple[str, Path, str]] = []
        done = 0
        for place, each in zip(self.places, self.paths, strict=True):
            found += [*self.triples[done:place], (each.subject, each.path, each.object)]
            done = max(done, place)
        return [*found, *self.triples[done:]]


class TripleGrammar(ExpressionGrammar):
    """Reads triple patterns and templates into a TripleBlock."""

    blank_count = 0
    pattern_labels: dict[str, str] | None = None

    def quads(self, block: TripleBlock, bare_braces: bool = False) -> Iterator[tuple[int, str]]:
        """Read `{ ... }` that holds triples and GRAPH blocks, one statement or GRAPH at a time.

        Yields the index of its first token and its graph, if any, while the block has its triples.
        """
        self.expect("{")
        while not self.accept("}"):
            start, graph = self.at, ""
            if self.accept("GRAPH"):
                graph = self.variable_or_iri()
            if graph or (bare_braces and self.peek() == "{"):
                self.braced_triples(block)
            else:
                self.same_subject(block)
                if self.peek() not in (".", "}", "GRAPH", "{"):
                    self.unexpected("'.' or '}'")
            self.accept(".")
            yield start, graph
            block.triples.clear()

    def braced_triples(self, block: TripleBlock) -> None:
        """Read `{ ... }` that holds only triples, into the block."""
        self.expect("{")
        while self.tokens[self.at] != "}":
            self.same_subject(block)
            if not self.accept("."):
                break
        self.expect("}")

    def same_subject(self, block: TripleBlock) -> None:
        """Read a subject with its predicates and objects, into the block."""
        start = self.at
        subject = self._node(block, "a triple pattern or '}'")
        stands_alone = self.tokens[start] in ("[", "(") and self.at - start > 2
        if not stands_alone or self._at_verb():
            self._properties(subject, block)

    def _at_verb(self) -> bool:
        token = self.tokens[self.at]
        return (
            token == "a"
            or token in _PATH_OPENERS
            or is_variable_token(token)
            or is_iri_token(token)
        )

    def _properties(self, subject: str, block: TripleBlock) -> None:
        tokens = self.tokens
        while True:
            verb = self._verb(block)
            while True:
                place = len(block.triples)  # ahead of the triples that the object brings
                node = self._node(block, "an object")
                if isinstance(verb, str):
                    block.triples.insert(place, (subject, verb, node))
                else:
                    block.paths.append(PathPattern(subject, verb, node))
                    block.places.append(place)
                if tokens[self.at] != ",":
                    break
                self.at += 1
            if tokens[self.at] != ";":
                return
            while tokens[self.at] == ";":
                self.accept(";")
            if not self._at_verb():
                return

    def _verb(self, block: TripleBlock) -> Path:
        token = self.tokens[self.at]
        if token[0] == "?":
            return self.variable()
        is_path = token in _PATH_OPENERS or self.tokens[self.at + 1] in _PATH_OPERATORS
        return self._path() if is_path and not block.is_template else self._predicate()

    def _predicate(self) -> str:
        if self.tokens[self.at] == "a":
            self.at += 1
            return RDF_TYPE
        return self.iri("a predicate")

    def _node(self, block: TripleBlock, wanted: str) -> str:
        if self.at > self.check_at:
            self.keep_time()
        token = self.tokens[self.at]
        if token[0] == "?" and token != "?":
            self.at += 1
            return token
        if token[0] == "_":
            return self._labelled_blank(token, block)
        if token == "[":
            self.at += 1
            node = self._blank(block)
            if self.tokens[self.at] != "]":
                self._properties(node, block)
            self.expect("]")
            return node
        if token == "(":
            return self._collection(block)
        return self.constant(wanted)

    def _collection(self, block: TripleBlock) -> str:
        self.at += 1
        head = cell = RDF_NIL if self.accept(")") else self._blank(block)
        while cell != RDF_NIL:
            block.triples.append((cell, RDF_FIRST, self._node(block, "a list member or ')'")))
            rest = RDF_NIL if self.accept(")") else self._blank(block)
            block.triples.append((cell, RDF_REST, rest))
            cell = rest
        return head

    def _blank(self, block: TripleBlock) -> str:
        if not block.is_template:
            return self.hidden_variable()
        self.blank_count += 1
        return f"_:b{self.blank_count}"

    def _labelled_blank(self, label: str, block: TripleBlock) -> str:
        if label not in block.labels:
            node = self._blank(block)
            if not block.is_template:
                self.pattern_labels = self.pattern_labels or {}
                if label in self.pattern_labels:
                    self.forbid(f"the blank node {label} is used in two graph patterns")
                node = self.pattern_labels.setdefault(label, node)
            block.labels[label] = node
        self.at += 1
        return block.labels[label]

    def _path(self) -> Path:
        options: list[Path] = []
        while True:
            steps = [self._step()]
            while self.accept("/") or self.tokens[self.at] == "^":  # to Jena, a^b is a/^b
                steps.append(self._step())
            options.append(steps[0] if len(steps) == 1 else Sequence(tuple(steps)))
            if not self.accept("|"):
                return options[0] if len(options) == 1 else Alternative(tuple(options))

    def _step(self) -> Path:
        inverse = self.accept("^")
        if self.accept("("):
            path = self._path()
            self.expect(")")
        elif self.accept("!"):
            path = self._negated_set()
        else:
            path = self._predicate()
        match self.tokens[self.at]:
            case "*" | "+" | "?" as modifier:
                self.at += 1
                path = Repeat(path, modifier)
            case "{":
                path = self._counted(path)
        return Inverse(path) if inverse else path

    def _counted(self, path: Path) -> Counted:
        start = self.at
        self.at += 1
        least, most = 0, None
        if self.accept("+"):
            least = 1
        elif self.accept(","):
            most = self.whole_number()
        elif not self.accept("*"):
            least = most = self.whole_number()
            if self.accept(","):
                most = None if self.peek() == "}" else self.whole_number()
            if self.jena and (least, most) == (0, None):
                least = 1  # Jena evaluates {0,} as {1,}
        self.expect("}")
        if most is not None and most < least:
            self.fail(f"a path cannot have at least {least} and at most {most} steps", start)
        return Counted(path, least, most)

    def _negated_set(self) -> Path:
        forward: list[str] = []
        backward: list[str] = []
        bracketed = self.accept("(")
        if not bracketed or self.tokens[self.at] != ")":
            while True:
                (backward if self.accept("^") else forward).append(self._predicate())
                if not (bracketed and self.accept("|")):
                    break
        if bracketed:
            self.expect(")")
        if not backward:
            return NegatedSet(tuple(forward))
        inverse = Inverse(NegatedSet(tuple(backward)))
        return Alternative((NegatedSet(tuple(forward)), inverse)) if forward else inverse
