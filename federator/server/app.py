"""The routes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler

from federator.engine.engine import Engine
from federator.errors import FederationError
from federator.execution.results.formats import GraphFormat, serialise
from federator.server.access import allow_origins, has_token, require_token, token_from
from federator.server.description import service_description
from federator.server.graph_store import GraphStore
from federator.server.monitoring.monitor import Monitor
from federator.server.monitoring.trace import current_trace
from federator.server.negotiation import negotiate
from federator.server.options import QUERY_TOKEN_VARIABLE, ServerOptions
from federator.server.page.answers import PAGE_MEDIA_TYPE, page_answer, vocabulary
from federator.server.page.files import add_page
from federator.server.protocol import Operation, read_operation
from federator.server.responses import Sender, failure, status_of
from federator.server.updates import Updates, reporting

log = logging.getLogger("federator")


def new_app(engine: Engine, options: ServerOptions) -> web.Application:
    """The application that serves an open engine."""
    updates = Updates(engine, options)
    endpoint = QueryService(engine, options, updates)
    # Percent-encoding makes a form up to three times as long as its query.
    app = web.Application(client_max_size=3 * options.engine.max_query_size)
    monitor = Monitor(app, engine, options)
    app.router.add_route("*", "/sparql", monitor.watched(endpoint.sparql))
    app.router.add_route("*", "/update", monitor.watched(reporting(updates.route)))
    graph_store = monitor.watched(reporting(GraphStore(engine, options, updates).route))
    app.router.add_route("*", "/data", graph_store)
    app.router.add_route("*", "/data/{name:.*}", graph_store)
    app.router.add_get("/health", endpoint.health)
    app.router.add_get("/metrics", endpoint.guarded(monitor.metrics))
    app.router.add_get("/page/vocabulary", endpoint.guarded(lambda: vocabulary(engine)))
    add_page(app)
    if options.cors_origins:
        allow_origins(app, options.cors_origins)
    return app


class QueryService:
    """Answers queries and health checks."""

    def __init__(self, engine: Engine, options: ServerOptions, updates: Updates) -> None:
        self._engine, self._options, self._updates = engine, options, updates
        self._query_token = token_from(QUERY_TOKEN_VARIABLE)
        self.running = 0

    async def sparql(self, request: web.Request) -> web.StreamResponse:
        """Handle a request of the SPARQL Protocol."""
        if request.method == "OPTIONS":
            return web.Response(status=204, headers={"Allow": "GET, HEAD, POST, OPTIONS"})
        if request.method not in ("GET", "POST", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ("GET", "HEAD", "POST", "OPTIONS"))
        if self._query_token:
            require_token(request, self._query_token, self._updates.token)
        if self.running >= self._options.max_queries:
            busy = f"{self.running} queries are running, which is the limit: try again shortly"
            return failure(503, busy, {"Retry-After": "1"})
        sender = Sender(request)
        self.running += 1
        try:
            operation = await read_operation(request)
            if operation is None:
                return self._description(request)
            if operation.kind == "update":
                return await self._updates.perform(request, operation)
            return await self._query(request, operation, sender)
        except web.HTTPException:
            raise
        except asyncio.CancelledError:
            sender.break_off()
            raise
        except Exception as error:
            current_trace.get().error = error
            expected = isinstance(error, FederationError)
            if not expected and not isinstance(error, ConnectionError):
                log.exception("a query failed unexpectedly")
            if (stream := sender.break_off()) is not None:
                return stream
            return failure(
                status_of(error), str(error) if expected else "internal error: see the log"
            )
        finally:
            self.running -= 1

    async def _query(
        self, request: web.Request, operation: Operation, sender: Sender
    ) -> web.StreamResponse:
        trace, accept = current_trace.get(), request.headers.get("Accept", "")
        trace.query, for_page = operation.text, accept == PAGE_MEDIA_TYPE
        async with self._engine.query(
            operation.text, dataset=operation.dataset, timeout=operation.timeout, analyze=for_page
        ) as answer:
            trace.requests = answer.context.requests
            if for_page:
                return await page_answer(answer)
            chosen = negotiate(answer.form, operation.format, accept)
            return await sender.send(serialise(answer, chosen), chosen.media_type)

    def _description(self, request: web.Request) -> web.Response:
        if request.headers.get("Accept", "").startswith("text/html,application/xhtml"):  # a browser
            raise web.HTTPSeeOther("./", headers={"Vary": "Accept"})
        chosen = negotiate("DESCRIBE", None, request.headers.get("Accept", ""))
        assert isinstance(chosen, GraphFormat)
        body = service_description(
            f"{request.scheme}://{request.host}{request.path}",
            chosen,
            union_default_graph=self._options.engine.union_default_graph,
            updates=self._options.allow_updates,
        )
        return web.Response(body=body, content_type=chosen.media_type, headers={"Vary": "Accept"})

    def guarded(self, respond: Callable[[], Awaitable[web.Response]]) -> Handler:
        """A handler that needs the query token, if there is one."""

        async def handler(request: web.Request) -> web.Response:
            if self._query_token:
                require_token(request, self._query_token)
            try:
                return await respond()
            except FederationError as error:
                return failure(status_of(error), str(error))

        return handler

    async def health(self, request: web.Request) -> web.Response:
        """Without the token, only the status: load balancers need no more."""
        report = await self._health()
        if self._query_token and not has_token(request, self._query_token):
            status = "ok" if report.status == 200 else "down"
            return web.json_response({"status": status}, status=report.status)
        return report

    async def _health(self) -> web.Response:
        """200 if each site has a copy that answers and has its graphs."""
        try:
            faults = await self._engine.health()
        except FederationError as error:
            return web.json_response({"status": "down", "cause": str(error)}, status=503)
        sites = {
            name: {
                "status": "down" if all(copies) else "degraded" if any(copies) else "ok",
                "faults": [fault for fault in copies if fault],
                "connections_in_use": self._engine.traffic[name].in_use,
            }
            for name, copies in faults.items()
        }
        down = any(all(copies) for copies in faults.values())
        report = {
            "status": "down" if down else "ok",
            "generation": (await self._engine.current()).dictionary.generation,
            "queries_running": self.running,
            "sites": sites,
        }
        return web.json_response(report, status=503 if down else 200)
