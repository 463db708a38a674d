"""A TLS reverse proxy that wants one Authorization header, as is put in front of a store."""

import http.client
import ssl
import subprocess
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


def self_signed(folder):
    """The paths of a certificate for 127.0.0.1, and of its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    command += " -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    return certificate, key


@contextmanager
def gateway(store_url, authorization, certificate, key, refuses=lambda body: False):
    """Gives its own root URL. A refusal quotes the header it got, as careless servers do."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if (given := self.headers.get("Authorization")) != authorization or refuses(body):
                return self.reply(401, "text/plain", f"bad credentials: {given}".encode())
            headers = {k: self.headers[k] for k in ("Content-Type", "Accept") if k in self.headers}
            with closing(http.client.HTTPConnection(urlsplit(store_url).netloc)) as store:
                store.request(self.command, self.path, body, headers)
                answer = store.getresponse()
                return self.reply(answer.status, answer.getheader("Content-Type"), answer.read())

        def reply(self, status, content_type, body):
            self.send_response(status)
            self.send_header("Content-Type", content_type or "text/plain")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

        do_GET = do_POST = do_PUT = do_DELETE = forward

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
