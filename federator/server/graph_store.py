"""The SPARQL 1.1 Graph Store Protocol on /data, and like Fuseki's, on the dataset as a whole.

A request is about one graph, which is DEFAULT_GRAPH or an IRI, or about None, the whole dataset.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping
from functools import partial
from typing import NamedTuple

from aiohttp import BodyPartReader, MultipartReader, web

from federator.engine.engine import Engine
from federator.engine.writing import perform
from federator.errors import InputError, LimitExceeded
from federator.execution.results.formats import GRAPH_FORMATS, GraphFormat
from federator.server.access import Access
from federator.server.bodies import UPLOADS, replayed
from federator.server.negotiation import negotiate, score, weights
from federator.server.options import ServerOptions
from federator.server.responses import Sender, content_type, failure
from federator.server.updates import Updates, own_iri
from federator.sparql import algebra as a
from federator.sparql import update_algebra as u
from federator.terms import is_valid_iri, repair_iri
from federator.updates.changes.documents import DocumentFormat, format_of, read_document
from federator.updates.changes.operations import NoSuchGraph

ALL_NAMED = "?g"  # as the graph to read: the union of the named graphs
UNKNOWN_SYNTAX = (
    "the Content-Type must be that of Turtle, N-Triples, RDF/XML, JSON-LD, TriG, N-Quads, "
    "TriX, RDF/JSON, RDF Thrift, RDF Protobuf, Jelly or HDT, such as text/turtle"
)
_METHODS = ("GET", "HEAD", "PUT", "POST", "DELETE", "OPTIONS")
_TRIPLE = ("?s", "?p", "?o")
_EVERY_TRIPLE = a.Bgp((_TRIPLE,))


class Upload(NamedTuple):
    """The statements in a request's documents, and how many were written as triples and quads."""

    statements: list[u.Quad]
    triples: int
    quads: int


