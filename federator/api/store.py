"""The rdflib store plug-in."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, Self, cast

import rdflib.query
from msgspec.structs import replace
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID, Graph
from rdflib.plugins.stores.memory import SimpleMemory
from rdflib.query import ResultRow
from rdflib.store import VALID_STORE, Store
from rdflib.term import BNode, Identifier, Literal, Node, URIRef, Variable

from federator.api import writes
from federator.api.nodes import to_term
from federator.api.request import prepare, prepare_update
from federator.api.synchronous import Federation, Result
from federator.errors import FederationError, InputError, QueryRefused
from federator.sparql import update_algebra as u
from federator.sparql.algebra import Dataset, Query

_Triple = tuple[Node, Node, Node]
_Pattern = tuple[Node | None, Node | None, Node | None]
_ALL_GRAPHS = "__UNION__"  # rdflib's name for it
_IN_DEFAULT = "{ ?s ?p ?o }"
_IN_NAMED = "{ GRAPH ?g { ?s ?p ?o } }"
_ANYWHERE = f"{{ {_IN_DEFAULT} UNION {_IN_NAMED} }}"


class FederationStore(Store):
    """The federation in a folder, as an rdflib store. `options` are those of `Federation`.

    A Graph with no identifier is the default graph, and one with an IRI is that named graph.
    Each write is a transaction. Without `autocommit`, writes wait for `commit` or the next read.
    """

    context_aware = True
    graph_aware = True
    transaction_aware = True

    def __init__(
        self,
        configuration: str | os.PathLike[str] | None = None,
        identifier: Identifier | None = None,
        *,
        autocommit: bool = True,
        read_only: bool = False,
        **options: Any,
    ) -> None:
        self.autocommit = autocommit
        self._read_only = read_only
        self._pending: list[u.Operation] = []
        self._writing = threading.RLock()
        self._readers: weakref.WeakSet[_Reader] = weakref.WeakSet()
        self._readers_lock = threading.Lock()
        self._options = options
        self._dir: str | None = None
        self._federations: dict[bool, Federation] = {}  # by whether all graphs are the default
        self._opening = threading.Lock()
        self._prefixes = SimpleMemory()
        super().__init__(os.fspath(configuration) if configuration else None, identifier)

    def open(self, configuration: Any, create: bool = False) -> int:
        """Open the federation in the folder `configuration`. It must have been loaded."""
        self.close()
        self._dir = os.path.abspath(configuration)
        self._federation()
        return VALID_STORE

    def close(self, commit_pending_transaction: bool = False) -> None:
        """Close the federation. Writes that wait for a commit are dropped, unless asked for."""
        try:
            if commit_pending_transaction:
                self.commit()
        finally:
            self.rollback()
            self._dir = None
            while self._federations:
                self._federations.popitem()[1].close()

    def query(
        self,
        query: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Identifier],
        queryGraph: str,
        **kwargs: Any,
    ) -> rdflib.query.Result:
        """Run a query on the federation, with `queryGraph` as its default graph."""
        self.commit()
        base = kwargs.get("base")
        if hasattr(query, "_original_args"):  # from prepareQuery
            query, prepared_with, base = query._original_args
            initNs = {**initNs, **prepared_with}
        request = prepare(query, initBindings, initNs or {}, base, kwargs.get("timeout"))
        parsed = request.query
        assert isinstance(parsed, Query)
        named = self._federation().named_graphs()
        union = not isinstance(queryGraph, Node) and queryGraph == _ALL_GRAPHS
        if isinstance(queryGraph, Node) and not parsed.dataset and self._is_named(queryGraph):
            dataset = Dataset((to_term(queryGraph),), tuple(map(to_term, named)))
            request = request._replace(query=replace(parsed, dataset=dataset))
        return _as_rdflib(self._federation(union and bool(named))._start(request))

    def triples(
        self, triple_pattern: _Pattern, context: Graph | None = None
    ) -> Iterator[tuple[_Triple, Iterator[Graph | None]]]:
        """The triples that match in `context`, or in any graph, each with its graphs."""
        given = {n: node for n, node in zip("spo", triple_pattern, strict=True) if node is not None}
        if not all(map(_can_be_stored, given.values())):
            return
        where, graph = self._scope(context)
        query = f"SELECT ?s ?p ?o ?g {where}"
        rows = _Reader(self._federation().query(query, bindings=given | graph))
        with self._readers_lock:
            self._readers.add(rows)
        if where != _ANYWHERE:
            home = Graph(self, DATASET_DEFAULT_GRAPH_ID) if context is None else context
            for row in rows:
                yield (row[0], row[1], row[2]), iter([home])
            return
        homes: dict[_Triple, list[Identifier]] = {}
        for row in rows:
            homes.setdefault((row[0], row[1], row[2]), []).append(
                row[3] or DATASET_DEFAULT_GRAPH_ID
            )
        for triple, names in homes.items():
            yield triple, (Graph(self, name) for name in names)

    def __len__(self, context: Graph | None = None) -> int:
        where, graph = self._scope(context)
        if where == _ANYWHERE:
            where = f"{{ SELECT DISTINCT ?s ?p ?o {where} }}"
        (row,) = self._federation().query(f"SELECT (COUNT(*) AS ?n) {where}", bindings=graph)
        return int(cast(Literal, row[0]))

    def contexts(self, triple: _Pattern | None = None) -> Generator[Graph, None, None]:
        """All graphs, or those that hold a match of `triple`."""
        self.commit()
        if triple is None or triple == (None, None, None):
            for name in (DATASET_DEFAULT_GRAPH_ID, *self._federation().named_graphs()):
                yield Graph(self, cast(Identifier, name))
        else:
            yield from {
                g: None for _, graphs in self.triples(triple) for g in graphs if g is not None
            }

    def add_graph(self, graph: Graph) -> None:
        """Do nothing: empty graphs are not recorded, and Dataset.graph calls this to look up."""

    def remove_graph(self, graph: Graph) -> None:
        """Drop a named graph, or empty the default graph."""
        self._write([u.Drop(self._name(graph), silent=True)])

    def add(self, triple: _Triple, context: Graph | None = None, quoted: bool = False) -> None:
        """Insert a triple. A BNode is stored under its label, so later calls can name it."""
        if quoted:
            raise InputError("a federation cannot hold quoted (N3) statements")
        self._write([u.InsertData((writes.quad_of(triple, self._name(context)),))])

    def addN(self, quads: Iterable[tuple[Node, Node, Node, Graph]]) -> None:
        """Insert many triples, each into its graph, in one transaction."""
        name = cache(self._name)
        self._write([u.InsertData(tuple(writes.quad_of(q[:3], name(q[3])) for q in quads))])

    def remove(self, triple: _Pattern, context: Graph | None = None) -> None:
        """Delete the triples that match in `context`, or in every graph."""
        graphs = (u.DEFAULT_GRAPH, "?g") if context is None else (self._name(context),)
        can_match = not isinstance(triple[1], Literal) and all(
            node is None or _can_be_stored(node) for node in triple
        )
        self._write([writes.removal(triple, graph) for graph in graphs if can_match])

    def update(
        self,
        update: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Identifier],
        queryGraph: str,
        **kwargs: Any,
    ) -> None:
        """Run a SPARQL Update request, with `queryGraph` as its default graph."""
        base = kwargs.get("base")
        if hasattr(update, "_original_args"):  # from prepareUpdate
            update, prepared_with, base = update._original_args
            initNs = {**initNs, **prepared_with}
        union = not isinstance(queryGraph, Node) and queryGraph == _ALL_GRAPHS
        graph = self._name(queryGraph if isinstance(queryGraph, Node) else None)
        operations = prepare_update(update, initBindings, initNs, base)
        self._write([writes.in_graph(each, graph) for each in operations], union)

    def commit(self) -> None:
        """Carry out the waiting writes, all or none. After an error they are gone."""
        with self._writing:
            operations, self._pending = self._pending, []
            self._perform(operations)

    def rollback(self) -> None:
        """Forget the waiting writes."""
        with self._writing:
            self._pending = []

    def bind(self, prefix: str, namespace: URIRef, override: bool = True) -> None:
        """Declare a prefix, for this object only."""
        self._prefixes.bind(prefix, namespace, override)

    def prefix(self, namespace: URIRef) -> str | None:
        """The prefix that is bound to the namespace."""
        return self._prefixes.prefix(namespace)

    def namespace(self, prefix: str) -> URIRef | None:
        """The namespace that is bound to the prefix."""
        return self._prefixes.namespace(prefix)

    def namespaces(self) -> Iterator[tuple[str, URIRef]]:
        """Every prefix with its namespace."""
        return self._prefixes.namespaces()

    def _write(self, operations: list[u.Operation], union: bool = False) -> None:
        if self._read_only:
            raise QueryRefused("this store was opened read-only")
        with self._writing:
            if union:  # its WHERE needs the other engine
                self.commit()
                self._perform(operations, union)
                return
            self._pending += operations
            if self.autocommit:
                self.commit()

    def _perform(self, operations: list[u.Operation], union: bool = False) -> None:
        if not operations:
            return
        # A write waits for running queries, and `for t in graph: graph.remove(t)` has one.
        with self._readers_lock:
            readers = list(self._readers)
        for reader in readers:
            reader.read_ahead()
        self._federation(union)._perform(operations)

    def _name(self, graph: Graph | Node | None) -> str:
        """The graph as an update names it."""
        identifier = graph.identifier if isinstance(graph, Graph) else graph
        is_named = identifier is not None and self._is_named(identifier)
        return to_term(cast(Node, identifier)) if is_named else u.DEFAULT_GRAPH

    def _federation(self, union: bool = False) -> Federation:
        with self._opening:
            if self._dir is None:
                raise FederationError("the store is not open: call open() with a federation folder")
            if union not in self._federations:
                options = self._options | {"union_default_graph": True} if union else self._options
                self._federations[union] = Federation(self._dir, **options)
            return self._federations[union]

    def _scope(self, context: Graph | None) -> tuple[str, dict[str, Node]]:
        """The pattern that reads this graph, or all graphs, and the bindings that it needs."""
        self.commit()
        if context is None:
            return _ANYWHERE if self._federation().named_graphs() else _IN_DEFAULT, {}
        if self._is_named(context.identifier):
            return _IN_NAMED, {"g": context.identifier}
        return _IN_DEFAULT, {}

    def _is_named(self, identifier: Node) -> bool:
        if isinstance(identifier, BNode):  # rdflib makes one up for a Graph with no name
            return identifier in self._federation().named_graphs()
        return identifier != DATASET_DEFAULT_GRAPH_ID


class _Reader:
    """The rows of a running query, which can be moved into memory so that the query ends."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._ahead: deque[ResultRow] = deque()
        self._lock = threading.Lock()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> ResultRow:
        with self._lock:
            return self._ahead.popleft() if self._ahead else next(self._result)

    def read_ahead(self) -> None:
        with self._lock, suppress(FederationError):  # the result raises it again for its reader
            self._ahead.extend(self._result)


def _can_be_stored(node: Node) -> bool:
    try:
        to_term(node)
    except InputError:
        return False
    return True


def _as_rdflib(result: Result) -> rdflib.query.Result:
    """Read whole: rdflib keeps every row anyway, and after a failure would pass off part as all."""
    converted = rdflib.query.Result(result.form)
    if result.form == "ASK":
        converted.askAnswer = bool(result)
    elif result.form == "SELECT":
        converted.vars = names = [Variable(name) for name in result.variables]
        converted.bindings = [
            {name: node for name, node in zip(names, row, strict=True) if node is not None}
            for row in result
        ]
    else:
        converted.graph = Graph()
        for row in result:
            if len(row) == 4 and row[3] is not None:
                raise QueryRefused("rdflib's result has no named graphs: use Federation.query")
            converted.graph.add((row[0], row[1], row[2]))
    return converted
