"""Who may call the endpoint: bearer tokens, and browsers from other origins."""

import hmac
import os

from aiohttp import web


def token_from(variable: str) -> str | None:
    """The token in an environment variable, or None if that is unset or blank."""
    return os.environ.get(variable, "").strip() or None


def require_token(request: web.Request, *tokens: str | None) -> None:
    """Answer 401 unless the request bears one of the tokens."""
    if not has_token(request, *tokens):
        raise web.HTTPUnauthorized(
            text="this needs the header `Authorization: Bearer TOKEN`\n",
            headers={"WWW-Authenticate": "Bearer"},
        )


def has_token(request: web.Request, *tokens: str | None) -> bool:
    """Whether the request bears one of the tokens. Those that are None never match."""
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    offered = given.strip().encode(errors="surrogateescape") if scheme.lower() == "bearer" else b""
    return any(token and hmac.compare_digest(offered, token.encode()) for token in tokens)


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
                response.headers["Access-Control-Allow-Methods"] = "GET, HEAD, POST, PUT, DELETE"
                response.headers["Access-Control-Allow-Headers"] = (
                    "Accept, Authorization, Cache-Control, Content-Type, If-None-Match"
                )
                response.headers["Access-Control-Max-Age"] = "3600"

    app.on_response_prepare.append(add_headers)
