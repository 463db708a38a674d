"""python -m benchmarks.mixes --help"""

import argparse
import json
import os
import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.mixes import bsbm
from benchmarks.mixes.pair import loaded, serving
from benchmarks.mixes.timing import Timing, mean_gain, race, warm_up
from benchmarks.queries.client import Client
from benchmarks.queries.datasets import SHARED, read_groups
from benchmarks.queries.report import fill_regions
from benchmarks.queries.tables import ms, number, table
from federator.errors import FederationError

_OTHERS = Path(__file__).with_name("others.jsonl")


class Mix(NamedTuple):
    """Queries to measure, by their file in the data set's folder."""

    title: str
    queries: str | Path
    warm_up: str | None  # without one, the sites are as the mixes before it left them
    target: float


MIXES = {
    "explore": Mix("Explore", "explore-queries.jsonl", "explore-workload.jsonl", 1.3),
    "bi": Mix("Business Intelligence", "bi-queries.jsonl", "bi-workload.jsonl", 1.5),
    "scans": Mix("Scans, in no workload", "scans.jsonl", None, 1.3),
    "others": Mix("Other queries in no workload", _OTHERS, None, 1.2),
}


def main() -> int:
    """Set up, measure and report. The status is 1 if the federator failed a query."""
    options = _parser().parse_args()
    shared, work = options.shared.resolve() / "data" / "bsbm", options.work.resolve() / "bsbm"
    tools = bsbm.generated(work)
    workloads = [shared / mix.warm_up for mix in MIXES.values() if mix.warm_up]
    pair = loaded(work, options.store, tools / "data.nt", workloads)
    if options.setup_only:
        return 0
    results, driven = {}, []
    with serving(pair, options.timeout) as urls:
        with closing(Client(urls[0])) as single, closing(Client(urls[1])) as ours:
            for mix in [MIXES[name] for name in options.mixes]:
                if mix.warm_up:
                    lines = (shared / mix.warm_up).read_text(encoding="utf-8").splitlines()
                    queries = [json.loads(line)["query"] for line in lines]
                    for client in (single, ours):
                        warm_up(client, queries, options.warm_seconds, options.timeout)
                groups = read_groups(shared / mix.queries)
                results[mix] = race(single, ours, groups, options.per_template, options.timeout)
        if options.driver_runs:
            driven = [bsbm.mixes_per_hour(tools, url, options.driver_runs) for url in urls]
    text = _report(results, driven, f"Redundancy {pair.redundancy:.2f}. {os.cpu_count()} cores.")
    (work / f"results-{options.store}.md").write_text(text + "\n", encoding="utf-8")
    if options.update_docs:
        fill_regions({f"bsbm_{options.store}": text})
    print(text)
    return int(any(each.fault for timings in results.values() for each in timings.values()))


def _report(results: dict[Mix, dict[str, Timing]], driven: list[float], setting: str) -> str:
    summary, details = [], []
    for mix, timings in results.items():
        worst = min(timings, key=lambda name: timings[name].gain)
        slow = [name for name, each in timings.items() if each.ours > 2 * each.single + 0.002]
        faults = [name for name, each in timings.items() if each.fault]
        summary.append(
            [
                *(mix.title, f"{number(mean_gain(timings))}×", f"{mix.target}×"),
                f"{worst} {number(timings[worst].gain)}×",
                *(", ".join(slow) or "none", ", ".join(faults) or "none"),
            ]
        )
        details += [[name, ms(t.single), ms(t.ours), number(t.gain)] for name, t in timings.items()]
    head = ["Queries", "Speed", "Target", "Worst", "Over twice the time plus 2 ms", "Failed"]
    parts = [table(head, summary), table(["Template", "One store, ms", "Ours, ms", "×"], details)]
    if driven:
        single, ours = map(number, driven)
        parts.append(f"BSBM's test driver: {ours} Explore mixes an hour, against {single}.")
    return "\n\n".join([*parts, setting])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.mixes",
        description="Time four sites against one store of their kind on BSBM.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    add("--work", type=Path, default=".bench", help="for the data, the stores and the results")
    add("--store", choices=("fuseki", "oxigraph"), default="fuseki", help="on both sides")
    add("--mixes", nargs="+", choices=MIXES, default=list(MIXES), help="to run")
    add("--per-template", type=int, default=20, help="different queries measured, at most")
    add("--warm-seconds", type=float, default=45, help="for each side and workload")
    add("--timeout", type=float, default=60, help="seconds")
    add("--driver-runs", type=int, default=50, help="Explore mixes for BSBM's test driver, or 0")
    add("--setup-only", action="store_true", help="build the stores, and measure nothing")
    add("--update-docs", action="store_true", help="put the figures in docs/benchmarks.md")
    return parser


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        sys.exit(main())
    except FederationError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
