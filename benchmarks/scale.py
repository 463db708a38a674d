"""Everything up to the upload, on WatDiv and on ten renamed copies of it, under a memory limit.

    python benchmarks/scale.py DATA --workload WORKLOAD [--copies 10] [--memory 4GB]

Each copy but the first has its own entities and literals, and shares the predicates. Each size
runs in a process of its own, so that its peak memory is its own. A shared machine's speed drifts,
so the small size runs before and after the large one, and its mean counts. The exit status is 1 if
the limit is passed, or if the time grows more than 1.3 times as fast as the data.
"""

import argparse
import json
import multiprocessing
import re
import resource
import shutil
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import zstandard

from federator.catalog.dictionary import Dictionary, Site, graph_prefix
from federator.readers.streams import open_binary
from loader.commands.options import size_in_bytes
from loader.deploy.upload.targets import choose_targets
from loader.design.layout import design
from loader.design.options import DesignOptions
from loader.fragments.staging import StageOptions, stage
from loader.workload.shapes import summarise

SITES = ["s0", "s1", "s2", "s3"]
ALLOWED_GROWTH = 1.3
# Before an entity's name, which is capitalised as no predicate's is, or before a literal's text.
RENAMED_AT = re.compile(rb'(/wsdbm/(?=[A-Z])|\t")')


def write_copies(data: Path, folder: Path, copies: int) -> list[Path]:
    paths = [folder / f"copy{number}.nt.zst" for number in range(copies)]
    with open_binary(data) as source, ExitStack() as stack:
        outputs = [stack.enter_context(zstandard.open(path, "wb")) for path in paths]
        while block := source.read(1 << 22) + source.readline():
            marked = RENAMED_AT.sub(lambda match: match[0] + b"\0", block)
            for number, output in enumerate(outputs):
                output.write(marked.replace(b"\0", b"Copy%d" % number) if number else block)
    return paths


def prepare(files: list[Path], workload: Path, memory: int, scratch: Path) -> dict[str, float]:
    """The steps of `sparql-loader load`, with each site's files deleted instead of loaded."""
    start = time.perf_counter()
    queries = summarise([workload])
    prefix = graph_prefix("benchmark", 1)
    configs = choose_targets(None, len(SITES)).configs(1, prefix + "base")
    stored = 0
    with stage(files, StageOptions(scratch, memory)) as graph:
        layout = design(queries, graph, SITES, DesignOptions(), prefix)
        dictionary = Dictionary(
            federation=graph.fingerprint,
            generation=1,
            base_graph=prefix + "base",
            named_prefix=prefix + "named:",
            buckets=layout.buckets,
            sites={config.name: Site(config=config) for config in configs},
            predicates=layout.predicates,
            patterns=layout.patterns,
        )
        for site in SITES:
            counts = graph.write_site(dictionary, site, graph.folder / site).counts
            stored += sum(count.exact for count in counts.values())
            shutil.rmtree(graph.folder / site)
        graph.write_spellings(graph.folder / "spellings.nq.gz")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "triples": graph.triples,
        "stored": stored,
        "seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_bytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--workload", type=Path, required=True)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--memory", type=size_in_bytes, default="4GB")
    parser.add_argument("--scratch", type=Path, help="where to keep the temporary files")
    arguments = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name:
        scratch = Path(name)
        files = write_copies(arguments.data, scratch, arguments.copies)
        for chosen in (files[:1], files, files[:1]):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                run = process.submit(prepare, chosen, arguments.workload, arguments.memory, scratch)
                results.append(run.result())
            print(json.dumps(results[-1]), flush=True)
    one, all_copies, one_again = results
    if all_copies["triples"] != arguments.copies * one["triples"]:
        sys.exit("the copies share triples: is this WatDiv?")
    ratio = all_copies["seconds"] / statistics.mean([one["seconds"], one_again["seconds"]])
    print(json.dumps({"time_ratio": round(ratio, 1)}))
    too_big = max(result["peak_bytes"] for result in results) > arguments.memory
    return int(too_big or ratio > ALLOWED_GROWTH * arguments.copies)


if __name__ == "__main__":
    sys.exit(main())
