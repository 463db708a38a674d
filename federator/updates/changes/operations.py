"""SPARQL Update's operations, as quads to insert and delete."""

import asyncio
import secrets
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple
from urllib.parse import urlsplit

from msgspec.structs import replace

from federator.errors import FederationError, InputError, LimitExceeded, QueryRefused
from federator.execution.context import ExecutionContext
from federator.execution.operators.registry import OPERATORS
from federator.execution.results.graphs import is_triple
from federator.planner.planner import PlanOptions, plan_query
from federator.sites.results.rows import Row
from federator.sites.services import ServiceClient
from federator.sparql import algebra as a
from federator.sparql import update_algebra as u
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES, UNION_GRAPH
from federator.sparql.scope import variables_in
from federator.terms import blank, is_valid_iri, literal_parts, repair_term
from federator.updates.changes.documents import ACCEPT, format_of, read_document
from federator.updates.transaction import Transaction

_EVERY_TRIPLE = a.Bgp((("?s", "?p", "?o"),))
_BYTES_PER_QUAD = 1000  # through all of a write's stages


class NoSuchGraph(QueryRefused):
    """An operation without SILENT names a graph that does not exist."""


class Limits(NamedTuple):
    """How an update's WHERE clauses are planned, and the bytes that the update may hold."""

    planning: PlanOptions
    memory: int
    deadline: float | None = None  # on the monotonic clock


async def fetch_documents(
    operations: Iterable[u.Operation], services: ServiceClient, most_bytes: int
) -> list[u.Operation]:
    """Replace each LOAD by an INSERT DATA, so that no lock is held while a server is slow."""
    fetched: list[u.Operation] = []
    for operation in operations:
        if not isinstance(operation, u.Load):
            fetched.append(operation)
            continue
        url = operation.source[1:-1]
        try:
            content, media_type = await services.fetch(url, ACCEPT)
            if not (format := format_of(media_type, urlsplit(url).path)):
                raise InputError(f"{operation.source} is {media_type}, which is not RDF")
            quads = await asyncio.to_thread(
                read_document, content, format, url, operation.graph, most_bytes
            )
            fetched.append(u.InsertData(tuple(quads)))
        except FederationError:
            if not operation.silent:
                raise
    return fetched


