"""The rdflib store plug-in."""

import os
import threading
from collections.abc import Generator, Iterator, Mapping
from typing import Any, NoReturn, cast

import rdflib.query
from msgspec.structs import replace
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID, Graph
from rdflib.plugins.stores.memory import SimpleMemory
from rdflib.store import VALID_STORE, Store
from rdflib.term import BNode, Identifier, Literal, Node, URIRef, Variable

from federator.api.nodes import to_term
from federator.api.request import prepare
from federator.api.synchronous import Federation, Result
from federator.errors import FederationError, InputError, QueryRefused
from federator.sparql.algebra import Dataset, Query

_Triple = tuple[Node, Node, Node]
_Pattern = tuple[Node | None, Node | None, Node | None]
_ALL_GRAPHS = "__UNION__"  # rdflib's name for it
_IN_DEFAULT = "{ ?s ?p ?o }"
_IN_NAMED = "{ GRAPH ?g { ?s ?p ?o } }"
_ANYWHERE = f"{{ {_IN_DEFAULT} UNION {_IN_NAMED} }}"


class FederationStore(Store):
    """A read-only view of the federation in a folder. `options` are those of `Federation`.

    A Graph with no identifier is the default graph, and one with an IRI is that named graph.
    """

    context_aware = True
    graph_aware = True

    def __init__(
        self,
        configuration: str | os.PathLike[str] | None = None,
        identifier: Identifier | None = None,
        **options: Any,
    ) -> None:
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
        """Close the federation."""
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
        rows = self._federation().query(f"SELECT ?s ?p ?o ?g {where}", bindings=given | graph)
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
        if triple is None or triple == (None, None, None):
            for name in (DATASET_DEFAULT_GRAPH_ID, *self._federation().named_graphs()):
                yield Graph(self, cast(Identifier, name))
        else:
            yield from {
                g: None for _, graphs in self.triples(triple) for g in graphs if g is not None
            }

    def add_graph(self, graph: Graph) -> None:
        """Do nothing: empty graphs are not recorded, and Dataset.graph calls this to look up."""

    def add(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse every kind of write."""
        raise QueryRefused("this store is read-only: send updates to the endpoint")

    addN = remove = update = remove_graph = add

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
        if context is None:
            return _ANYWHERE if self._federation().named_graphs() else _IN_DEFAULT, {}
        if self._is_named(context.identifier):
            return _IN_NAMED, {"g": context.identifier}
        return _IN_DEFAULT, {}

    def _is_named(self, identifier: Node) -> bool:
        if isinstance(identifier, BNode):  # rdflib makes one up for a Graph with no name
            return identifier in self._federation().named_graphs()
        return identifier != DATASET_DEFAULT_GRAPH_ID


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
            converted.graph.add((row[0], row[1], row[2]))
    return converted
