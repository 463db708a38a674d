"""SPARQL Update over HTTP, and who may write."""

from aiohttp import web

from federator.catalog.opening import open_catalog
from federator.engine.engine import Engine
from federator.engine.writing import update
from federator.errors import InputError
from federator.server.access import Access, token_from
from federator.server.options import UPDATE_TOKEN_VARIABLE, ServerOptions
from federator.server.protocol import Operation, read_operation
from federator.server.responses import Sender
from federator.terms import is_valid_iri, repair_iri
from federator.updates.safety import refuse_adopted, refuse_shared_folder


def check_can_update(options: ServerOptions) -> None:
    """Raise an error if --allow-updates cannot work here. No site is started."""
    if not token_from(UPDATE_TOKEN_VARIABLE):
        raise InputError(f"--allow-updates needs a bearer token in {UPDATE_TOKEN_VARIABLE}")
    folder = open_catalog(options.dir)
    refuse_adopted(folder.read())
    if not folder.is_shared:
        refuse_shared_folder(folder)


class Updates:
    """Takes updates from clients that bear the update token."""

    def __init__(self, engine: Engine, options: ServerOptions, access: Access) -> None:
        self._engine, self._most, self._access = engine, options.max_queries, access

    def admit(self, request: web.Request) -> None:
        """Refuse a write if updates are off, the token is wrong or too many are waiting."""
        self._access.admit_writer(request)
        if len(self._engine.writes) >= self._most:
            raise web.HTTPServiceUnavailable(
                text=f"{self._most} updates are waiting, which is the limit: try again shortly\n",
                headers={"Retry-After": "1"},
            )

    async def perform(self, request: web.Request, operation: Operation) -> web.Response:
        """Carry out an update that has been read from the request."""
        self.admit(request)
        await update(
            self._engine,
            operation.text,
            base=own_iri(request),
            dataset=operation.dataset,
            timeout=operation.timeout,
        )
        return web.Response(status=204)

    async def route(self, request: web.Request, _: Sender) -> web.Response:
        """Handle a request to the update route, which takes no queries."""
        if request.method == "OPTIONS":
            return web.Response(status=204, headers={"Allow": "POST, OPTIONS"})
        if request.method != "POST":
            raise web.HTTPMethodNotAllowed(request.method, ("POST", "OPTIONS"))
        self.admit(request)
        operation = await read_operation(request)
        if operation is None or operation.kind != "update":
            raise InputError("/update takes updates: send queries to /sparql")
        return await self.perform(request, operation)


def own_iri(request: web.Request) -> str:
    """The address that the client used, without its parameters."""
    iri = repair_iri(f"{request.scheme}://{request.host}{request.rel_url.raw_path}")
    if not is_valid_iri(iri):
        raise InputError("the request's Host header and path do not make an IRI")
    return iri
