"""The SPARQL 1.1 Graph Store Protocol on /data, and like Fuseki's, on the dataset as a whole."""

import asyncio
import uuid
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing

import pyoxigraph as ox
from aiohttp import BodyPartReader, web

from federator.engine.engine import Engine
from federator.engine.writing import perform
from federator.errors import InputError, LimitExceeded
from federator.execution.results.answer import Answer
from federator.execution.results.formats import restore_blank_nodes, serialise
from federator.server.access import require_token, token_from
from federator.server.negotiation import negotiate, weights
from federator.server.options import QUERY_TOKEN_VARIABLE, ServerOptions
from federator.server.responses import Sender, failure
from federator.server.updates import Updates, own_iri
from federator.sites.results.rows import write_rows
from federator.sparql import algebra as a
from federator.sparql import update_algebra as u
from federator.terms import is_valid_iri, repair_iri
from federator.updates.changes.documents import format_of, read_document
from federator.updates.changes.operations import NoSuchGraph

_METHODS = ("GET", "HEAD", "PUT", "POST", "DELETE", "OPTIONS")
_TRIPLE = ("?s", "?p", "?o")
_EVERY_TRIPLE = a.Bgp((_TRIPLE,))
_N_QUADS = "application/n-quads"


class GraphStore:
    """Reads and writes whole graphs."""

    def __init__(self, engine: Engine, options: ServerOptions, updates: Updates) -> None:
        self._engine, self._updates = engine, updates
        self._query_token = token_from(QUERY_TOKEN_VARIABLE)
        self._most_bytes = options.engine.max_memory // 8
        self._most_readers, self._readers = options.max_queries, 0

    async def route(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        """Handle a request of the Graph Store Protocol."""
        if request.method not in _METHODS:
            raise web.HTTPMethodNotAllowed(request.method, _METHODS)
        if request.method == "OPTIONS":
            return web.Response(status=204, headers={"Allow": ", ".join(_METHODS)})
        if request.method not in ("GET", "HEAD"):
            self._updates.admit(request)
            return await self._write(request, _graph_named_by(request))
        if self._query_token:
            require_token(request, self._query_token, self._updates.token)
        if self._readers >= self._most_readers:
            return failure(503, "too many graphs are being read", {"Retry-After": "1"})
        self._readers += 1
        try:
            return await self._read(request, _graph_named_by(request), sender)
        finally:
            self._readers -= 1

    async def _read(
        self, request: web.Request, graph: str | None, sender: Sender
    ) -> web.StreamResponse:
        accept = request.headers.get("Accept", "")
        if graph is None:
            if not {_N_QUADS, "application/*", "*/*"} & weights(accept or "*/*").keys():
                raise web.HTTPNotAcceptable(text=f"the whole dataset is available as {_N_QUADS}\n")
            everything = a.Union((_EVERY_TRIPLE, a.Graph(_EVERY_TRIPLE, "?g")))
            query = a.Query("SELECT", everything, (*_TRIPLE, "?g"))
        else:
            pattern = a.Graph(_EVERY_TRIPLE, graph) if graph else _EVERY_TRIPLE
            query = a.Query("CONSTRUCT", pattern, template=(_TRIPLE,))
        async with self._engine.query(query) as answer:
            if graph and graph not in answer.context.cluster.statistics.dictionary.named_graphs:
                return failure(404, f"there is no graph {graph}")
            if graph is None:
                chunks, media_type = _n_quads(answer), _N_QUADS
            else:
                chosen = negotiate("CONSTRUCT", request.query.get("format"), accept)
                chunks, media_type = serialise(answer, chosen), chosen.media_type
            if request.method == "HEAD":
                return web.Response(content_type=media_type, charset="utf-8")
            return await sender.send(chunks, media_type)

    async def _write(self, request: web.Request, graph: str | None) -> web.Response:
        if request.method == "DELETE":
            if graph is None:
                raise InputError("name what to delete with ?graph=IRI or ?default")
            try:
                await perform(self._engine, [u.Drop(graph)])
            except NoSuchGraph as error:
                return failure(404, str(error))
            return web.Response(status=204)

        documents = [document async for document in self._documents(request)]
        headers = {}
        if graph is None and request.method == "POST" and request.path.endswith("/"):
            headers["Location"] = f"{own_iri(request)}{uuid.uuid4()}"
            graph = f"<{headers['Location']}>"
        base = graph[1:-1] if graph else own_iri(request)
        quads: list[u.Quad] = []
        for content, format in documents:
            quads += await asyncio.to_thread(
                read_document, content, format, base, graph or "", self._most_bytes
            )
        if graph is not None and any(quad[3] != graph for quad in quads):
            raise InputError("the document names other graphs: send it to /data with no parameter")
        operations: list[u.Operation] = [u.InsertData(tuple(quads))]
        if graph:
            operations.insert(0, u.Create(graph, silent=True))
        if request.method == "PUT":
            operations.insert(0, u.Drop(u.ALL_GRAPHS if graph is None else graph, silent=True))
        before = await perform(self._engine, operations)
        return web.Response(status=201 if graph and graph not in before else 204, headers=headers)

    async def _documents(self, request: web.Request) -> AsyncIterator[tuple[bytes, ox.RdfFormat]]:
        size = 0

        async def whole(chunks: AsyncIterator[bytes]) -> bytes:
            nonlocal size
            content = bytearray()
            async for chunk in chunks:
                content += chunk
                if (size := size + len(chunk)) > self._most_bytes:
                    raise LimitExceeded(
                        f"the upload is larger than {self._most_bytes:,} bytes: split it, raise "
                        "--max-memory, or use `sparql-loader load`"
                    )
            return bytes(content)

        if request.content_type != "multipart/form-data":
            format = _format(request.headers.get("Content-Type", ""), "")
            yield await whole(request.content.iter_any()), format
            return
        files = 0
        try:
            async for part in await request.multipart():
                if not isinstance(part, BodyPartReader):
                    raise InputError("the upload has a multipart body inside another")
                media_type = part.headers.get("Content-Type", "")
                if part.filename or media_type:  # and not a form's button or field
                    format = _format(media_type, part.filename or "")
                    files += 1
                    yield await whole(_chunks(part)), format
        except (ValueError, AssertionError) as error:
            raise InputError(f"the multipart body is damaged: {error}") from None
        if not files:
            raise InputError("the form has no file")


def _graph_named_by(request: web.Request) -> str | None:
    """DEFAULT_GRAPH, an IRI, or None for the whole dataset."""
    given = [*request.query.getall("graph", ()), *["default"] * ("default" in request.query)]
    if request.match_info.get("name"):
        given.append(own_iri(request))
    if len(given) > 1:
        raise InputError("name one graph: with ?graph=IRI, with ?default, or by the path")
    if not given:
        return None
    if given[0] == "default":
        return u.DEFAULT_GRAPH
    if not is_valid_iri(iri := repair_iri(given[0])):
        raise InputError(f"`graph` must be an absolute IRI, not {given[0]!r}")
    return f"<{iri}>"


def _format(media_type: str, file_name: str) -> ox.RdfFormat:
    if not (format := format_of(media_type, file_name)):
        raise web.HTTPUnsupportedMediaType(
            text="the Content-Type must be that of Turtle, N-Triples, RDF/XML, JSON-LD, TriG or "
            "N-Quads, such as text/turtle\n"
        )
    return format


async def _chunks(part: BodyPartReader) -> AsyncIterator[bytes]:
    while chunk := await part.read_chunk(1 << 16):
        yield chunk


async def _n_quads(answer: Answer) -> AsyncGenerator[bytes, None]:
    async with aclosing(answer.rows()) as batches:
        async for rows in batches:
            yield restore_blank_nodes(write_rows(rows)).replace(b"\t", b" ").replace(b"\n", b" .\n")
