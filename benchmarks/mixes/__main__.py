"""python -m benchmarks.mixes --help"""

import argparse
import os
import signal
import sys
from contextlib import closing
from pathlib import Path

from benchmarks.mixes import bsbm
from benchmarks.mixes.catalogue import DATA_SETS
from benchmarks.mixes.pair import loaded, redundancy, serving
from benchmarks.mixes.timing import Timing, mean_gain, race, read_queries, warm_up
from benchmarks.queries.client import Client
from benchmarks.queries.datasets import SHARED
from benchmarks.queries.tables import ms, number, table
from federator.errors import FederationError, InputError

_MOST_LISTED = 50  # templates of a mix, the worst first


def main() -> int:
    """Set up, measure and report. The status is 1 if the federator failed a query."""
    options = _parser().parse_args()
    data, work = DATA_SETS[options.data], options.work.resolve() / options.data
    folder = options.shared.resolve() / "data" / options.data
    if not folder.is_dir():
        raise InputError(f"{folder} does not exist: give --shared")
    if unknown := set(options.mixes or ()) - set(data.mixes):
        raise InputError(f"{options.data} has no mix {min(unknown)}: try {', '.join(data.mixes)}")
    pair = loaded(data, folder, work, options.store, options.storage)
    if options.setup_only:
        return 0
    results, driven = {}, []
    with serving(pair, options.timeout, options.tuned) as urls:
        with closing(Client(urls[0])) as single, closing(Client(urls[1])) as ours:
            for name in options.mixes or data.mixes:
                mix = data.mixes[name]
                for client in (single, ours) if mix.warm_up else ():
                    practice = read_queries(folder / str(mix.warm_up))
                    warm_up(client, practice, options.warm_seconds, options.timeout)
                queries = read_queries(folder / mix.queries)
                results[name] = race(single, ours, queries, options.per_template, options.timeout)
        if options.data == "bsbm" and options.driver_runs:
            tools = bsbm.generated(work)
            driven = [bsbm.mixes_per_hour(tools, url, options.driver_runs) for url in urls]
    setting = f"Redundancy {redundancy(pair.federation):.2f}. {os.cpu_count()} cores."
    text = _report(results, driven, setting)
    (work / f"results-{pair.federation.name}.md").write_text(text + "\n", encoding="utf-8")
    print(text)
    return int(any(each.fault for timings in results.values() for each in timings.values()))


def _report(results: dict[str, dict[str, Timing]], driven: list[float], setting: str) -> str:
    summary, details = [], []
    for mix, timings in results.items():
        ranked = sorted(timings.items(), key=lambda item: item[1].gain)
        slow = [name for name, each in ranked if each.ours > 2 * each.single + 0.002]
        faults = [f"{name}: {each.fault}" for name, each in ranked if each.fault]
        worst = f"{ranked[0][0]} {number(ranked[0][1].gain)}×"
        summary.append(
            [mix, f"{number(mean_gain(timings))}×", worst, ", ".join(slow), "; ".join(faults)]
        )
        details += [[n, ms(t.single), ms(t.ours), number(t.gain)] for n, t in ranked[:_MOST_LISTED]]
    head = ["Mix", "Speed", "Worst", "Over twice the time plus 2 ms", "Failed"]
    parts = [table(["Template", "One store, ms", "Ours, ms", "×"], details), table(head, summary)]
    if driven:
        single, ours = map(number, driven)
        parts.append(f"BSBM's test driver: {ours} Explore mixes an hour, against {single}.")
    return "\n\n".join([*parts, setting])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.mixes",
        description="Time four sites against one store of their kind.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("data", nargs="?", choices=DATA_SETS, default="bsbm", help="the data set")
    add("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    add("--work", type=Path, default=".bench", help="for the data, the stores and the results")
    add("--store", choices=("fuseki", "oxigraph"), default="fuseki", help="on both sides")
    add("--tuned", action="store_true", help="give the one Fuseki a local site's settings")
    add("--storage", type=float, help="for the loader, in place of its default")
    add("--mixes", nargs="+", help="to run, in place of all that the data set has")
    add("--per-template", type=int, default=20, help="different queries measured, at most")
    add("--warm-seconds", type=float, default=45, help="for each side and workload")
    add("--timeout", type=float, default=60, help="seconds")
    add("--driver-runs", type=int, default=50, help="Explore mixes for BSBM's test driver, or 0")
    add("--setup-only", action="store_true", help="build the stores, and measure nothing")
    return parser


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        sys.exit(main())
    except FederationError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
