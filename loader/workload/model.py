"""A workload, reduced to what the design needs. Its size does not depend on the log's length."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct, field
from msgspec.structs import replace

from federator.catalog.dictionary import DEFAULT_SCOPE, UNION_SCOPE, Edge, Predicate, Scope
from federator.sparql import algebra as a
from loader.workload.report import WorkloadReport

# The constants of one query, by vertex in rising order. OTHER is one too rare to remember.
Binding: TypeAlias = tuple[tuple[int, str], ...]
OTHER = ""
# In a scope, marks graphs that the request named and not its query.
REQUESTED = "?"


class Block(NamedTuple):
    """A basic graph pattern of a query, with fixed predicates only."""

    triples: tuple[a.Triple, ...]
    scope: Scope
    parent: int  # the earlier block whose rows it extends or tests; -1 if none


class QueryShape(Struct, frozen=True):
    """A connected basic graph pattern, with its constants taken out."""

    edges: tuple[Edge, ...]
    count: int  # queries that hold it
    bindings: dict[Binding, int] = field(default_factory=dict)
    sample: str = ""
    scope: Scope = DEFAULT_SCOPE


class Component(NamedTuple):
    """A connected part of a query: its shape, and where its constants are."""

    code: str  # of a shape
    fixed: tuple[int, ...]  # the vertices that are constants


class Form(NamedTuple):
    """All that a query reads. Queries of one form use the same patterns and predicates."""

    parts: tuple[Component, ...]
    path_predicates: tuple[str, ...]  # no fragment serves paths, or GRAPH with a variable
    named_predicates: tuple[str, ...]
    any_predicate: bool  # a variable predicate, a negated set or DESCRIBE
    subject: Literal["constant", "variable", "several"]  # shared by all its triple patterns


class FormUsage(Struct):
    """How many queries have a form, and one of them."""

    count: int
    sample: str
    template: tuple[Block, ...] = ()  # of the sample


class Workload(Struct, frozen=True):
    """The shapes and forms of a query log, with their counts."""

    queries: int = 0  # mined; `forms` lacks the rarest of a very varied log
    shapes: dict[str, QueryShape] = field(default_factory=dict)  # by canonical code
    forms: dict[Form, FormUsage] = field(default_factory=dict)
    report: WorkloadReport = field(default_factory=WorkloadReport)

    def on_data(
        self, predicates: Mapping[str, Predicate], named_graphs: Collection[str], union: bool
    ) -> "Workload":
        """With the scopes that the queries have on this data, and only the blocks that can match.

        A log may come from a store that kept under a name what is the default graph here.
        """

        def resolved(scope: Scope) -> Scope:
            named = tuple(graph for graph in scope if graph in named_graphs)
            if scope == DEFAULT_SCOPE or (REQUESTED in scope and not named):
                return UNION_SCOPE if union else DEFAULT_SCOPE
            return named

        def possible(template: Sequence[Block]) -> tuple[Block, ...]:
            kept: list[Block] = []
            numbers = {-1: -1}
            for number, (triples, scope, parent) in enumerate(template):
                entries = (predicates.get(predicate, Predicate()) for _, predicate, _ in triples)
                if parent in numbers and all(each.triples_in(resolved(scope)) for each in entries):
                    numbers[number] = len(kept)
                    kept.append(Block(triples, resolved(scope), numbers[parent]))
            return tuple(kept)

        return replace(
            self,
            shapes={code: replace(s, scope=resolved(s.scope)) for code, s in self.shapes.items()},
            forms={f: replace(u, template=possible(u.template)) for f, u in self.forms.items()},
        )

    def predicates_of(self, form: Form) -> set[str]:
        """Every predicate that the form names."""
        edges = (edge for part in form.parts for edge in self.shapes[part.code].edges)
        return {label for _, label, _ in edges}.union(form.path_predicates, form.named_predicates)

    def predicate_frequencies(self) -> Counter[str]:
        """How many queries use each predicate."""
        counts: Counter[str] = Counter()
        for form, usage in self.forms.items():
            counts.update(dict.fromkeys(self.predicates_of(form), usage.count))
        return counts


def trees_of(template: Sequence[Block]) -> Iterator[tuple[Block, ...]]:
    """Each block that has no parent in its scope, followed by all that hang on it."""
    trees: list[list[Block]] = []
    places: list[tuple[list[Block], int]] = []  # each block's tree, and its number there
    for block in template:
        if block.parent < 0 or template[block.parent].scope != block.scope:
            trees.append(tree := list[Block]())
            parent = -1
        else:
            tree, parent = places[block.parent]
        places.append((tree, len(tree)))
        tree.append(block._replace(parent=parent))
    return map(tuple, trees)


def as_algebra(tree: Sequence[Block], root: int = 0) -> a.Pattern:
    """A tree of blocks as nested OPTIONALs, which need the same data as MINUS or EXISTS would."""
    pattern: a.Pattern = a.Bgp(tree[root].triples)
    for number, block in enumerate(tree):
        if block.parent == root:
            pattern = a.LeftJoin(pattern, as_algebra(tree, number))
    return pattern
