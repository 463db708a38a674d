"""A 100-triple insert through the federator, beside the same insert on one store.

    python benchmarks/writing.py DATASET... [--store oxigraph] [--inserts 60]

Each DATASET is a folder with N-Triples in `data.nt*` and a `workload.jsonl`; give the smallest
first. An insert holds copies of existing subjects under new names, so it links to existing data and
completes matches. The two take turns, and medians are compared. The exit status is 1 if the
federation takes more than 10 times as long.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path

import requests

import loader
from federator.catalog.folder import Folder
from federator.readers.streams import open_binary
from federator.sites.dialects import dialect_of
from federator.sites.local import fuseki, running
from federator.updates.log.follower import with_exact_counts
from loader.deploy.upload.bulk import build_store
from loader.deploy.upload.targets import local_site

ALLOWED_RATIO = 10
TRIPLES = 100
WARM_UP = 20
TOKEN = "benchmark"
ONE_SUBJECT_IN = 50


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


def inserts(data: Path) -> Iterator[str]:
    edges: dict[str, dict[str, None]] = defaultdict(dict)
    with data.open(encoding="utf-8") as lines:
        for line in lines:
            subject, rest = line.split(None, 1)
            if subject[0] == "<" and not zlib.crc32(subject.encode()) % ONE_SUBJECT_IN:
                edges[subject][rest] = None
    subjects = sorted(edges, key=lambda subject: zlib.crc32(subject.encode()))
    triples = (
        f"{subject[:-1]}-copy{number}> {rest}"
        for number in count()
        for subject in subjects
        for rest in edges[subject]
    )
    while True:
        yield f"INSERT DATA {{\n{''.join(islice(triples, TRIPLES))}}}"


def timed(session: requests.Session, url: str, update: str) -> float:
    headers = {"Content-Type": "application/sparql-update", "Authorization": f"Bearer {TOKEN}"}
    body, started = update.encode(), time.perf_counter()
    session.post(url, body, headers=headers, timeout=600).raise_for_status()
    return (time.perf_counter() - started) * 1000


def stored(folder: Folder) -> int:
    sites = with_exact_counts(folder, folder.read()).sites.values()
    return sum(sum(site.graphs.values()) for site in sites)


def measure(dataset: Path, options: argparse.Namespace, work: Path) -> dict[str, float]:
    data, folder = work / "data.nt", Folder(work / "federation")
    with open_binary(next(dataset.glob("data.nt*"))) as source, data.open("wb") as target:
        shutil.copyfileobj(source, target)
    loader.load(
        data,
        workload=dataset / "workload.jsonl",
        dir=folder.path,
        store=options.store,
        strategy=options.strategy,
    )
    single = local_site("single", options.store, 0)
    jena = fuseki.find() if options.store == "fuseki" else None
    build_store(single.name, work / str(single.local_store), [data], jena, threading.Event())
    ours, theirs, before = [], [], stored(folder)
    with (
        running(work, [single]) as sites,
        federator(folder.path, "--allow-updates") as url,
        requests.Session() as session,
    ):
        session.trust_env = False
        single_url = dialect_of(single).url(sites[single.name].endpoints[0], "update")
        for update in islice(inserts(data), WARM_UP + options.inserts):
            theirs.append(timed(session, single_url, update))
            ours.append(timed(session, url, update))
    one_store, federation = (statistics.median(times[WARM_UP:]) for times in (theirs, ours))
    return {
        "one_store_ms": round(one_store, 2),
        "federation_ms": round(federation, 2),
        "federation_p90_ms": round(statistics.quantiles(ours[WARM_UP:], n=10)[-1], 2),
        "ratio": round(federation / one_store, 2),
        "stored_per_insert": round((stored(folder) - before) / len(ours), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("datasets", type=Path, nargs="+", metavar="DATASET")
    parser.add_argument("--store", choices=("oxigraph", "fuseki"), default="oxigraph")
    parser.add_argument("--strategy", choices=("vertical", "horizontal"), default="vertical")
    parser.add_argument("--inserts", type=int, default=60)
    parser.add_argument("--work", type=Path, help="where the temporary stores go")
    options = parser.parse_args()
    results = {}
    for dataset in options.datasets:
        with tempfile.TemporaryDirectory(dir=options.work) as work:
            results[dataset.name] = measure(dataset, options, Path(work).absolute())
    first, *_ = results.values()
    for result in results.values():
        result["growth"] = round(result["federation_ms"] / first["federation_ms"], 2)
    print(json.dumps(results, indent=2))
    sys.exit(any(result["ratio"] > ALLOWED_RATIO for result in results.values()))


if __name__ == "__main__":
    main()
