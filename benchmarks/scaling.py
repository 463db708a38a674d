"""How throughput would grow with the sites, if each had a core of its own.

    python -m benchmarks.scaling [--store fuseki] [--sites 2 4 10] [--data watdiv-1m]

One client sends equally many queries of each WatDiv template, and the processor time of every
process is read before and after. The busiest site sets the modelled rate. Threads that compile Java
are left out: they work only while a site warms up.
"""

import argparse
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import psutil

import loader
from benchmarks.mixes.pair import redundancy
from benchmarks.queries.client import Client
from benchmarks.queries.datasets import SHARED, read_groups
from benchmarks.queries.steps import step
from benchmarks.queries.tables import ms, number, table
from benchmarks.writing import federator

_TIMEOUT = 60


def processor_seconds(process: psutil.Process) -> float:
    """Those of its threads that have ended too, without those of Java's compilers."""
    seconds = sum(process.cpu_times()[:2])
    for thread in process.threads():
        with suppress(OSError):
            if "Compiler" in Path(f"/proc/{process.pid}/task/{thread.id}/comm").read_text():
                seconds -= thread.user_time + thread.system_time
    return float(seconds)


def per_query(folder: Path, queries: list[str], warm_up: float, seconds: float) -> list[float]:
    """The processor seconds for one query: in the federator, and then on each site."""
    with federator(folder, "--no-answer-cache") as url, closing(Client(url)) as client:
        (front,) = psutil.Process().children()
        stores = [p for p in front.children(recursive=True) if p.name() in ("java", "oxigraph")]

        def passes(duration: float) -> int:
            end, count = time.monotonic() + duration, 0
            while not count or time.monotonic() < end:
                count += len([client.ask(query, _TIMEOUT).seconds for query in queries])
            return count

        passes(warm_up)
        before = [processor_seconds(each) for each in (front, *stores)]
        count = passes(seconds)
        after = [processor_seconds(each) for each in (front, *stores)]
    return [(end - start) / count for start, end in zip(before, after, strict=True)]


def main() -> None:
    """Load a federation of each size, measure it, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    parser.add_argument("--work", type=Path, default=".bench", help="for the stores")
    parser.add_argument("--data", default="watdiv-1m")
    parser.add_argument("--store", choices=("oxigraph", "fuseki"), default="oxigraph")
    parser.add_argument("--sites", type=int, nargs="+", default=[2, 4, 10])
    parser.add_argument("--warm-seconds", type=float, default=30)
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    data = options.shared.resolve() / "data" / options.data
    groups = read_groups(data / "queries.jsonl").values()
    queries = [texts[turn % len(texts)] for turn in range(5) for texts in groups]

    def load(sites: int, folder: Path) -> None:
        files, workload = data.glob("data.nt*"), data / "workload.jsonl"
        loader.load(files, workload=workload, dir=folder, local=sites, store=options.store)

    rows = []
    for sites in options.sites:
        work = options.work.resolve() / options.data / f"{options.store}-on-{sites}"
        folder = step(work, partial(load, sites))
        front, *stores = per_query(folder, queries, options.warm_seconds, options.seconds)
        rates = [number(1 / max(stores)), number(1 / max(front, *stores))]
        times = [f"{ms(min(stores))} to {ms(max(stores))}", ms(front)]
        rows.append([sites, number(redundancy(folder)), *times, *rates])
    head = ["Sites", "Redundancy", "On a site, ms", "In the federator, ms"]
    print(table([*head, "Queries a second", "With one federator core"], rows))


if __name__ == "__main__":
    main()
