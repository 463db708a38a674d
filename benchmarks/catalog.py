"""What `--catalog` adds to a query and to a write, beside a folder on the same sites.

    python benchmarks/catalog.py DATASET --catalog URL [--seconds 4]

DATASET is a folder with `data.nt*`, `workload.jsonl` and `queries.jsonl`. URL is that of an empty
schema, in which a federation is left. The two federators take turns, and medians are compared.
"""

import argparse
import asyncio
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import count, cycle
from pathlib import Path

import aiohttp
from writing import TOKEN, federator

import loader
from federator.catalog.site_config import SiteConfig
from federator.sites.local import running
from loader.deploy.upload.bulk import build_store
from loader.deploy.upload.targets import local_site

SITES = 4
CLIENTS = 16
TURNS = 4
Form = dict[str, str]


async def timed(session: aiohttp.ClientSession, url: str, form: Form) -> float:
    started = time.perf_counter()
    async with session.post(url, data=form, raise_for_status=True) as response:
        await response.read()
    return (time.perf_counter() - started) * 1000


async def latency(
    session: aiohttp.ClientSession, urls: Sequence[str], forms: Iterator[Form], seconds: float
) -> list[float]:
    """Median milliseconds for one client. Each form goes to both, and they take turns to lead."""
    times: dict[str, list[float]] = {url: [] for url in urls}
    end, order = time.monotonic() + seconds, list(urls)
    while time.monotonic() < end:
        form = next(forms)
        for url in (order := order[::-1]):
            times[url].append(await timed(session, url, form))
    return [round(statistics.median(each), 2) for each in times.values()]


async def throughput(
    session: aiohttp.ClientSession, urls: Sequence[str], forms: Iterator[Form], seconds: float
) -> list[float]:
    """Requests a second for many clients: the median of several turns."""

    async def client(url: str, end: float) -> int:
        done = 0
        while time.monotonic() < end:
            await timed(session, url, next(forms))
            done += 1
        return done

    rates: dict[str, list[float]] = {url: [] for url in urls}
    for url in [*urls] * TURNS:
        started = time.monotonic()
        end = started + seconds / TURNS / len(urls)
        done = await asyncio.gather(*[client(url, end) for _ in range(CLIENTS)])
        rates[url].append(sum(done) / (time.monotonic() - started))
    return [round(statistics.median(each)) for each in rates.values()]


async def measure(
    cached: Sequence[str], uncached: Sequence[str], queries: Sequence[str], seconds: float
) -> dict[str, dict[str, float]]:
    asked = cycle([{"query": query} for query in queries])
    inserts = ({"update": f"INSERT DATA {{ <urn:s{n}> <urn:p> {n} }}"} for n in count())
    results = {}
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {TOKEN}"}) as session:
        for url in (*cached, *uncached):
            for _ in queries:
                await timed(session, url, next(asked))
        for name, urls, forms in (
            ("cache hit", cached, asked),
            ("query", uncached, asked),
            ("insert", cached, inserts),
        ):
            for unit, method in (("ms", latency), (f"a second, {CLIENTS} clients", throughput)):
                figures = await method(session, urls, forms, seconds)
                results[f"{name}, {unit}"] = dict(zip(("folder", "catalog"), figures, strict=True))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dataset", type=Path, metavar="DATASET")
    parser.add_argument("--catalog", required=True, metavar="URL")
    parser.add_argument("--seconds", type=float, default=4, help="for each figure")
    options = parser.parse_args()
    lines = (options.dataset / "queries.jsonl").read_text().splitlines()
    queries = [json.loads(line)["query"] for line in lines]
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        work, stores = Path(name), [local_site(f"s{n}", "oxigraph", 0) for n in range(SITES)]
        (empty := work / "empty.nq").touch()
        for store in stores:
            build_store(store.name, work / str(store.local_store), [empty], None, threading.Event())
        sites = [
            SiteConfig(name=site.name, kind=site.kind, endpoints=site.endpoints)
            for site in stack.enter_context(running(work, stores)).values()
        ]
        data, workload = next(options.dataset.glob("data.nt*")), options.dataset / "workload.jsonl"
        places = {work / "folder": None, work / "host": options.catalog}
        for folder, url in places.items():
            loader.load(data, workload=workload, sites=sites, dir=folder, catalog=url)
        cached, uncached = (
            [
                stack.enter_context(federator(folder, flag, *(["--catalog", url] if url else [])))
                for folder, url in places.items()
            ]
            for flag in ("--allow-updates", "--no-answer-cache")
        )
        results = asyncio.run(measure(cached, uncached, queries, options.seconds))
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
