"""Parses SPARQL 1.1 Update."""

from collections.abc import Mapping
from itertools import groupby

from federator.sparql.algebra import Bgp, Graph, Pattern, Union
from federator.sparql.deadline import NEVER, Deadline
from federator.sparql.grammar.patterns import joined
from federator.sparql.grammar.queries import QueryGrammar
from federator.sparql.grammar.terms import is_variable_token
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES, UNION_GRAPH
from federator.sparql.lexer import END
from federator.sparql.scope import walk
from federator.sparql.update_algebra import (
    ALL_GRAPHS,
    DEFAULT_GRAPH,
    NAMED_GRAPHS,
    Clear,
    Create,
    DeleteData,
    Drop,
    InsertData,
    Load,
    Modify,
    Operation,
    Quad,
    Transfer,
)
from federator.terms import is_literal

_GRAPH_SETS = {"DEFAULT": DEFAULT_GRAPH, "NAMED": NAMED_GRAPHS, "ALL": ALL_GRAPHS}


def parse_update(
    text: str,
    *,
    base: str | None = None,
    prefixes: Mapping[str, str] | None = None,
    jena: bool = False,
    deadline: Deadline = NEVER,
) -> tuple[Operation, ...]:
    """Parse an update into its operations. Arguments and errors are those of `parse_query`."""
    return _UpdateGrammar(text, base, prefixes, jena, deadline).operations()


