"""The sections, in the order in which they run on a data set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.queries.lab import Lab
from benchmarks.queries.race import Entry
from benchmarks.queries.sections import latency, load

LARGE, SMALL = "watdiv-11m", "watdiv-1m"
MAIN = ("single", "vertical", "horizontal", "base", "adopt", "fedx", "comunica")
CONTENDERS = (*MAIN, "shape", "warp")


class Section(NamedTuple):
    measure: Callable[[Lab, Sequence[str]], dict[str, Entry]]
    data: str
    contenders: tuple[str, ...]
    minutes: float  # roughly, on two quiet cores with the default options, warm-ups apart


_PAIR = ("single", "vertical")
SECTIONS = {
    "latency": Section(latency.templates, LARGE, CONTENDERS, 10),
    "growth": Section(latency.templates, SMALL, _PAIR, 0.2),
    "swdf": Section(latency.templates, "swdf", (*_PAIR, "fedx"), 2),
    "brick": Section(latency.templates, "brick", (*_PAIR, "fedx"), 3),
    "favoured": Section(latency.favoured, LARGE, ("vertical", "horizontal"), 0.3),
    "passthrough": Section(latency.pass_through, LARGE, ("vertical",), 0.5),
    "throughput": Section(load.throughput, LARGE, _PAIR, 3),
    "traffic": Section(latency.traffic, LARGE, MAIN, 3),
    "delay": Section(latency.delayed, LARGE, (*_PAIR, "adopt", "fedx"), 3),
    "outside": Section(latency.outside, LARGE, (*_PAIR, "fedx"), 2),
    "streaming": Section(load.large_answers, LARGE, ("vertical",), 1.5),
}
