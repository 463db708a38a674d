"""Inserts through the federator, beside the same inserts on one store; and writes under faults.

    python benchmarks/writing.py DATASET... [--store oxigraph] [--inserts 60] [--work DIR]
    python benchmarks/writing.py --faults

Each DATASET is a folder with N-Triples in `data.nt*` and a `workload.jsonl`. An insert holds the
triples of existing subjects under new names, so it links to existing data and completes matches.
For 100 triples and for one, the two take turns, and medians are compared. Then 16 clients insert
single triples at once. The stores in `--work` are kept, and used again by the next run.

`--faults` times writes and queries on Oxigraph sites while a replica is frozen, and while a client
does not read its answer. The exit status is 1 if a figure misses its target.
"""

import argparse
import asyncio
import json
import os
import secrets
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from pathlib import Path
from urllib.parse import quote, urlsplit

import aiohttp
import requests

import loader
from federator.catalog.folder import Folder
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.readers.streams import open_binary
from federator.sites.dialects import dialect_of
from federator.sites.local import fuseki, oxigraph, running
from federator.sites.local.ports import free_port, is_listening
from federator.updates.log.follower import with_exact_counts
from loader.deploy.upload.bulk import build_store
from loader.deploy.upload.targets import local_site

MOST = {  # the targets
    "ratio_100": 3,
    "frozen_write_s": 10,
    "frozen_query_s": 5,
    "catch_up_s": 20,
    "stalled_query_s": 1,
}
CLIENTS = 16
WARM_UP = 20
TOKEN = "benchmark"
ONE_SUBJECT_IN = 50
HEADERS = {"Content-Type": "application/sparql-update", "Authorization": f"Bearer {TOKEN}"}


@contextmanager
def federator(folder: Path, *flags: str) -> Iterator[str]:
    """The URL of its /sparql."""
    command = [sys.executable, "-c", "from federator.cli import main; main()", "serve"]
    command += ["--dir", str(folder), "--port", "0", *flags]
    environment = os.environ | {"SPARQL_FEDERATOR_TOKEN": TOKEN}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert process.stdout
            if not (line := process.stdout.readline()):
                sys.exit("the federator did not start")
            yield line.split()[-1]
        finally:
            process.terminate()


def new_triples(data: Path) -> Iterator[str]:
    edges: dict[str, dict[str, None]] = defaultdict(dict)
    with data.open(encoding="utf-8") as lines:
        for line in lines:
            subject, rest = line.split(None, 1)
            if subject[0] == "<" and not zlib.crc32(subject.encode()) % ONE_SUBJECT_IN:
                edges[subject][rest] = None
    subjects = sorted(edges, key=lambda subject: zlib.crc32(subject.encode()))
    run = secrets.token_hex(3)
    return (
        f"{subject[:-1]}-{run}-{number}> {rest}"
        for number in count()
        for subject in subjects
        for rest in edges[subject]
    )


def insert_of(triples: Iterator[str], size: int) -> str:
    return f"INSERT DATA {{\n{''.join(islice(triples, size))}}}"


def seconds_for(
    work: Callable[..., requests.Response], *arguments: object, **more: object
) -> float:
    started = time.perf_counter()
    work(*arguments, timeout=600, **more).raise_for_status()
    return time.perf_counter() - started


def latencies(urls: tuple[str, str], updates: list[str]) -> tuple[float, float]:
    """The median milliseconds of each."""
    with requests.Session() as session:
        session.trust_env = False
        times = [
            [seconds_for(session.post, url, update.encode(), headers=HEADERS) for url in urls]
            for update in updates
        ]
    one, other = (1000 * statistics.median(each[WARM_UP:]) for each in zip(*times, strict=True))
    return one, other


async def rate(url: str, updates: list[str]) -> float:
    """Updates a second, from CLIENTS clients."""
    pending = iter(updates)

    async def client() -> None:
        for update in pending:
            async with session.post(url, data=update.encode(), headers=HEADERS) as response:
                response.raise_for_status()

    async with aiohttp.ClientSession() as session:
        started = time.perf_counter()
        await asyncio.gather(*[client() for _ in range(CLIENTS)])
        return len(updates) / (time.perf_counter() - started)


def stored(folder: Folder) -> int:
    sites = with_exact_counts(folder, folder.read()).sites.values()
    return sum(sum(site.graphs.values()) for site in sites)


