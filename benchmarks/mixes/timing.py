"""Times two endpoints on the same queries, and checks that they agree."""

import time
from contextlib import suppress
from itertools import cycle
from statistics import geometric_mean, median
from typing import NamedTuple

from benchmarks.queries.answers import Checker
from benchmarks.queries.client import Client, Failed
from benchmarks.queries.datasets import Groups
from benchmarks.queries.options import say


class Timing(NamedTuple):
    """One template's median seconds on each side. A failure counts as the timeout."""

    single: float
    ours: float
    fault: str  # the federator's first wrong answer or error

    @property
    def gain(self) -> float:
        """How many times faster the federator is."""
        return self.single / self.ours


def mean_gain(timings: dict[str, Timing]) -> float:
    """The geometric mean over the templates."""
    return geometric_mean(each.gain for each in timings.values())


def warm_up(client: Client, queries: list[str], seconds: float, timeout: float) -> None:
    """Send the queries, over and over, for so long."""
    end = time.monotonic() + seconds
    for query in cycle(queries):
        if time.monotonic() > end:
            return
        with suppress(Failed, TimeoutError):
            client.ask(query, timeout)


def race(
    single: Client, ours: Client, groups: Groups, each: int, timeout: float
) -> dict[str, Timing]:
    """Send `each` different texts of a template once to both, who take turns to go first."""
    checker, timings, turn = Checker(lambda query: single.ask(query, timeout).body), {}, 0
    for template, texts in groups.items():
        seconds: dict[Client, list[float]] = {single: [], ours: []}
        fault = ""
        for query in list(dict.fromkeys(texts))[:each]:
            bodies, turn = {}, turn + 1
            for client in (single, ours) if turn % 2 else (ours, single):
                try:
                    took, bodies[client] = client.ask(query, timeout)
                except (Failed, TimeoutError) as error:
                    took = timeout
                    fault = fault or (repr(error) if client is ours else "")
                seconds[client].append(took)
            if len(bodies) == 2:
                checker.expect(query, bodies[single])
                with suppress(Failed, TimeoutError):
                    fault = fault or checker.fault("ours", query, bodies[ours]) or ""
        timings[template] = Timing(median(seconds[single]), median(seconds[ours]), fault)
        say(f"{template}: {timings[template].gain:.2f}x {fault}")
    return timings
