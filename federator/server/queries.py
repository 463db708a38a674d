"""Answers a query over HTTP: from the answer cache, with a 304, or by running it."""

import asyncio
import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import aclosing

from aiohttp import web

from federator.engine.answer_cache import AnswerCache, CachedAnswer
from federator.engine.engine import Engine
from federator.engine.queueing import LargeQueries
from federator.errors import QueryTimeout
from federator.execution.results.formats import Chunks, Format, serialise
from federator.server.fuseki import formats as fuseki
from federator.server.monitoring.trace import current_trace
from federator.server.negotiation import negotiate
from federator.server.options import ServerOptions
from federator.server.page.answers import PAGE_MEDIA_TYPE, page_answer
from federator.server.page.spreadsheets import SPREADSHEET_FORMATS
from federator.server.protocol import Operation
from federator.server.responses import VARY, Sender
from federator.sparql.algebra import Query

_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class Queries:
    """Runs the queries of all routes, up to a limit on how many at once."""

    def __init__(self, engine: Engine, options: ServerOptions) -> None:
        self._engine, self._most = engine, options.max_queries
        self.cache = AnswerCache(engine, options.answer_cache) if options.answer_cache else None
        self.running = 0
        self._large = LargeQueries(most_waiting=options.max_queries // 2)

    async def answer(
        self, request: web.Request, operation: Operation, sender: Sender
    ) -> web.StreamResponse:
        """Answer a query that has been read from the request, or 503 if too many are running."""
        if self.running >= self._most:
            raise web.HTTPServiceUnavailable(
                text=f"{self.running} queries are running, which is the limit: try again shortly\n",
                headers={"Retry-After": "1"},
            )
        self.running += 1
        try:
            return await self._answer(request, operation, sender)
        finally:
            self.running -= 1

    async def _answer(
        self, request: web.Request, operation: Operation, sender: Sender
    ) -> web.StreamResponse:
        trace, accept = current_trace.get(), request.headers.get("Accept", "")
        trace.query, for_page = operation.text, accept == PAGE_MEDIA_TYPE
        trace.default_graphs = operation.dataset.default if operation.dataset else ()
        cache = None if for_page else self.cache
        key = (operation._replace(timeout=None, first_timeout=None), accept, sender.compresses)
        directives = _cache_directives(request)
        wants_fresh = "no-cache" in directives or "no-store" in directives
        if cache and not wants_fresh and (kept := await cache.get(key)):
            return _repeated(request, kept)

        spreadsheet = SPREADSHEET_FORMATS.get(operation.format or "") if for_page else None
        async with self._engine.query(
            operation.text,
            dataset=operation.dataset,
            timeout=operation.timeout,
            analyze=for_page and not spreadsheet,
            jena=operation.jena,
            queue=self._large,
        ) as answer:
            trace.requests = answer.context.requests
            if spreadsheet:
                return await sender.send(
                    spreadsheet.write(answer), spreadsheet.media_type, _PRIVATE
                )
            if for_page:
                return await sender.send(page_answer(answer), "application/json", _PRIVATE)
            # The first look-up gives up if the engine has yet to open a new dictionary.
            if cache and not wants_fresh and (kept := await cache.get(key)):
                return _repeated(request, kept)
            chosen = _format_for(answer.plan.query, operation.format, accept)
            chunks = serialise(answer, chosen)
            if operation.first_timeout:
                chunks = _starting_within(operation.first_timeout, chunks)
            snapshot = cache and cache.snapshot_for(answer)
            if cache:
                cache.results["miss" if snapshot and not wants_fresh else "skip"] += 1
            if not cache or not snapshot:
                return await sender.send(chunks, chosen.media_type)
            # Weak, since two runs of a query may give their rows in different orders.
            tag = f'W/"{cache.fingerprint(key, snapshot)}"'
            if _client_has(request, tag):
                return _not_modified(tag)
            response = await sender.send(
                chunks,
                chosen.media_type,
                _validators(tag),
                keep=0 if "no-store" in directives else cache.largest_body,
            )
        if sender.kept:
            cache.put(key, _size_of(operation, accept), snapshot, *sender.kept)
        return response


def _format_for(query: Query, parameter: str | None, accept: str) -> Format:
    if query.jena:
        return fuseki.negotiate(query.form, parameter, accept)
    return negotiate(query.form, parameter, accept, query.constructs_quads)


async def _starting_within(seconds: float, chunks: Chunks) -> Chunks:
    async with aclosing(chunks):
        try:
            async with asyncio.timeout(seconds):
                first = await anext(chunks, b"")
        except TimeoutError:
            message = f"the query timed out: it had no first row after {seconds:g} seconds"
            raise QueryTimeout(message) from None
        yield first
        async for chunk in chunks:
            yield chunk


def _repeated(request: web.Request, kept: CachedAnswer) -> web.Response:
    current_trace.get().requests = Counter()
    if _client_has(request, kept.headers["ETag"]):
        return _not_modified(kept.headers["ETag"])
    return web.Response(body=kept.body, headers=kept.headers)


def _cache_directives(request: web.Request) -> str:
    headers = request.headers
    return ",".join(headers.getall("Cache-Control", ()) or headers.getall("Pragma", ())).lower()


def _client_has(request: web.Request, tag: str) -> bool:
    if "If-None-Match" not in request.headers:
        return False
    return any(tag.removeprefix("W/") in each for each in request.headers.getall("If-None-Match"))


def _validators(tag: str) -> Mapping[str, str]:
    """`no-cache` lets clients and proxies keep the answer, if they ask before each use."""
    return {"ETag": tag, "Cache-Control": "no-cache", "Vary": VARY}


def _not_modified(tag: str) -> web.Response:
    return web.Response(status=304, headers=_validators(tag))


def _size_of(operation: Operation, accept: str) -> int:
    """The text counts twice, for the predicates that are kept from it."""
    graphs = operation.dataset.default + operation.dataset.named if operation.dataset else ()
    texts = (operation.text, operation.text, operation.format, accept, *graphs)
    return sum(map(sys.getsizeof, texts))
