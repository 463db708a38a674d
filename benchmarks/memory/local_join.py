"""The federator's own work in a join of two sites' rows, one to one, written out as TSV.

The sites' answers are recorded from Oxigraph and replayed, so that their time does not count.
"""

import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.error import HTTPError

from benchmarks.memory.measuring import download, peak_megabytes
from benchmarks.queries.processes import Server, free_port
from benchmarks.queries.steps import step
from federator.sites.local import oxigraph

_SIZES = {10: 1000, 1_000_000: 3}  # rows, and timed runs
_BESIDE_SECONDS = 8
_IRI = "http://example.org/shop/"


def compare(work: Path, before: Path | None) -> None:
    versions = {"now": Path(sys.executable).parent} | ({"before": before} if before else {})
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def started(command: list[str], port: int, path: str) -> Server:
            stack.callback((server := Server(command, port, path, work / f"{port}.log")).stop)
            server.wait_until_ready()
            return server

        sites = ""
        for side in ("left", "right"):
            store, port = step(work / side, _build) / "store", free_port()
            url = _replaying(started(oxigraph.serve_command(store, port), port, "").url, stack)
            sites += f'[[site]]\nname = "{side}"\nkind = "oxigraph"\nurl = "{url}"\n'
        (scratch / "sites.toml").write_text(sites)
        servers = {}
        for name, commands in versions.items():
            folder, port = f"--dir={scratch / name}", free_port()
            adopt = [commands / "sparql-loader", "adopt", folder, f"--sites={scratch}/sites.toml"]
            subprocess.run(adopt, check=True, stdout=subprocess.DEVNULL)
            serve = [str(commands / "sparql-federator"), "serve", folder, f"--port={port}"]
            servers[name] = started([*serve, "--recheck=0"], port, "/sparql")
        for size, runs in _SIZES.items():
            _race(servers, size, runs)
        _beside(servers)


def _query(size: int) -> str:
    return f"SELECT * {{ ?order <{_IRI}left{size}> ?user . ?user <{_IRI}right{size}> ?name }}"


def _beside(servers: dict[str, Server]) -> None:
    """The smallest join, while the largest runs again and again."""
    for name, server in servers.items():
        times, end = [], time.monotonic() + _BESIDE_SECONDS
        with ThreadPoolExecutor() as threads:
            while time.monotonic() < end:
                large = threads.submit(download, server.url, _query(max(_SIZES)))
                while not large.done():
                    times.append(download(server.url, _query(min(_SIZES))).seconds * 1000)
                    time.sleep(0.005)
        print(
            f"{len(times):,} small joins beside the large, {name}: median "
            f"{statistics.median(times):.1f} ms, p99 {statistics.quantiles(times, n=100)[98]:.1f}",
            flush=True,
        )


def _race(servers: dict[str, Server], size: int, runs: int) -> None:
    times: dict[str, list[float]] = {name: [] for name in servers}
    for _ in range(runs + 1):
        for name, server in servers.items():
            seconds, rows, failure = download(server.url, _query(size))
            if failure or rows != size:
                sys.exit(f"{name}: {rows:,} rows of {size:,}; {failure}")
            times[name].append(seconds * 1000)
    for name, server in servers.items():
        print(
            f"join of {size:,} rows, {name}: {statistics.median(times[name][1:]):,.2f} ms, "
            f"at most {peak_megabytes(server.pid):.0f} MB",
            flush=True,
        )


def _build(folder: Path) -> None:
    data = folder / "data.nt"
    with data.open("w") as file:
        for size in _SIZES:
            predicate = f"<{_IRI}{folder.name}{size}>"
            for n in range(size):
                if folder.name == "left":
                    file.write(f"<{_IRI}order{n}> {predicate} <{_IRI}user{n * 7919 % size}> .\n")
                else:
                    file.write(f'<{_IRI}user{n}> {predicate} "The name of user {n}" .\n')
    load = [oxigraph.executable(), "load", "--location", folder / "store", "--file", data]
    subprocess.run(load, check=True, capture_output=True)
    data.unlink()


def _replaying(url: str, stack: ExitStack) -> str:
    """The URL of a proxy that asks the store each request once."""
    recorded: dict[tuple[str, str, bytes], tuple[int, str, bytes]] = {}

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if (key := (self.path, self.headers.get("Accept", ""), body)) not in recorded:
                headers = {
                    h: self.headers[h] for h in ("Accept", "Content-Type") if self.headers[h]
                }
                request = urllib.request.Request(url + self.path, body or None, headers)
                try:
                    response = urllib.request.urlopen(request)
                except HTTPError as error:
                    response = error
                with response:
                    recorded[key] = (
                        response.status,
                        response.headers["Content-Type"],
                        response.read(),
                    )
            status, content_type, answer = recorded[key]
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST

        def log_message(self, *_: object) -> None:
            pass

    proxy = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    stack.callback(proxy.shutdown)
    return f"http://127.0.0.1:{proxy.server_port}"
