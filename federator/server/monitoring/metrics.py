"""The endpoint's Prometheus metrics, of one process or summed over the workers."""

import fcntl
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    generate_latest,
    multiprocess,
    values,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from federator.updates.replicas.examining import Standing

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LATENCY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_PREFIX = "sparql_federator_"
_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
# Name: its label, and what it counts.
_COUNTERS = {
    "requests": ("status", "Requests to the endpoint, by HTTP status."),
    "queries": ("sites", "Answered queries, by how many sites they asked: none, one or several."),
    "slow_requests": ("", "Requests that took longer than --slow-query."),
    "plan_cache": ("result", "Look-ups in the plan cache: hit or miss."),
    "answer_cache": ("result", "Queries by what the answer cache did: hit, miss or skip."),
    "site_requests": ("site", "Subqueries sent to a site."),
    "site_rows": ("site", "Rows received from a site."),
    "site_errors": ("site", "Subqueries that no replica of a site could answer."),
    "site_seconds": ("site", "Time that subqueries to a site were open."),
    "spill_written_bytes": ("", "Bytes written to the spill space."),
    "query_log_lost": ("", "Entries that could not be written to the query log."),
}
_GAUGES = {
    "running": ("", "Requests in progress."),
    "answer_cache_bytes": ("", "Memory that the answer cache holds."),
    "memory_pool_bytes": ("", "The size of the memory pool."),
    "memory_used_bytes": ("by", "Memory of the pool in use: by rows, or granted to duckdb."),
    "memory_waiting": ("", "DuckDB statements that wait for memory."),
    "spill_bytes": ("", "Spill space in use."),
    "site_connections": ("site", "Subqueries in progress on a site."),
}


def share_between_processes(folder: Path) -> None:
    """Make processes forked from now on keep their metrics in `folder`, and report the sums."""
    # Cleaners of temporary files leave a locked folder alone.
    fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)
    os.environ[_FOLDER_VARIABLE] = str(folder)
    values.ValueClass = values.get_value_class()  # type: ignore[no-untyped-call]


def forget_gauges(pid: int) -> None:
    """Drop a dead worker's gauges. Its counters stay, so that no total ever falls."""
    multiprocess.mark_process_dead(pid)  # type: ignore[no-untyped-call]


class Metrics:
    """This process's metrics. `is_shared` if a scrape must add those of other processes."""

    def __init__(self, is_shared: bool) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = own = CollectorRegistry()
        self._families: dict[str, Counter | Gauge] = {}
        for name, (label, meaning) in (_COUNTERS | _GAUGES).items():
            arguments = (_PREFIX + name, meaning, [label] if label else [])
            self._families[name] = (
                Gauge(*arguments, registry=own, multiprocess_mode="livesum")
                if name in _GAUGES
                else Counter(*arguments, registry=own)
            )
        self.query_duration = Histogram(
            _PREFIX + "query_duration_seconds",
            "From a query's arrival to its answer or failure.",
            buckets=_LATENCY_BOUNDS,
            registry=own,
        )
        self._series: dict[tuple[str, str], Counter | Gauge] = {}
        self._levels: dict[tuple[str, str], float] = {}
        if is_shared:
            self._registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]

    def add(self, name: str, label: str = "", amount: float = 1) -> None:
        """Add to a metric. `label` is the value of its one label, if it has one."""
        if (series := self._series.get((name, label))) is None:
            family = self._families[name]
            series = self._series[name, label] = family.labels(label) if label else family
        series.inc(amount)

    def set(self, name: str, label: str, level: float) -> None:
        """Bring a metric to a level that is counted elsewhere in this process."""
        if level != self._levels.get((name, label)):
            self.add(name, label, level - self._levels.get((name, label), 0))
            self._levels[name, label] = level

    def as_text(self, generation: int | None, replicas: Sequence[Standing] = ()) -> bytes:
        """All metrics, in Prometheus's text format."""
        return generate_latest(_Scrape(self._registry, generation, replicas))


class _Scrape(Collector):
    """The registry's metrics, and those that are worked out when they are asked for."""

    def __init__(
        self, registry: CollectorRegistry, generation: int | None, replicas: Sequence[Standing]
    ) -> None:
        self._registry, self._generation, self._replicas = registry, generation, replicas

    def collect(self) -> Iterator[Metric]:
        queries = {"one": 0.0, "several": 0.0}
        for family in self._registry.collect():
            if family.name == _PREFIX + "queries":
                queries |= {sample.labels["sites"]: sample.value for sample in family.samples}
            yield family
        asked = queries["one"] + queries["several"]
        yield GaugeMetricFamily(
            _PREFIX + "single_site_ratio",
            "Of the answered queries that asked any site, the share that asked only one.",
            queries["one"] / asked if asked else float("nan"),
        )
        labels = ("site", "replica")
        in_sync = GaugeMetricFamily(
            _PREFIX + "replica_in_sync", "1 if a replica is in its in-sync set.", labels=labels
        )
        lag = GaugeMetricFamily(
            _PREFIX + "replica_lag_writes", "Writes that a replica lacks.", labels=labels
        )
        for replica in self._replicas:
            in_sync.add_metric(replica[:2], replica.is_in_sync)
            lag.add_metric(replica[:2], replica.lag)
        yield from (in_sync, lag)
        if self._generation is not None:
            yield GaugeMetricFamily(
                _PREFIX + "generation", "The generation being served.", self._generation
            )
