"""Parses SPARQL 1.1 Update."""

from collections.abc import Mapping
from itertools import groupby

from federator.sparql.algebra import Bgp, Graph, Pattern
from federator.sparql.grammar.limits import check_algebra
from federator.sparql.grammar.patterns import joined
from federator.sparql.grammar.queries import QueryGrammar
from federator.sparql.grammar.terms import is_variable_token
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.lexer import END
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
) -> tuple[Operation, ...]:
    """Parse an update into its operations. Arguments and errors are those of `parse_query`."""
    return _UpdateGrammar(text, base, prefixes, jena).operations()


class _UpdateGrammar(QueryGrammar):
    def __init__(
        self, text: str, base: str | None, prefixes: Mapping[str, str] | None, jena: bool
    ) -> None:
        super().__init__(text, base, prefixes, jena)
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
                source = self._graph_or_default()
                self.expect("TO")
                return Transfer(kind, source, self._graph_or_default(), silent)
        if self.peek() != "CREATE":
            self.unexpected("an update operation such as INSERT or DELETE")
        silent = self._silent() or self.jena  # and creates one that exists
        return Create(self._graph(), silent)

    def _silent(self) -> bool:
        self.at += 1
        return self.accept("SILENT")

    def _graph(self) -> str:
        self.expect("GRAPH")
        return self.iri()

    def _graphs(self) -> str:
        for keyword, graphs in _GRAPH_SETS.items():
            if self.accept(keyword):
                return graphs
        return self._graph()

    def _graph_or_default(self) -> str:
        if self.accept("DEFAULT"):
            return DEFAULT_GRAPH
        self.accept("GRAPH")
        return self.iri("DEFAULT or an IRI")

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
        check_algebra(pattern, len(self.tokens))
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
        self.expect("{")
        while not self.accept("}"):
            blanks_before, statement = self.blank_count, self.at
            if self.accept("GRAPH"):
                graph = self.variable_or_iri()
                self.braced_triples(block)
            else:
                graph = default_graph
                self.same_subject(block)
                if self.peek() not in (".", "}", "GRAPH"):
                    self.unexpected("'.' or '}'")
            self.accept(".")
            if not blank_nodes and self.blank_count > blanks_before:
                self.fail(f"{clause} cannot hold a blank node", statement)
            quads += ((*triple, graph) for triple in block.triples)
            block.triples.clear()
        if not variables:
            for at in range(start, self.at):
                if is_variable_token(self.tokens[at]):
                    self.fail(f"{clause} cannot hold a variable", at)
            if any(is_literal(quad[0]) for quad in quads):
                self.fail(f"a literal cannot be a subject in {clause}", start)
        return tuple(quads)


def _as_pattern(quads: tuple[Quad, ...]) -> Pattern:
    parts: list[Pattern] = []
    for graph, run in groupby(quads, key=lambda quad: quad[3]):
        triples = Bgp(tuple(quad[:3] for quad in run))
        parts.append(Graph(triples, graph) if graph else triples)
    return joined(parts)