class _UpdateGrammar(QueryGrammar):
    def __init__(
        self,
        text: str,
        base: str | None,
        prefixes: Mapping[str, str] | None,
        jena: bool,
        deadline: Deadline,
    ) -> None:
        super().__init__(text, base, prefixes, jena, deadline)
        self.data_labels: set[str] = set()

    def operations(self) -> tuple[Operation, ...]:
        operations = []
        while True:
            self.prologue()
            if self.peek() == END:
                break
            operations.append(self._operation())
            if not self.accept(";"):
                break
        self.expect_end()
        return tuple(operations)

    def _operation(self) -> Operation:
        match self.peek(), self.tokens[self.at + 1].upper():
            case "INSERT", "DATA":
                return self._insert_data()
            case "DELETE", "DATA":
                self.at += 2
                return DeleteData(self._quads("DELETE DATA", variables=False, blank_nodes=False))
            case "DELETE", "WHERE":
                self.at += 2
                quads = self._quads("DELETE WHERE", blank_nodes=False)
                return Modify(quads, (), _as_pattern(quads), jena=self.jena)
            case "WITH" | "DELETE" | "INSERT", _:
                return self._modify()
        return self._graph_operation()

    def _graph_operation(self) -> Operation:
        match self.peek():
            case "LOAD":
                silent = self._silent()
                source = self.iri()
                return Load(source, self._graph() if self.accept("INTO") else DEFAULT_GRAPH, silent)
            case "CLEAR":
                silent = self._silent()
                return Clear(self._graphs(), silent)
            case "DROP":
                silent = self._silent() or self.jena  # Fuseki drops a missing graph
                return Drop(self._graphs(), silent)
            case "ADD" | "COPY" | "MOVE" as kind:
                silent = self._silent()
                source = self._graph_or_default(is_changed=kind == "MOVE")
                self.expect("TO")
                target = self._graph_or_default()
                if self.jena and source == UNION_GRAPH:
                    return _from_union_graph(target, replaces=kind == "COPY")
                return Transfer(kind, source, target, silent)
        if self.peek() != "CREATE":
            self.unexpected("an update operation such as INSERT or DELETE")
        silent = self._silent() or self.jena  # and creates one that exists
        return Create(self._graph(), silent)

    def _silent(self) -> bool:
        self.at += 1
        return self.accept("SILENT")

    def _graph(self) -> str:
        self.expect("GRAPH")
        return self._written_graph(self.iri(), self.at - 1)

    def _written_graph(self, name: str, at: int) -> str:
        """The graph that changes when an operation names this one."""
        if self.jena and name == UNION_GRAPH:
            self.fail(f"{UNION_GRAPH} cannot be changed: name one graph", at)
        return DEFAULT_GRAPH if self.jena and name in DEFAULT_GRAPH_NAMES else name

    def _graphs(self) -> str:
        for keyword, graphs in _GRAPH_SETS.items():
            if self.accept(keyword):
                return graphs
        return self._graph()

    def _graph_or_default(self, is_changed: bool = True) -> str:
        if self.accept("DEFAULT"):
            return DEFAULT_GRAPH
        self.accept("GRAPH")
        name = self.iri("DEFAULT or an IRI")
        if name == UNION_GRAPH and not is_changed:
            return name
        return self._written_graph(name, self.at - 1)

    def _insert_data(self) -> InsertData:
        start = self.at = self.at + 2
        quads = self._quads("INSERT DATA", variables=False)
        labels = {token for token in self.tokens[start : self.at] if token[0] == "_"}
        if reused := labels & self.data_labels:
            label = min(reused)
            at = self.tokens.index(label, start)
            self.fail(f"the blank node {label} is used in two operations", at)
        self.data_labels |= labels
        return InsertData(quads)

    def _modify(self) -> Modify:
        with_graph = self.iri() if self.accept("WITH") else None
        graph = with_graph or DEFAULT_GRAPH
        if self.peek() not in ("DELETE", "INSERT"):
            self.unexpected("DELETE or INSERT")
        delete = self._quads("DELETE", graph, blank_nodes=False) if self.accept("DELETE") else ()
        insert = self._quads("INSERT", graph) if self.accept("INSERT") else ()
        dataset = self.dataset_clauses("USING")
        self.expect("WHERE")
        self.pattern_labels = None
        pattern = self.group()
        self.check_depth_of(pattern)
        if self.jena and with_graph and not dataset and _names_default_graph(pattern):
            pattern, with_graph = Graph(pattern, with_graph), None  # that is still the store's own
        return Modify(delete, insert, pattern, dataset, with_graph, self.base, self.jena)

    def _quads(
        self,
        clause: str,
        default_graph: str = DEFAULT_GRAPH,
        variables: bool = True,
        blank_nodes: bool = True,
    ) -> tuple[Quad, ...]:
        start = self.at
        block = TripleBlock(is_template=True)
        quads: list[Quad] = []
        blanks_before = self.blank_count
        for statement, name in self.quads(block):
            if not blank_nodes and self.blank_count > blanks_before:
                self.fail(f"{clause} cannot hold a blank node", statement)
            graph = self._written_graph(name or default_graph, statement)
            quads += ((*triple, graph) for triple in block.triples)
        if not variables:
            for at in range(start, self.at):
                if is_variable_token(self.tokens[at]):
                    self.fail(f"{clause} cannot hold a variable", at)
            if any(is_literal(quad[0]) for quad in quads):
                self.fail(f"a literal cannot be a subject in {clause}", start)
        return tuple(quads)


def _names_default_graph(pattern: Pattern) -> bool:
    return any(isinstance(p, Graph) and p.name in DEFAULT_GRAPH_NAMES for p in walk(pattern))


def _from_union_graph(target: str, replaces: bool) -> Modify:
    """ADD or COPY from the union of the named graphs."""
    old = (("?s0", "?p0", "?o0", target),) if replaces else ()
    found = Graph(Bgp((("?s", "?p", "?o"),)), UNION_GRAPH)
    pattern = Union((_as_pattern(old), found)) if replaces else found
    return Modify(old, (("?s", "?p", "?o", target),), pattern, jena=True)


def _as_pattern(quads: tuple[Quad, ...]) -> Pattern:
    parts: list[Pattern] = []
    for graph, run in groupby(quads, key=lambda quad: quad[3]):
        triples = Bgp(tuple(quad[:3] for quad in run))
        parts.append(Graph(triples, graph) if graph else triples)
    return joined(parts)
