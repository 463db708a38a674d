"""A query log replayed in order, on one Fuseki and on four, with and without the answer cache.

    python -m benchmarks.replay DATA LOG [--rounds 3]

The federation is loaded with the log as its workload. Each round sends every query to the three
endpoints in turn, over one connection each. A comment with the round's number is added to each
query, so that only the repeats within the log are hits. One round before those is not timed, to
warm up the JVMs. The exit status is 1 if the federation with its cache is slower than one Fuseki.
"""

import argparse
import http.client
import json
import statistics
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import loader
from benchmarks.writing import federator
from federator.catalog.folder import Folder
from federator.sites.local import fuseki, running
from loader.deploy.export import exported
from loader.deploy.upload.bulk import build_store
from loader.deploy.upload.targets import local_site

_HEADERS = {
    "Content-Type": "application/sparql-query",
    "Accept": "application/sparql-results+json, application/n-triples;q=0.9",
}


def logged_queries(log: Path) -> list[str]:
    """The queries in a web server's access log, in order, with their repeats and mistakes."""
    lines = log.read_text(errors="replace").splitlines()
    targets = [line.partition('"GET ')[2].partition(" ")[0] for line in lines]
    return [text for url in targets for text in parse_qs(urlsplit(url).query).get("query", ())]


def replay(urls: dict[str, str], queries: list[str], label: int) -> dict[str, float]:
    """Each endpoint's total seconds for the queries that all of them answer, and their number."""
    totals, names = dict.fromkeys([*urls, "queries"], 0.0), list(urls)
    with ExitStack() as stack:
        connections = {
            name: stack.enter_context(closing(http.client.HTTPConnection(urlsplit(url).netloc)))
            for name, url in urls.items()
        }
        for number, query in enumerate(queries):
            body, seconds = f"{query}\n# round {label}".encode(), {}
            first = number % len(names)  # the sites are faster on what they have just been asked
            for name in names[first:] + names[:first]:
                started = time.perf_counter()
                connections[name].request("POST", urlsplit(urls[name]).path, body, _HEADERS)
                response = connections[name].getresponse()
                response.read()
                if response.status == 200:
                    seconds[name] = time.perf_counter() - started
            if len(seconds) == len(names):
                for name, each in (seconds | {"queries": 1}).items():
                    totals[name] += each
    return totals


def prepare(data: Path, log: Path, work: Path) -> None:
    """Load the federation, and one Fuseki with the same triples, whose IRIs are repaired."""
    loader.load(data, workload=log, dir=work / "federation", store="fuseki")
    with exported(Folder(work / "federation")) as lines, (work / "data.nt").open("w") as file:
        file.writelines(lines)
    store = work / str(local_site("single", "fuseki", 0).local_store)
    build_store("single", store, [work / "data.nt"], fuseki.find(), threading.Event())


def measure(log: Path, work: Path, rounds: int) -> dict[str, object]:
    """The median round's total for each endpoint."""
    single, queries = local_site("single", "fuseki", 0), logged_queries(log)
    with (
        running(work, [single]) as sites,
        federator(work / "federation") as with_cache,
        federator(work / "federation", "--no-answer-cache") as without,
    ):
        one = sites[single.name].endpoints[0].url
        urls = {"one_fuseki": one, "cache": with_cache, "no_cache": without}
        timed = [replay(urls, queries, number) for number in range(1 + rounds)][1:]
    seconds = {name: statistics.median(each[name] for each in timed) for name in urls}
    return {
        "logged": len(queries),
        "distinct": len(set(queries)),
        "answered_by_all": int(timed[-1]["queries"]),
        "seconds": {name: round(each, 3) for name, each in seconds.items()},
        "speedup": round(seconds["one_fuseki"] / seconds["cache"], 2),
        "speedup_without_cache": round(seconds["one_fuseki"] / seconds["no_cache"], 2),
    }


def main() -> None:
    """Run the benchmark, and print its figures as JSON."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("log", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keep the stores here, and use them again")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (options.work or Path(temporary)).absolute()
        if not (work / "data.nt").exists():
            prepare(options.data, options.log, work)
        result = measure(options.log, work, options.rounds)
    print(json.dumps(result, indent=2))
    sys.exit(result["speedup"] < 1)


if __name__ == "__main__":
    main()
