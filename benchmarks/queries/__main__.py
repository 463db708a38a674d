"""python -m benchmarks.queries --help"""

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

import psutil

from benchmarks.queries.client import Failed
from benchmarks.queries.datasets import SHARED, Dataset
from benchmarks.queries.lab import PEERS, SINGLE, Lab
from benchmarks.queries.options import Options, say
from benchmarks.queries.report import write_report
from benchmarks.queries.results import Results
from benchmarks.queries.sections.catalogue import CONTENDERS, LARGE, SECTIONS, SMALL
from federator.errors import FederationError
from federator.settings import parse_size


def main() -> int:
    arguments = _parser().parse_args()
    arguments.heap = parse_size("--heap", arguments.heap) >> 20
    arguments.delay = arguments.delay_ms / 1000
    arguments.shared, arguments.work = arguments.shared.resolve(), arguments.work.resolve()
    options = Options(**{each.name: getattr(arguments, each.name) for each in fields(Options)})
    options.work.mkdir(parents=True, exist_ok=True)
    results = Results(options.work, _data_by_section(arguments.data))

    work: dict[str, dict[str, list[str]]] = {}  # contenders, by data set and section
    for name, section in SECTIONS.items():
        chosen = [each for each in section.contenders if each in arguments.contenders]
        if name in arguments.sections and chosen and not arguments.report_only:
            work.setdefault(results.data[name], {})[name] = chosen
    for data, sections in work.items():
        _set_up(Dataset(data, options), sections, arguments.workers)
    if arguments.setup_only:
        return 0

    is_sound, left = True, [name for sections in work.values() for name in sections]
    for data, sections in work.items():
        with Lab(Dataset(data, options), arguments.workers) as lab:
            for name, chosen in sections.items():
                minutes = sum(SECTIONS[each].minutes for each in left)
                say(
                    f"== {name} on {data}; at full size, about {minutes:.0f} min plus warm-ups left"
                )
                is_sound &= _measure(lab, name, chosen, results)
                left.remove(name)
    print(write_report(results))
    say(f"wrote results.json, results.md and the chart in {options.work}")
    return 0 if is_sound else 1


def _set_up(dataset: Dataset, sections: Mapping[str, list[str]], workers: int) -> None:
    names = [SINGLE, *(name for chosen in sections.values() for name in chosen)]
    # The slowest that can be done without comes last.
    for name in sorted(dict.fromkeys(names), key=lambda name: name == "horizontal"):
        with Lab(dataset, workers) as lab:
            lab.set_up(name)


def _measure(lab: Lab, section: str, chosen: list[str], results: Results) -> bool:
    """Whether the section ended, with no wrong answer or error from the federator."""
    try:
        entries = SECTIONS[section].measure(lab, chosen)
    except (Failed, TimeoutError) as error:
        say(f"{section} is abandoned: {error!r}")
        return False
    run = {"started": _STARTED, "commit": _commit(), "setting": _setting(lab)}
    results.merge(section, {name: entry | {"run": run} for name, entry in entries.items()})
    write_report(results)
    return not any(
        cause.startswith(("wrong", "error"))
        for name, entry in entries.items()
        if name not in (SINGLE, *PEERS)
        for cause in entry.get("lost", {}).values()
    )


def _setting(lab: Lab) -> str:
    java = subprocess.run([lab.jena.java, "--version"], capture_output=True, text=True).stdout
    return (
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"Fuseki {lab.jena.version} on Java {java.split()[1]} with {lab.options.heap:,} MiB of "
        f"heap per contender, Python {sys.version.split()[0]}"
    )


def _commit() -> str:
    command = ["git", "-C", str(Path(__file__).parent), "describe", "--always", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""


def _data_by_section(choices: list[tuple[str, str]]) -> dict[str, str]:
    data = {name: section.data for name, section in SECTIONS.items()}
    for chosen, dataset in sorted(choices, key=lambda choice: bool(choice[0])):
        for name, section in SECTIONS.items():
            if name == chosen or (not chosen and section.data in (LARGE, SMALL)):
                data[name] = dataset
    return data


def _data_choice(text: str) -> tuple[str, str]:
    section, _, dataset = text.rpartition("=")
    return _list_of(SECTIONS)(section)[0] if section else "", dataset


def _list_of(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in (names := text.split(",")):
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(known)}")
        return names

    return parse


def _positive(kind: type[float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not (value := kind(text)) > 0:
            raise argparse.ArgumentTypeError("give a number above 0")
        return value

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.queries",
        description="Set up, check and time the federator against one Fuseki and its peers.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add, count, seconds = parser.add_argument, _positive(int), _positive(float)
    add("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    add("--work", type=Path, default=".bench", help="for stores, logs and results")
    add("--sections", type=_list_of(SECTIONS), default=",".join(SECTIONS), help="to run")
    add("--contenders", type=_list_of(CONTENDERS), default=",".join(CONTENDERS), help="to run")
    add(
        "--data",
        type=_data_choice,
        action="append",
        default=[],
        metavar="[SECTION=]NAME",
        help="the WatDiv size for every section, or for one",
    )
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--setup-only", action="store_true", help="build the stores, and measure nothing")
    mode("--report-only", action="store_true", help="write out the results of earlier runs")
    add("--heap", default="4GiB", help="for all of a contender's Fusekis together")
    add("--timeout", type=seconds, default=10, help="seconds")
    add("--per-template", type=count, default=18, help="different queries measured")
    add("--repeats", type=count, default=4, help="of each, after its first sight")
    add("--template-seconds", type=seconds, default=3, help="after which it gets no more turns")
    add("--warm-queries", type=count, default=40_000, help="per contender, time allowing")
    add("--warm-seconds", type=seconds, default=75, help="per contender, at most")
    add("--load-seconds", type=seconds, default=8, help="per contender and mix, at least")
    add("--real-queries", type=count, default=50, help="sampled from swdf and from brick")
    add("--stream-rows", type=count, default=5_000_000, help="in the large answer")
    add("--delay-ms", type=seconds, default=1, help="per round trip to a site")
    add("--workers", type=count, default=max(os.cpu_count() or 2, 2), help="for throughput")
    return parser


_STARTED = datetime.now(UTC).isoformat(timespec="seconds")

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        sys.exit(main())
    except FederationError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
