"""SPARQL 1.1 Update operations, as immutable values.

A graph is an `<iri>`, a variable (in templates) or DEFAULT_GRAPH. Blank nodes in templates and in
INSERT DATA are `_:label`, with labels of letters and digits that no two operations share.
"""

from typing import Literal, TypeAlias

from msgspec import Struct

from federator.sparql.algebra import Dataset, Pattern

Quad: TypeAlias = tuple[str, str, str, str]

DEFAULT_GRAPH = ""
NAMED_GRAPHS = "NAMED"
ALL_GRAPHS = "ALL"


class InsertData(Struct, frozen=True):
    """INSERT DATA."""

    quads: tuple[Quad, ...]


class DeleteData(Struct, frozen=True):
    """DELETE DATA."""

    quads: tuple[Quad, ...]


class Modify(Struct, frozen=True):
    """DELETE and INSERT with a WHERE clause; DELETE WHERE too.

    WITH is already applied to the templates. For `pattern`, `with_graph` replaces the default
    graph and leaves the named graphs as they are, unless there is a `dataset` (USING).
    """

    delete: tuple[Quad, ...]
    insert: tuple[Quad, ...]
    pattern: Pattern
    dataset: Dataset | None = None
    with_graph: str | None = None
    base: str | None = None  # for the IRI function
    jena: bool = False  # as in a Query


class Load(Struct, frozen=True):
    """`LOAD source INTO GRAPH graph`."""

    source: str
    graph: str = DEFAULT_GRAPH
    silent: bool = False


class Clear(Struct, frozen=True):
    """CLEAR of one graph, or of several."""

    graph: str  # also NAMED_GRAPHS or ALL_GRAPHS
    silent: bool = False


class Drop(Struct, frozen=True):
    """DROP of one graph, or of several."""

    graph: str  # also NAMED_GRAPHS or ALL_GRAPHS
    silent: bool = False


class Create(Struct, frozen=True):
    """CREATE GRAPH."""

    graph: str
    silent: bool = False


class Transfer(Struct, frozen=True):
    """ADD, COPY or MOVE from one graph to another."""

    kind: Literal["ADD", "COPY", "MOVE"]
    source: str
    target: str
    silent: bool = False


Operation: TypeAlias = InsertData | DeleteData | Modify | Load | Clear | Drop | Create | Transfer
