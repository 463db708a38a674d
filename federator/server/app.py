"""The routes."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler

from federator.engine.engine import Engine
from federator.errors import FederationError
from federator.execution.results.formats import GraphFormat
from federator.server.access import Access, allow_hosts, allow_origins
from federator.server.bodies import QUERY_BODIES, UPLOADS, Bodies
from federator.server.description import service_description
from federator.server.fuseki.routes import FusekiRoutes
from federator.server.graph_store import GraphStore
from federator.server.health import health_report
from federator.server.monitoring.monitor import Monitor
from federator.server.negotiation import negotiate
from federator.server.options import ServerOptions
from federator.server.page.answers import vocabulary
from federator.server.page.files import add_page
from federator.server.protocol import read_operation
from federator.server.queries import Queries
from federator.server.responses import Sender, failure, reporting, status_of
from federator.server.spool import SPOOLS, Spools
from federator.server.updates import Updates

_LEAST_FOR_BODIES = 32 << 20


def new_app(engine: Engine, options: ServerOptions) -> web.Application:
    """The application that serves an open engine."""
    access = Access(options)
    queries, updates = Queries(engine, options), Updates(engine, options, access)
    endpoint = QueryService(engine, options, access, queries, updates)
    # Percent-encoding makes a form up to three times as long as its query.
    app = web.Application(client_max_size=(longest := 3 * options.engine.max_query_size))
    app[QUERY_BODIES] = Bodies(max(2 * longest, _LEAST_FOR_BODIES))
    app[UPLOADS] = Bodies(max(options.engine.max_memory // 4, _LEAST_FOR_BODIES))
    app[SPOOLS] = Spools(engine.spill)
    if options.allowed_hosts:
        allow_hosts(app, options.allowed_hosts)
    monitor = Monitor(app, engine, queries.cache, options)
    app.router.add_route("*", "/sparql", monitor.watched(reporting(endpoint.sparql)))
    app.router.add_route("*", "/update", monitor.watched(reporting(updates.route)))
    graph_store = monitor.watched(reporting(GraphStore(engine, options, access, updates).route))
    app.router.add_route("*", "/data", graph_store)
    app.router.add_route("*", "/data/{name:.*}", graph_store)
    fuseki = FusekiRoutes(engine, options, access, queries, updates)
    fuseki.add_to(app, lambda respond: monitor.watched(reporting(respond)))
    app.router.add_get("/health", endpoint.health)
    app.router.add_get("/metrics", endpoint.guarded(monitor.metrics))
    names = endpoint.guarded(lambda: vocabulary(engine, options.allow_updates))
    app.router.add_get("/page/vocabulary", names)
    add_page(app)
    if options.cors_origins:
        allow_origins(app, options.cors_origins)
    return app


class QueryService:
    """The handlers of /sparql and /health."""

    def __init__(
        self,
        engine: Engine,
        options: ServerOptions,
        access: Access,
        queries: Queries,
        updates: Updates,
    ) -> None:
        self._engine, self._options = engine, options
        self._queries, self._updates = queries, updates
        self._access = access

    async def sparql(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        """Handle a request of the SPARQL Protocol."""
        if request.method == "OPTIONS":
            return web.Response(status=204, headers={"Allow": "GET, HEAD, POST, OPTIONS"})
        if request.method not in ("GET", "POST", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ("GET", "HEAD", "POST", "OPTIONS"))
        self._access.admit_reader(request)
        operation = await read_operation(request)
        if operation is None:
            return self._description(request)
        if operation.kind == "update":
            return await self._updates.perform(request, operation)
        return await self._queries.answer(request, operation, sender)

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
            self._access.admit_observer(request)
            try:
                return await respond()
            except FederationError as error:
                return failure(status_of(error), str(error))

        return handler

    async def health(self, request: web.Request) -> web.Response:
        """The health report. Without the token, only its status: load balancers need no more."""
        report = await health_report(self._engine, self._queries.running)
        if not self._access.is_observer(request):
            status = "ok" if report.status == 200 else "down"
            return web.json_response({"status": status}, status=report.status)
        return report