class Performer:
    """Carries out one request's operations in a transaction."""

    def __init__(self, transaction: Transaction, limits: Limits) -> None:
        self._transaction, self._limits = transaction, limits
        self._graphs = transaction.graphs
        self._scope, self._numbers = "w" + secrets.token_hex(8), count()
        self._quads = 0

    async def perform(self, operation: u.Operation) -> None:
        """Carry out an operation, which sees the effects of those before it."""
        transaction = self._transaction
        match operation:
            case u.InsertData(quads):
                transaction.insert(self._instances(quads, (), [()]))
            case u.DeleteData(quads):
                transaction.delete(self._instances(quads, (), [()]))
            case u.Modify(delete, insert):
                variables = variables_in(term for quad in delete + insert for term in quad)
                query = a.Query(
                    "SELECT", operation.pattern, variables, base=operation.base, jena=operation.jena
                )
                rows = await self._solutions(query, operation.dataset, operation.with_graph)
                storable = partial(_storable, jena=operation.jena)
                transaction.delete(map(storable, self._instances(delete, variables, rows)))
                transaction.insert(map(storable, self._instances(insert, variables, rows)))
            case u.Create(graph, silent):
                if graph in self._graphs and not silent:
                    raise QueryRefused(f"the graph {graph} exists already")
                self._graphs[graph] = None
            case u.Clear(graph, silent) | u.Drop(graph, silent):
                if graph in (u.ALL_GRAPHS, u.NAMED_GRAPHS) or self._exists(graph, silent):
                    await self._empty(graph, drop=isinstance(operation, u.Drop))
            case u.Transfer(kind, source, target, silent):
                if source != target and self._exists(source, silent):
                    await self._transfer(kind, source, target)

    def _exists(self, graph: str, silent: bool) -> bool:
        if graph and graph not in self._graphs and not silent:
            raise NoSuchGraph(f"there is no graph {graph}")
        return not graph or graph in self._graphs

    async def _empty(self, graph: str, *, drop: bool) -> None:
        quads: list[u.Quad] = []
        if graph in (u.ALL_GRAPHS, u.NAMED_GRAPHS):
            quads += await self._contents("?g")
        if graph != u.NAMED_GRAPHS:
            quads += await self._contents(u.DEFAULT_GRAPH if graph == u.ALL_GRAPHS else graph)
        self._transaction.delete(quads)
        if drop and graph in (u.ALL_GRAPHS, u.NAMED_GRAPHS):
            self._graphs.clear()
        elif drop:
            self._graphs.pop(graph, None)

    async def _transfer(self, kind: str, source: str, target: str) -> None:
        quads = await self._contents(source)
        if kind != "ADD":
            await self._empty(target, drop=False)
        if target:
            self._graphs[target] = None
        self._transaction.insert((*quad[:3], target) for quad in quads)
        if kind == "MOVE":
            self._transaction.delete(quads)
            self._graphs.pop(source, None)

    async def _contents(self, graph: str) -> list[u.Quad]:
        """The default graph is the stored one, even if queries see the union of all."""
        template = (("?s", "?p", "?o", graph),)
        variables = variables_in(template[0])
        pattern = a.Graph(_EVERY_TRIPLE, graph) if graph else _EVERY_TRIPLE
        rows = await self._solutions(a.Query("SELECT", pattern, variables), union=False)
        return list(self._instances(template, variables, rows))

    async def _solutions(
        self,
        query: a.Query,
        dataset: a.Dataset | None = None,
        with_graph: str | None = None,
        union: bool = True,
    ) -> list[Row]:
        federation = await self._transaction.readable()
        if with_graph and not dataset:
            dataset = a.Dataset((with_graph,), tuple(self._graphs))
        options = self._limits.planning
        options = options._replace(union_default_graph=union and options.union_default_graph)
        pattern = a.Project(query.pattern, query.variables)
        query = replace(query, pattern=pattern, dataset=dataset)
        plan = plan_query(query, federation.statistics, options)
        run = ExecutionContext(
            federation,
            OPERATORS,
            deadline=self._limits.deadline,
            memory_limit=self._limits.memory,
            base=query.base,
            analyze=False,
            jena=query.jena,
        )
        try:
            rows, _ = await run.collect(plan.root)
        finally:
            await run.close()
        return rows

    def _instances(
        self, template: Sequence[u.Quad], variables: tuple[str, ...], rows: list[Row]
    ) -> Iterator[u.Quad]:
        """Those with an unbound or misplaced term are left out."""
        self._quads += len(template) * len(rows)
        if self._quads * _BYTES_PER_QUAD > self._limits.memory:
            raise LimitExceeded(
                f"the request changes more than {self._limits.memory // _BYTES_PER_QUAD:,} "
                "triples: split it, raise --max-memory, or use `sparql-loader load`"
            )
        labels = {term for quad in template for term in quad if term[:2] == "_:"}
        for row in rows:
            terms = dict(zip(variables, row, strict=True))
            terms |= {label: blank(f"{self._scope}_{next(self._numbers)}") for label in labels}
            for quad in template:
                s, p, o, graph = map(terms.get, quad, quad) if terms else quad
                if is_triple(s, p, o) and (graph[:1] == "<" or not quad[3]):
                    yield s, p, o, graph


def _storable(quad: u.Quad, jena: bool) -> u.Quad:
    """A computed or foreign IRI is treated like a written one: it cannot name a graph of ours."""
    s, p, o, graph = map(repair_term, quad)
    if jena and graph == UNION_GRAPH:
        raise QueryRefused(f"{UNION_GRAPH} cannot be changed: name one graph")
    if jena and graph in DEFAULT_GRAPH_NAMES:
        graph = u.DEFAULT_GRAPH
    for term in (s, p, o, graph):
        if term[-1:] == ">":
            if not is_valid_iri(term[1:-1] if term[0] == "<" else literal_parts(term).datatype):
                raise QueryRefused(f"{term} cannot be stored: it needs a valid, absolute IRI")
    return s, p, o, graph
