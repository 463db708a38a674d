"""Who may call the endpoint: by token, by the host that they name, and by a page's origin."""

import base64
import hmac
import os
import re
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler

from federator.errors import InputError
from federator.server.options import QUERY_TOKEN_VARIABLE, UPDATE_TOKEN_VARIABLE, ServerOptions
from federator.server.page.answers import PAGE_MEDIA_TYPE

_BASIC = 'Basic realm="sparql-federator", charset="UTF-8"'
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w-]+(?:\.[\w-]+)*)\.?(:\d+)?", re.ASCII)


def token_from(variable: str) -> str | None:
    """The token in an environment variable, or None if that is unset or blank."""
    return os.environ.get(variable, "").strip() or None


class Access:
    """Checks tokens, which come as bearer tokens or as the password of Basic authentication."""

    def __init__(self, options: ServerOptions) -> None:
        self._query_token = token_from(QUERY_TOKEN_VARIABLE)
        self._update_token = token_from(UPDATE_TOKEN_VARIABLE) if options.allow_updates else None
        self._origins = {origin.rstrip("/") for origin in options.cors_origins}
        self._fuseki_routes = f"/{options.dataset}/"

    def admit_reader(self, request: web.Request) -> None:
        """Answer 401 if queries need a token, and the request has neither token."""
        if self._query_token and not _has_token(request, self._query_token, self._update_token):
            raise self._challenge(request)

    def is_observer(self, request: web.Request) -> bool:
        """Whether the request may see metrics and the sites' state: by the query token alone."""
        return not self._query_token or _has_token(request, self._query_token)

    def admit_observer(self, request: web.Request) -> None:
        """Answer 401 unless `is_observer`."""
        if not self.is_observer(request):
            raise self._challenge(request)

    def admit_writer(self, request: web.Request) -> None:
        """Answer 403 if updates are off, and 401 unless the request has the update token."""
        if not self._update_token:
            raise web.HTTPForbidden(
                text="updates are off: start the federator with --allow-updates\n"
            )
        if not _has_token(request, self._update_token):
            raise self._challenge(request)
        # A browser adds a password that it remembers to any page's form, but never a bearer token.
        origin = request.headers.get("Origin")
        if origin and request.headers["Authorization"].lower().startswith("basic"):
            if origin.partition("://")[2] != request.host and not self._origins & {origin, "*"}:
                raise web.HTTPForbidden(text="a write from another origin needs --cors\n")

    def _challenge(self, request: web.Request) -> web.HTTPUnauthorized:
        """Offered both schemes, Jena's client will not use its password, so /ds has Basic alone."""
        schemes = ["Bearer", _BASIC]
        if (request.path + "/").startswith(self._fuseki_routes):
            schemes.remove("Bearer")
        elif request.path.startswith("/page/") or request.headers.get("Accept") == PAGE_MEDIA_TYPE:
            schemes.remove(_BASIC)  # the page asks for the token itself
        return web.HTTPUnauthorized(
            text="this needs the header `Authorization: Bearer TOKEN`, or TOKEN as a password\n",
            headers=[("WWW-Authenticate", scheme) for scheme in schemes],
        )


def _has_token(request: web.Request, *tokens: str | None) -> bool:
    offers = _offered(request.headers.get("Authorization", ""))
    return any(t and hmac.compare_digest(offer, t.encode()) for t in tokens for offer in offers)


def _offered(header: str) -> list[bytes]:
    scheme, _, given = header.partition(" ")
    content = given.strip().encode(errors="surrogateescape")
    if scheme.lower() != "basic":
        return [content] if scheme.lower() == "bearer" else []
    try:
        password = base64.b64decode(content).partition(b":")[2]
    except ValueError:
        return []
    return [password, password.decode("latin-1").encode()]  # clients use either encoding


def host_names(given: Iterable[str]) -> set[str]:
    """The values of --allow-host as a Host header spells them, or InputError."""
    names = set()
    for text in given:
        name = f"[{text}]" if text.count(":") > 1 and "[" not in text else text
        if not (host := _HOST.fullmatch(name.lower())):
            raise InputError(
                f"--allow-host: {text!r} is not a host such as localhost, data.example.org or "
                "10.0.0.7:3030"
            )
        names.add(host[1] + (host[2] or ""))
    return names


def allow_hosts(app: web.Application, hosts: Iterable[str]) -> None:
    """Answer 421 on every route unless the Host header names one of these, on any port or its own.

    A page that points its own name at this server's address still sends that name.
    """
    allowed = host_names(hosts)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = _HOST.fullmatch(request.headers.get("Host", "").lower())
        if not host or allowed.isdisjoint((host[1], host[1] + (host[2] or ""))):
            raise web.HTTPMisdirectedRequest(
                text="this server does not answer to that host name: see --allow-host\n"
            )
        return await handler(request)

    app.middlewares.append(check)


def allow_origins(app: web.Application, origins: tuple[str, ...]) -> None:
    """Add CORS headers to responses for these origins, or for any if one is `*`."""
    allowed = {origin.rstrip("/") for origin in origins}

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.add("Vary", "Origin")
        origin = request.headers.get("Origin")
        if origin and ("*" in allowed or origin in allowed):
            response.headers["Access-Control-Allow-Origin"] = "*" if "*" in allowed else origin
            response.headers["Access-Control-Expose-Headers"] = "X-Query-Id, ETag"
            if request.method == "OPTIONS":
                response.headers["Access-Control-Allow-Methods"] = (
                    "GET, HEAD, POST, PUT, PATCH, DELETE"
                )
                response.headers["Access-Control-Allow-Headers"] = (
                    "Accept, Authorization, Cache-Control, Content-Type, If-None-Match"
                )
                response.headers["Access-Control-Max-Age"] = "3600"

    app.on_response_prepare.append(add_headers)
