"""The `swdf` log replayed in order, on one Fuseki and on four, with and without the answer cache.

    python -m benchmarks.replay [--shared FOLDER] [--tuned] [--warm-up 10] [--rounds 5]

The federation is loaded with the log as its workload. Each round sends every query to the three
endpoints in turn, over one connection each. A comment with the round's number is added to each
query, so that only the repeats within the log are hits. The figures are those of the median round.
"""

import argparse
import http.client
import json
import statistics
import time
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from benchmarks.mixes.catalogue import DATA_SETS
from benchmarks.mixes.pair import loaded, single_fuseki
from benchmarks.queries.datasets import SHARED
from benchmarks.writing import federator

_HEADERS = {
    "Content-Type": "application/sparql-query",
    "Accept": "application/sparql-results+json, application/n-triples;q=0.9",
}


def logged_queries(log: Path) -> list[str]:
    """The queries in a web server's access log, in order, with their repeats and mistakes."""
    lines = log.read_text(errors="replace").splitlines()
    targets = [line.partition('"GET ')[2].partition(" ")[0] for line in lines]
    return [text for url in targets for text in parse_qs(urlsplit(url).query).get("query", ())]


def replay(urls: dict[str, str], queries: list[str], label: int) -> list[dict[str, float]]:
    """For each query that all of the endpoints answer, the seconds that each one took."""
    timed, names = [], list(urls)
    with ExitStack() as stack:
        connections = {
            name: stack.enter_context(closing(http.client.HTTPConnection(urlsplit(url).netloc)))
            for name, url in urls.items()
        }
        for number, query in enumerate(queries):
            body, seconds = f"{query}\n# round {label}".encode(), {}
            # The sites are faster on what they have just been asked, so the order alternates.
            for name in names if number % 2 else names[::-1]:
                started = time.perf_counter()
                connections[name].request("POST", urlsplit(urls[name]).path, body, _HEADERS)
                response = connections[name].getresponse()
                response.read()
                if response.status == 200:
                    seconds[name] = time.perf_counter() - started
            if len(seconds) == len(names):
                timed.append(seconds)
    return timed


def figures(rounds: list[list[dict[str, float]]], name: str) -> dict[str, float]:
    """An endpoint's time for the log, and its speed against one Fuseki's by two measures."""

    def total(timed: list[dict[str, float]], name: str) -> float:
        return sum(each[name] for each in timed)

    by_round = {
        "seconds": [total(timed, name) for timed in rounds],
        "speedup_of_total": [total(timed, "one_fuseki") / total(timed, name) for timed in rounds],
        "speedup_geometric_mean": [
            statistics.geometric_mean(each["one_fuseki"] / each[name] for each in timed)
            for timed in rounds
        ],
    }
    return {key: round(statistics.median(values), 2) for key, values in by_round.items()}


def main() -> None:
    """Run the benchmark, and print its figures as JSON."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    parser.add_argument("--tuned", action="store_true", help="set the one Fuseki up like a site")
    parser.add_argument("--warm-up", type=int, default=10, help="rounds that are not timed")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--work", type=Path, default=".bench", help="for the stores")
    options = parser.parse_args()
    folder = options.shared.resolve() / "data" / "swdf"
    queries = logged_queries(folder / "access.log")
    _, store, federation = loaded(
        DATA_SETS["swdf"], folder, options.work.resolve() / "swdf", "fuseki"
    )
    with ExitStack() as stack:
        stack.callback((single := single_fuseki(store, options.tuned)).stop)
        urls = {
            "cache": stack.enter_context(federator(federation)),
            "one_fuseki": single.url,
            "no_cache": stack.enter_context(federator(federation, "--no-answer-cache")),
        }
        single.wait_until_ready()
        rounds = [replay(urls, queries, n) for n in range(options.warm_up + options.rounds)]
    counts = {"logged": len(queries), "distinct": len(set(queries)), "timed": len(rounds[-1])}
    results = {name: figures(rounds[options.warm_up :], name) for name in urls}
    print(json.dumps(counts | results, indent=2))


if __name__ == "__main__":
    main()
