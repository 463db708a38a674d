"""One dataset's routes, and which kind of request each takes."""

import math
import re
import time
from collections.abc import Awaitable, Callable, Collection

from aiohttp import web
from aiohttp.typedefs import Handler

from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import InputError
from federator.server import protocol
from federator.server.access import Access
from federator.server.fuseki.graph_store import FusekiGraphStore
from federator.server.monitoring.logs import timestamp
from federator.server.negotiation import weights
from federator.server.options import ServerOptions
from federator.server.queries import Queries
from federator.server.responses import Sender, failure
from federator.server.updates import Updates
from federator.updates.changes.operations import NoSuchGraph

_Respond = Callable[[web.Request, Sender], Awaitable[web.StreamResponse]]

_BASE = "http://server/unset-base/"  # for relative IRIs in an update
_NAME = re.compile(r"[\w~-][\w.~-]*(/[\w~-][\w.~-]*)*")
_OWN_ROUTES = ("sparql", "update", "data", "health", "metrics", "page")
_SUCCEEDED = "Update succeeded"


def check_dataset_name(name: str) -> None:
    """Raise InputError unless routes can be made from this name."""
    if not _NAME.fullmatch(name):
        raise InputError(f"--dataset: {name!r} is not a name such as ds or my-data")
    if (first := name.partition("/")[0]) in _OWN_ROUTES:
        raise InputError(f"--dataset: /{first} is one of the federator's own routes")


class FusekiRoutes:
    """The handlers of /NAME and the routes below it."""

    def __init__(
        self,
        engine: Engine,
        options: ServerOptions,
        access: Access,
        queries: Queries,
        updates: Updates,
    ) -> None:
        self._engine, self._name = engine, options.dataset
        self._access, self._queries, self._updates = access, queries, updates
        self._graphs = FusekiGraphStore(engine, options, access, updates)

    def add_to(self, app: web.Application, wrap: Callable[[_Respond], Handler]) -> None:
        """Add the routes, each handler wrapped by `wrap`."""
        routes: dict[str, tuple[_Respond, str]] = {
            "": (self._dataset, "GET HEAD POST PUT PATCH DELETE"),
            "/": (self._dataset, "GET HEAD POST PUT PATCH DELETE"),
            "/sparql": (self._query, "GET POST"),
            "/query": (self._query, "GET POST"),
            "/update": (self._update, "POST PATCH"),
            "/data": (self._graphs.route, "GET HEAD POST PUT DELETE"),
            "/get": (self._graphs.route, "GET HEAD"),
        }
        for path, (respond, methods) in routes.items():
            app.router.add_route("*", f"/{self._name}{path}", wrap(_only(methods.split(), respond)))
        app.router.add_get("/$/ping", _ping)
        app.router.add_post("/$/ping", _ping)

    async def _dataset(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        """The parameters and the body's type tell a query from an update or a graph."""
        in_url, media_type = request.query, request.content_type
        is_form = request.method == "POST" and media_type == protocol.FORM
        if "query" in in_url or (request.method == "POST" and media_type == protocol.QUERY):
            _require_method(request, ("GET", "POST"))
            return await self._query(request, sender)
        if "update" in in_url or (request.method != "GET" and media_type == protocol.UPDATE):
            _require_method(request, ("POST", "PATCH"))
            return await self._update(request, sender)
        if not is_form or in_url.keys() & {"graph", "default"}:
            return await self._graphs.route(request, sender)
        self._access.admit_reader(request)
        given = await protocol.read_parameters(request, ())
        if "update" not in given:
            return await self._answer(request, given, sender)
        return await self._perform(request, given)

    async def _query(self, request: web.Request, sender: Sender) -> web.StreamResponse:
        self._access.admit_reader(request)
        if request.method == "GET" and not request.query:
            return failure(404, "there is no service description here: send a `query`")
        given = await protocol.read_parameters(request, [protocol.QUERY], protocol.FORM)
        return await self._answer(request, given, sender)

    async def _answer(
        self, request: web.Request, given: protocol.Parameters, sender: Sender
    ) -> web.StreamResponse:
        operation = _operation(given, "query")
        return await self._queries.answer(request, operation, sender)

    async def _update(self, request: web.Request, _: Sender) -> web.Response:
        self._updates.admit(request)
        given = await protocol.read_parameters(request, [protocol.UPDATE], protocol.UPDATE)
        return await self._perform(request, given)

    async def _perform(self, request: web.Request, given: protocol.Parameters) -> web.Response:
        self._updates.admit(request)
        operation = _operation(given, "update")
        try:
            await update(
                self._engine,
                operation.text,
                base=_BASE,
                dataset=operation.dataset,
                timeout=operation.timeout,
                jena=True,
            )
        except NoSuchGraph as error:
            return failure(500, str(error))
        if request.content_type != protocol.FORM:
            return web.Response(status=204)
        accepted = weights(request.headers.get("Accept", ""))
        if "application/json" in accepted:
            return web.json_response({"statusCode": 200, "message": _SUCCEEDED})
        if accepted.keys() & {"text/html", "*/*"}:
            page = f"<html><body><h1>Success</h1><p>{_SUCCEEDED}</p></body></html>\n"
            return web.Response(text=page, content_type="text/html")
        return web.Response(text=_SUCCEEDED + "\n")


def _only(methods: Collection[str], respond: _Respond) -> _Respond:
    async def checked(request: web.Request, sender: Sender) -> web.StreamResponse:
        if request.method == "OPTIONS":
            return web.Response(headers={"Allow": ",".join((*methods, "OPTIONS"))})
        _require_method(request, methods)
        return await respond(request, sender)

    return checked


def _require_method(request: web.Request, methods: Collection[str]) -> None:
    if request.method not in methods:
        raise web.HTTPMethodNotAllowed(request.method, (*methods, "OPTIONS"))


def _operation(given: protocol.Parameters, kind: protocol.Kind) -> protocol.Operation:
    if kind not in given:
        raise InputError(f"this needs the parameter `{kind}`")
    first, whole = _timeouts(given.get("timeout", [""])[0])
    operation = protocol.operation_in(given, ("output", "format", "results"))
    return operation._replace(timeout=whole, first_timeout=first, jena=True)


def _timeouts(text: str) -> tuple[float | None, float | None]:
    """From `B` or `A,B`: the seconds to the first row, and to the end. Fuseki ignores the rest."""
    try:
        limits = [each if 0 < each < math.inf else None for each in map(float, text.split(","))]
    except ValueError:
        return None, None
    return (limits[0], limits[1]) if len(limits) > 1 else (None, limits[0])


async def _ping(_: web.Request) -> web.Response:
    return web.Response(text=timestamp(time.time()) + "\n", headers={"Cache-Control": "no-store"})
