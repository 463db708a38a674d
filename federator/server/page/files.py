"""Serves the page's files."""

import zlib
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

_HERE = Path(__file__).parent
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def add_page(app: web.Application) -> None:
    """Add routes for the page's files. They say nothing of the federation, so need no token."""
    for path in (*_HERE.glob("static/*"), *_HERE.glob("vendor/*")):
        if path.suffix in _TYPES:
            route = "/" if path.name == "index.html" else f"/page/{path.name}"
            app.router.add_get(route, _serving(path))


def _serving(path: Path) -> Handler:
    body = path.read_bytes()
    headers = {**_HEADERS, "ETag": f'"{zlib.crc32(body):x}"'}

    async def serve(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(
            body=body, headers=headers, content_type=_TYPES[path.suffix], charset="utf-8"
        )

    return serve
