"""A whole load onto four local sites, beside one store's own bulk loader on the same file.

    python benchmarks/loading.py DATA --workload WORKLOAD [--store oxigraph] [--repeat 3]

DATA is N-Triples. It is decompressed first, since the stores' loaders do not read every
compression. The two loaders take turns, and the medians are compared. The exit status is 1 if
the federation takes more than 1.5 times as long.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from federator.readers.streams import open_binary
from federator.sites.local import fuseki, oxigraph

ALLOWED_RATIO = 1.5


def own_loader(store: str, data: Path, target: Path) -> list[str]:
    """With its default settings, as the store's manual gives it."""
    if store == "oxigraph":
        return [oxigraph.executable(), "load", "--location", str(target), "--file", str(data)]
    jena = fuseki.find()
    return [jena.java, "-cp", jena.jar, "tdb2.tdbloader", "--loc", str(target), str(data)]


def federation_loader(store: str, data: Path, target: Path, workload: Path) -> list[str]:
    command = str(Path(sysconfig.get_path("scripts"), "sparql-loader"))
    options = ["--workload", str(workload), "--dir", str(target), "--local", "4", "--store", store]
    return [command, "load", str(data), *options, "--json"]


def timed(command: list[str], target: Path) -> float:
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    shutil.rmtree(target)
    return seconds


def compare(store: str, data: Path, workload: Path, repeat: int) -> float:
    target = data.with_name("loaded")
    one, federation = [], []
    for _ in range(repeat):
        one.append(timed(own_loader(store, data, target), target))
        federation.append(timed(federation_loader(store, data, target, workload), target))
    ratio = statistics.median(federation) / statistics.median(one)
    result = {
        "store": store,
        "one_store_seconds": [round(seconds, 1) for seconds in one],
        "federation_seconds": [round(seconds, 1) for seconds in federation],
        "ratio": round(ratio, 2),
    }
    print(json.dumps(result), flush=True)
    return ratio


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--workload", type=Path, required=True)
    parser.add_argument("--store", choices=["oxigraph", "fuseki"], action="append")
    parser.add_argument("--repeat", type=int, default=1)
    parser.add_argument("--scratch", type=Path, help="where to keep the temporary stores")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        data = Path(scratch, "data.nt")
        with open_binary(arguments.data) as source, data.open("wb") as plain:
            shutil.copyfileobj(source, plain)
        ratios = [
            compare(store, data, arguments.workload, arguments.repeat)
            for store in arguments.store or ["oxigraph", "fuseki"]
        ]
    return int(max(ratios) > ALLOWED_RATIO)


if __name__ == "__main__":
    sys.exit(main())