def measure(dataset: Path, options: argparse.Namespace, work: Path) -> dict[str, float]:
    data, folder = work / "data.nt", Folder(work / "federation")
    single = local_site("single", options.store, 0)
    if not folder.was_published():
        work.mkdir(parents=True, exist_ok=True)
        with open_binary(next(dataset.glob("data.nt*"))) as source, data.open("wb") as target:
            shutil.copyfileobj(source, target)
        jena = fuseki.find() if options.store == "fuseki" else None
        build_store(single.name, work / str(single.local_store), [data], jena, threading.Event())
        loader.load(
            data,
            workload=dataset / "workload.jsonl",
            dir=folder.path,
            store=options.store,
            strategy=options.strategy,
        )
    if not options.inserts:
        return {}
    triples, before, figures = new_triples(data), stored(folder), {}
    with running(work, [single]) as sites, federator(folder.path, "--allow-updates") as url:
        urls = dialect_of(single).url(sites[single.name].endpoints[0], "update"), url
        for size in (100, 1):
            updates = [insert_of(triples, size) for _ in range(WARM_UP + options.inserts)]
            theirs, ours = latencies(urls, updates)
            figures |= {f"one_store_ms_{size}": theirs, f"federation_ms_{size}": ours}
            figures[f"ratio_{size}"] = ours / theirs
            if size == 100:
                figures["stored_per_100"] = (stored(folder) - before) / len(updates)
        updates = [insert_of(triples, 1) for _ in range(CLIENTS * options.inserts)]
        theirs, ours = (asyncio.run(rate(each, updates)) for each in urls)
    return figures | {"one_store_per_s": theirs, "federation_per_s": ours}


@contextmanager
def oxigraph_server() -> Iterator[tuple[subprocess.Popen[bytes], Endpoint]]:
    port = free_port()
    with subprocess.Popen(oxigraph.serve_command(None, port), stderr=subprocess.DEVNULL) as process:
        try:
            while not is_listening(port):
                time.sleep(0.05)
            yield process, Endpoint(url=f"http://127.0.0.1:{port}")
        finally:
            process.kill()


def faults(work: Path) -> dict[str, float]:
    """Every query reads the predicate that is written, which is the worst case."""
    data, numbers = work / "data.nt", count()
    data.write_text("".join(f'<urn:s{n}> <urn:p> "{n:0200}" .\n' for n in range(100_000)))
    with ExitStack() as stack:
        servers = [stack.enter_context(oxigraph_server()) for _ in range(2)]
        site = SiteConfig(name="s0", kind="oxigraph", endpoints=tuple(url for _, url in servers))
        loader.load(data, dir=work / "federation", sites=[site])
        flags = "--allow-updates", "--no-answer-cache"
        url = stack.enter_context(federator(work / "federation", *flags))
        session = stack.enter_context(requests.Session())
        session.trust_env = False

        def write_beside_queries() -> tuple[float, float]:
            update, waits = f"INSERT DATA {{ <urn:new> <urn:p> {next(numbers)} }}", []
            query = {"query": "SELECT * { <urn:s1> <urn:p> ?o }"}
            with ThreadPoolExecutor(1) as pool:
                write = pool.submit(seconds_for, session.post, url, update, headers=HEADERS)
                while not waits or not write.done():
                    waits.append(seconds_for(session.get, url, params=query))
            return write.result(), max(waits)

        write_beside_queries()
        address = urlsplit(url)
        with socket.create_connection((address.hostname, address.port or 80)) as stalled:
            target = f"{address.path}?query={quote('SELECT * { ?s <urn:p> ?o }')}"
            stalled.sendall(f"GET {target} HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
            stalled.recv(1)
            stalled_write, stalled_query = write_beside_queries()
        servers[1][0].send_signal(signal.SIGSTOP)
        frozen_write, frozen_query = map(max, *[write_beside_queries() for _ in range(5)])
        servers[1][0].send_signal(signal.SIGCONT)
        resumed, health = time.perf_counter(), url.replace("/sparql", "/health")
        while session.get(health, headers=HEADERS).json()["sites"]["s0"]["status"] != "ok":
            time.sleep(0.1)
        return {
            "stalled_write_s": stalled_write,
            "stalled_query_s": stalled_query,
            "frozen_write_s": frozen_write,
            "frozen_query_s": frozen_query,
            "catch_up_s": time.perf_counter() - resumed,
        }


def misses(figures: dict[str, float], store: str) -> bool:
    is_slower = figures.get("federation_per_s", 0) < figures.get("one_store_per_s", 0)
    is_over = any(figures.get(name, 0) > most for name, most in MOST.items())
    return is_over or (is_slower and store == "fuseki")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("datasets", type=Path, nargs="*", metavar="DATASET")
    parser.add_argument("--store", choices=("oxigraph", "fuseki"), default="oxigraph")
    parser.add_argument("--strategy", choices=("vertical", "horizontal"), default="vertical")
    parser.add_argument("--inserts", type=int, default=60, help="0 only loads the stores")
    parser.add_argument("--work", type=Path, help="where the stores are kept")
    parser.add_argument("--faults", action="store_true")
    options = parser.parse_args()
    if not (options.datasets or options.faults):
        parser.error("give a DATASET, or --faults")
    results = {}
    with tempfile.TemporaryDirectory() as temporary:
        for dataset in options.datasets:
            name = f"{dataset.name}-{options.store}-{options.strategy}"
            work = Path(options.work or temporary, name).absolute()
            results[dataset.name] = measure(dataset, options, work)
        if options.faults:
            results["faults"] = faults(Path(temporary))
    rounded = {name: {k: round(v, 2) for k, v in each.items()} for name, each in results.items()}
    print(json.dumps(rounded, indent=2))
    sys.exit(any(misses(figures, options.store) for figures in results.values()))


if __name__ == "__main__":
    main()
