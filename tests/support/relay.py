"""A loopback server that sees each request first: a faulty gateway, a proxy or a stand-in."""

import http.client
import json
import threading
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

JSON = "application/sparql-results+json"


@dataclass
class Request:
    method: str
    target: str
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def parameters(self):
        """Those of the URL and of a form, and a query or an update that is the whole body."""
        found = dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))
        content_type = self.headers.get_content_type()
        if content_type == "application/x-www-form-urlencoded":
            found |= parse_qsl(self.body.decode())
        elif content_type.startswith("application/sparql-"):
            found[content_type.removeprefix("application/sparql-")] = self.body.decode()
        return found

    def sent_to(self, url):
        """The status, headers and body with which the server of this URL answers it."""
        kept = {
            name: self.headers[name] for name in ("Accept", "Content-Type") if self.headers[name]
        }
        target = urlsplit(self.target)._replace(scheme="", netloc="").geturl()
        with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as server:
            server.request(self.method, target, self.body, kept)
            response = server.getresponse()
            headers = {"Content-Type": response.getheader("Content-Type", "text/plain")}
            return response.status, headers, response.read()


@contextmanager
def relay(answer):
    """`answer(request)` gives status, headers and body. Yields the root URL."""

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, body = answer(Request(self.command, self.path, self.headers, body))
            with suppress(OSError):
                self.send_response_only(status)
                for name, value in {**headers, "Content-Length": len(body)}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_DELETE = respond

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def cut_rows(response, cap, reverse=False):
    """The response with only its first rows, as from a store that caps them in silence."""
    status, headers, body = response
    step = -1 if reverse else 1
    if "json" in headers["Content-Type"] and "results" in (answer := json.loads(body)):
        answer["results"]["bindings"] = answer["results"]["bindings"][::step][:cap]
        body = json.dumps(answer).encode()
    elif "tab-separated" in headers["Content-Type"]:
        head, *rows = body.splitlines(keepends=True)
        body = b"".join([head, *rows[::step][:cap]])
    return status, headers, body
