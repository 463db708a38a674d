"""Large queries on WatDiv over four Fuseki sites."""

import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import chain, cycle

import requests

from benchmarks.memory.measuring import download, peak_megabytes, processor_seconds, reset_peak
from benchmarks.queries.client import Client
from benchmarks.queries.lab import SINGLE, Lab
from benchmarks.queries.processes import Server, free_port

LARGE = {
    "sort": "SELECT * { ?s ?p ?o } ORDER BY ?o ?s ?p",
    "distinct": "SELECT DISTINCT ?o ?s { { ?s ?p ?o } UNION { ?o a ?s } }",
    "join": "SELECT * { ?s ?p ?o . ?o a ?class }",
    "optional": "SELECT * { ?s ?p ?o OPTIONAL { ?o a ?class } }",
}
_TIGHT = {
    "sort by STR(?o)": "SELECT * { ?s ?p ?o } ORDER BY STR(?o)",
    "construct": "CONSTRUCT { ?o ?p ?s } { ?s ?p ?o }",
}
_OURS = "vertical"
_FUSEKI_PATIENCE = 1.25  # times our own time
_CROWD, _CROWD_POOL = 50, "1GiB"
_BESIDE_SECONDS = 15


@contextmanager
def _serving(lab: Lab, *flags: str) -> Iterator[Server]:
    """A federator of its own on the lab's sites, so that its peak memory is its own."""
    front = lab[_OURS].front
    assert front
    port = free_port()
    command = [word for word in front.command if not word.startswith("--port=")]
    log = lab.dataset.work / "logs" / "memory.log"
    server = Server([*command, f"--port={port}", *flags], port, "/sparql", log)
    try:
        server.wait_until_ready()
        yield server
    finally:
        server.stop()


def _measured(server: Server, name: str, query: str) -> tuple[float, int]:
    reset_peak(server.pid)
    cpu = processor_seconds(server.pid)
    seconds, rows, failure = download(server.url, query)
    cpu = processor_seconds(server.pid) - cpu
    if failure:
        sys.exit(f"{name}: {failure}")
    print(
        f"{name}: {rows:,} rows in {seconds:.1f} s, with {cpu:.1f} s of "
        f"processor time and at most {peak_megabytes(server.pid):.0f} MB",
        flush=True,
    )
    return seconds, rows


def large(lab: Lab, names: list[str]) -> None:
    with _serving(lab) as server:
        ours = {name: _measured(server, name, LARGE[name]) for name in names}
    for name, (our_seconds, our_rows) in ours.items():
        patience = max(_FUSEKI_PATIENCE * our_seconds, 20)
        seconds, rows, failure = download(lab[SINGLE].url, LARGE[name], patience)
        print(f"{name}, one Fuseki: {rows:,} rows in {seconds:.1f} s {failure or ''}", flush=True)
        if failure and name != names[-1]:
            lab.restart(lab[SINGLE])
        elif not failure and rows != our_rows:
            sys.exit(f"{name}: the answers differ")


def tight(lab: Lab, names: list[str]) -> None:
    with _serving(lab, "--max-memory=64MiB") as server:
        for name, query in ({name: LARGE[name] for name in names} | _TIGHT).items():
            _measured(server, f"{name}, under 64MiB", query)


def beside(lab: Lab, _: list[str]) -> None:
    """The small queries are the workload's templates that take under 5 ms by themselves."""
    with _serving(lab) as server, closing(Client(server.url)) as client:
        groups = list(lab.suite.measured.values())
        for warm in (False, False, False, True):
            times = [[client.ask(query, 60).seconds for query in group] for group in groups]
            pairs = zip(groups, times, strict=True)
            groups = [g for g, t in pairs if statistics.median(t) < (0.005 if warm else 0.1)]
        queries = cycle(chain(*groups))

        def report(title: str) -> None:
            end, seconds = time.monotonic() + _BESIDE_SECONDS / (3 if title == "alone" else 1), []
            while time.monotonic() < end:
                seconds.append(client.ask(next(queries), 60).seconds * 1000)
                time.sleep(0.005)
            p99 = statistics.quantiles(seconds, n=100)[98]
            print(
                f"{len(seconds):,} small queries of {len(groups)} templates, {title}: median "
                f"{statistics.median(seconds):.1f} ms, p99 {p99:.1f}, longest {max(seconds):.0f}",
                flush=True,
            )

        report("alone")
        with ThreadPoolExecutor() as threads:
            small, joins = threads.submit(report, "beside the join"), []
            while not small.done():
                joins.append(download(server.url, LARGE["join"]))
            small.result()
        print("the join meanwhile:", *[each.failure or f"{each.seconds:.1f} s" for each in joins])


def crowd(lab: Lab, names: list[str]) -> None:
    flags = (f"--memory-pool={_CROWD_POOL}", "--timeout=120")
    with _serving(lab, *flags) as server, ThreadPoolExecutor(_CROWD) as threads:
        chosen = [names[number % len(names)] for number in range(_CROWD)]
        running = [threads.submit(download, server.url, LARGE[name]) for name in chosen]
        most: Counter[str] = Counter()
        while not all(each.done() for each in running):
            now: Counter[str] = Counter()
            for line in requests.get(server.url[:-6] + "metrics", timeout=60).text.splitlines():
                for metric in ("memory_used_bytes", "spill_bytes"):
                    if line.startswith(f"sparql_federator_{metric}"):
                        now[metric] += int(float(line.split()[-1]))
            most |= now
            time.sleep(0.5)
        outcomes = Counter(
            f"{name}: {each.result().failure or f'{each.result().rows:,} rows'}"
            for name, each in zip(chosen, running, strict=True)
        )
        for outcome, count in sorted(outcomes.items()):
            print(f"{count} times {outcome}")
        print(
            f"in {max(each.result().seconds for each in running):.0f} s; of the {_CROWD_POOL} pool "
            f"at most {most['memory_used_bytes'] / 1e6:.0f} MB in use, the process at most "
            f"{peak_megabytes(server.pid):.0f} MB, spill space {most['spill_bytes'] / 1e6:.0f} MB"
        )


SECTIONS = {"large": large, "tight": tight, "beside": beside, "crowd": crowd}
