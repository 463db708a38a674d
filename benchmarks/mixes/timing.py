"""Times two endpoints on the same queries, and checks that they agree."""

import json
import time
from collections import defaultdict
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple, TypeAlias

from benchmarks.queries.answers import Checker
from benchmarks.queries.client import Client, Failed

Queries: TypeAlias = list[tuple[str, str]]  # each one's template and text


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


def read_queries(path: Path) -> Queries:
    """A query with no template is a template of its own, named after its line."""
    entries = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return [(each.get("template", f"q{n:03}"), each["query"]) for n, each in enumerate(entries, 1)]


def warm_up(client: Client, queries: Queries, seconds: float, timeout: float) -> None:
    """Send the queries, over and over, for so long. A final newline makes them other texts."""
    end = time.monotonic() + seconds
    for _, query in cycle(queries):
        if time.monotonic() > end:
            return
        with suppress(Failed, TimeoutError):
            client.ask(query + "\n", timeout)


def race(
    single: Client, ours: Client, queries: Queries, each: int, timeout: float
) -> dict[str, Timing]:
    """Send `each` different texts of a template once to both, who take turns to go first."""
    checker = Checker(lambda query: single.ask(query, timeout).body)
    seconds: dict[str, dict[Client, list[float]]] = defaultdict(lambda: {single: [], ours: []})
    faults: dict[str, str] = {}
    templates = {query: template for template, query in queries}
    for turn, (query, template) in enumerate(templates.items()):
        if len(seconds[template][single]) >= each:
            continue
        bodies, fault = {}, None
        for client in (single, ours) if turn % 2 else (ours, single):
            try:
                took, bodies[client] = client.ask(query, timeout)
            except (Failed, TimeoutError) as error:
                took, fault = timeout, repr(error) if client is ours else fault
            seconds[template][client].append(took)
        if len(bodies) == 2:
            checker.expect(query, bodies[single])
            with suppress(Failed, TimeoutError):
                fault = checker.fault("ours", query, bodies[ours])
        if fault and single in bodies:
            faults.setdefault(template, fault)
    return {
        template: Timing(median(times[single]), median(times[ours]), faults.get(template, ""))
        for template, times in seconds.items()
    }
