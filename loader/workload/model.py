"""A workload, reduced to what the design needs. Its size does not depend on the log's length."""

from collections import Counter
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct, field

from federator.catalog.dictionary import Edge
from loader.workload.report import WorkloadReport

# The constants of one query, by vertex in rising order. OTHER is one too rare to remember.
Binding: TypeAlias = tuple[tuple[int, str], ...]
OTHER = ""


class QueryShape(Struct, frozen=True):
    """A connected basic graph pattern of the default graph, with its constants taken out."""

    edges: tuple[Edge, ...]
    count: int  # queries that hold it
    bindings: dict[Binding, int] = field(default_factory=dict)
    sample: str = ""


class Component(NamedTuple):
    """A connected part of a query: its shape, and where its constants are."""

    code: str  # of a shape
    fixed: tuple[int, ...]  # the vertices that are constants


class Form(NamedTuple):
    """All that a query reads. Queries of one form use the same patterns and predicates."""

    parts: tuple[Component, ...]
    path_predicates: tuple[str, ...]  # no fragment serves paths or named graphs
    named_predicates: tuple[str, ...]
    any_predicate: bool  # a variable predicate, a negated set or DESCRIBE
    subject: Literal["constant", "variable", "several"]  # shared by all its triple patterns


class FormUsage(Struct):
    """How many queries have a form, and one of them."""

    count: int
    sample: str


class Workload(Struct, frozen=True):
    """The shapes and forms of a query log, with their counts."""

    queries: int = 0  # mined; `forms` lacks the rarest of a very varied log
    shapes: dict[str, QueryShape] = field(default_factory=dict)  # by canonical code
    forms: dict[Form, FormUsage] = field(default_factory=dict)
    report: WorkloadReport = field(default_factory=WorkloadReport)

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
