"""Load for half of the query templates, query with the other half, and adapt under that load.

    python benchmarks/adapting.py DATASET [--store oxigraph]

DATASET is a folder with `data.nt*`, and `workload.jsonl` and `queries.jsonl` whose lines have a
`template` and a `query`. `adapt` mines the federator's own log. The exit status is 1 unless all of
the new queries then go to one site, none failed or changed its answer meanwhile, and under 10% of
the data moved.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path

import requests
from writing import federator

import loader
from federator.catalog.literals import value_key
from federator.sites.results.rows import parse_rows

ALLOWED_MOVED = 0.1
LOG_DELAY = 1  # seconds until the query log is on disk


def entries(path: Path) -> list[dict[str, str]]:
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def ask(session: requests.Session, url: str, query: str) -> tuple[int | None, float]:
    """A digest of the rows, or None for a failure, and the milliseconds taken."""
    started = time.perf_counter()
    try:
        response = session.post(url, {"query": query, "format": "tsv"}, timeout=600)
        response.raise_for_status()
    except requests.RequestException:
        return None, 0
    elapsed = (time.perf_counter() - started) * 1000
    body = response.content.partition(b"\n")[2]
    rows = sorted(tuple(map(value_key, row)) for row in parse_rows(body)) if body else []
    return hash(tuple(rows)), elapsed


def single_site_share(folder: Path, queries: int) -> float:
    """Of the last queries, by the sites that the log says each one was sent to."""
    time.sleep(LOG_DELAY)
    logged = entries(folder / "logs" / "queries.jsonl")[-queries:]
    return round(sum(len(entry["sites"]) <= 1 for entry in logged) / len(logged), 4)


def measure(options: argparse.Namespace, work: Path) -> dict[str, float]:
    dataset, folder = options.dataset, work / "federation"
    workload = entries(dataset / "workload.jsonl")
    known = sorted({entry["template"] for entry in workload})[options.half :: 2]
    lines = [json.dumps(entry) + "\n" for entry in workload if entry["template"] in known]
    (work / "known.jsonl").write_text("".join(lines), encoding="utf-8")
    data = next(dataset.glob("data.nt*"))
    loader.load(data, workload=work / "known.jsonl", dir=folder, store=options.store)
    queries = [e["query"] for e in entries(dataset / "queries.jsonl") if e["template"] not in known]

    with federator(folder, "--query-log") as url, requests.Session() as session:
        session.trust_env = False
        answers, times_before = zip(*(ask(session, url, query) for query in queries), strict=True)
        share_before = single_site_share(folder, len(queries))
        done, meanwhile = threading.Event(), []

        def keep_asking() -> None:
            for query, expected in cycle(zip(queries, answers, strict=True)):
                answer, elapsed = ask(session, url, query)
                meanwhile.append((answer is not None and answer == expected, elapsed))
                if done.is_set():
                    return

        command = [sys.executable, "-m", "loader.cli", "adapt", "--dir", str(folder), "--json"]
        with ThreadPoolExecutor(1) as pool:
            asking, started = pool.submit(keep_asking), time.perf_counter()
            try:
                report = json.loads(subprocess.check_output(command))
            finally:
                done.set()
            seconds = time.perf_counter() - started
            asking.result()
        again, times_after = zip(*(ask(session, url, query) for query in queries), strict=True)
        share_after = single_site_share(folder, len(queries))
    return {
        "single_site_before": share_before,
        "single_site_after": share_after,
        "median_ms_before": round(statistics.median(times_before), 2),
        "median_ms_after": round(statistics.median(times_after), 2),
        "adapt_seconds": round(seconds, 1),
        "moved_share": report["moved_share"],
        "redundancy": report["redundancy"],
        "queries_meanwhile": len(meanwhile),
        "slowest_ms_meanwhile": round(max(elapsed for _, elapsed in meanwhile), 1),
        "failed_or_changed": sum(not is_right for is_right, _ in meanwhile)
        + sum(old is None or old != new for old, new in zip(answers, again, strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dataset", type=Path)
    parser.add_argument("--store", choices=("oxigraph", "fuseki"), default="oxigraph")
    parser.add_argument("--half", type=int, choices=(0, 1), default=0, help="the one to load for")
    parser.add_argument("--work", type=Path, help="where the temporary stores go")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.work) as work:
        result = measure(options, Path(work).absolute())
    print(json.dumps(result, indent=2))
    met = result["single_site_after"] == 1 and result["moved_share"] < ALLOWED_MOVED
    sys.exit(not met or result["failed_or_changed"] > 0)


if __name__ == "__main__":
    main()