class GraphStore:
    """Reads and writes whole graphs. The methods at the end are where Fuseki differs."""

    _reads_union = True  # whether --union-default-graph applies

    def __init__(
        self, engine: Engine, options: ServerOptions, access: Access, updates: Updates
    ) -> None:
        self._engine, self._access, self._updates = engine, access, updates
        self._most_bytes = options.engine.max_memory // 8
        self._most_readers, self._readers = options.max_queries, 0

    async def route(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        """Handle a request of the Graph Store Protocol."""
        if request.method not in _METHODS:
            raise web.HTTPMethodNotAllowed(request.method, _METHODS)
        if request.method == "OPTIONS":
            return web.Response(status=204, headers={"Allow": ", ".join(_METHODS)})
        try:
            if request.method in ("GET", "HEAD"):
                return await self._get(request, sender)
            self._updates.admit(request)
            change = self._delete if request.method == "DELETE" else self._write
            return await change(request, self._graph_named_by(request))
        except NoSuchGraph as error:
            return failure(404, str(error))

    async def _get(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        self._access.admit_reader(request)
        if self._readers >= self._most_readers:
            return failure(503, "too many graphs are being read", {"Retry-After": "1"})
        self._readers += 1
        try:
            return await self._read(request, self._graph_named_by(request), sender)
        finally:
            self._readers -= 1

    async def _read(
        self, request: web.Request, graph: str | None, sender: Sender
    ) -> web.StreamResponse:
        async with self._engine.query(_statements_of(graph), union=self._reads_union) as answer:
            self._require(graph, answer.context.cluster.statistics.dictionary.named_graphs)
            chosen = self._format_for(request, graph)
            if request.method == "HEAD":
                return web.Response(headers={"Content-Type": content_type(chosen.media_type)})
            return await sender.send(chosen.write(answer.rows(), answer), chosen.media_type)

    async def _delete(self, request: web.Request, graph: str | None) -> web.Response:
        if graph is None:
            raise InputError("name what to delete with ?graph=IRI or ?default")
        self._require(graph, await perform(self._engine, [u.Drop(graph)]))
        return web.Response(status=204)

    async def _write(self, request: web.Request, graph: str | None) -> web.Response:
        location = None
        if graph is None and request.method == "POST" and request.match_info.get("name") == "":
            location = f"{own_iri(request)}{uuid.uuid4()}"
            graph = f"<{location}>"
        upload = await self._upload(request, graph)
        if graph is not None and any(quad[3] != graph for quad in upload.statements):
            raise InputError("the document names other graphs: send it with no parameter")
        operations: list[u.Operation] = [u.InsertData(tuple(upload.statements))]
        if graph:
            operations.insert(0, u.Create(graph, silent=True))
        if request.method == "PUT":
            operations.insert(0, u.Drop(u.ALL_GRAPHS if graph is None else graph, silent=True))
        before = await perform(self._engine, operations)
        response = self._acknowledge(upload, bool(graph and not self._exists(graph, before)))
        if location:
            response.headers["Location"] = location
        return response

    def _require(self, graph: str | None, sizes: Mapping[str, int]) -> None:
        if graph and graph != ALL_NAMED and not self._exists(graph, sizes):
            raise NoSuchGraph(f"there is no graph {graph}")

    async def _upload(self, request: web.Request, graph: str | None) -> Upload:
        documents = [document async for document in self._documents(request)]
        base = self._base(request, graph)
        statements: list[u.Quad] = []
        quads = 0
        for content, syntax in documents:
            found = await asyncio.to_thread(
                read_document, content, syntax, base, graph or "", self._most_bytes
            )
            statements += self._stored(found, graph)
            quads += len(found) * syntax.holds_quads(found, graph or "")
        return Upload(statements, len(statements) - quads, quads)

    async def _documents(self, request: web.Request) -> AsyncIterator[tuple[bytes, DocumentFormat]]:
        def check_size(size: int) -> None:
            if size > self._most_bytes:
                raise LimitExceeded(
                    f"the upload is larger than {self._most_bytes:,} bytes: split it, raise "
                    "--max-memory, or use `sparql-loader load`"
                )

        read = partial(request.app[UPLOADS].read, request.content.readany, check_size)
        if request.content_type != "multipart/form-data":
            format = self._syntax(request.headers.get("Content-Type", ""), "")
            yield await read(), format
            return
        files = 0
        try:
            async for part in MultipartReader(request.headers, replayed(request, await read())):
                if not isinstance(part, BodyPartReader):
                    raise InputError("the upload has a multipart body inside another")
                media_type = part.headers.get("Content-Type", "")
                if part.filename or media_type:  # and not a form's button or field
                    format = self._syntax(media_type, part.filename or "")
                    files += 1
                    yield b"".join([chunk async for chunk in _chunks(part)]), format
        except (ValueError, AssertionError) as error:
            raise InputError(f"the multipart body is damaged: {error}") from None
        if not files:
            raise InputError("the form has no file")

    def _syntax(self, media_type: str, file_name: str) -> DocumentFormat:
        if not (syntax := format_of(media_type, file_name)):
            raise self._unknown_syntax()
        return syntax

    def _name_in(self, request: web.Request) -> str | None:
        """The graph's name as the request gives it."""
        given = [*request.query.getall("graph", ()), *["default"] * ("default" in request.query)]
        if request.match_info.get("name"):
            given.append(own_iri(request))
        if len(given) > 1:
            raise InputError("name one graph: with ?graph=IRI, with ?default, or by the path")
        return given[0] if given else None

    def _graph_named_by(self, request: web.Request) -> str | None:
        return None if (name := self._name_in(request)) is None else graph_term(name)

    def _exists(self, graph: str, sizes: Mapping[str, int]) -> bool:
        return graph in sizes

    def _format_for(self, request: web.Request, graph: str | None) -> GraphFormat:
        accept = request.headers.get("Accept", "")
        if graph is not None:
            chosen = negotiate("CONSTRUCT", request.query.get("format"), accept)
            assert isinstance(chosen, GraphFormat)
            return chosen
        offered = [GRAPH_FORMATS[name] for name in ("nquads", "trig", "rdfthrift")]
        for each in offered:
            if score(each.media_type, (), weights(accept or "*/*"))[0] > 0:
                return each
        types = ", ".join(each.media_type for each in offered)
        raise web.HTTPNotAcceptable(text=f"the whole dataset is available as {types}\n")

    def _base(self, request: web.Request, graph: str | None) -> str:
        return graph[1:-1] if graph else own_iri(request)

    def _unknown_syntax(self) -> Exception:
        return web.HTTPUnsupportedMediaType(text=UNKNOWN_SYNTAX + "\n")

    def _stored(self, quads: list[u.Quad], graph: str | None) -> list[u.Quad]:
        return quads

    def _acknowledge(self, upload: Upload, created: bool) -> web.Response:
        return web.Response(status=201 if created else 204)


def _statements_of(graph: str | None) -> a.Query:
    """A SELECT of a graph's triples, or of all quads. Unlike a CONSTRUCT, it needs no memory."""
    if graph is None:
        everything = a.Union((_EVERY_TRIPLE, a.Graph(_EVERY_TRIPLE, "?g")))
        return a.Query("SELECT", everything, (*_TRIPLE, "?g"))
    pattern = a.Project(a.Graph(_EVERY_TRIPLE, graph) if graph else _EVERY_TRIPLE, _TRIPLE)
    return a.Query("SELECT", a.Distinct(pattern) if graph == ALL_NAMED else pattern, _TRIPLE)


def graph_term(name: str) -> str:
    """The graph that a request names: `default` or an absolute IRI."""
    if name == "default":
        return u.DEFAULT_GRAPH
    if not is_valid_iri(iri := repair_iri(name)):
        raise InputError(f"`graph` must be an absolute IRI, not {name!r}")
    return f"<{iri}>"


async def _chunks(part: BodyPartReader) -> AsyncIterator[bytes]:
    while chunk := await part.read_chunk(1 << 16):
        yield chunk
