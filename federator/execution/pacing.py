"""Leaves a core to small queries, where the sites share the federator's machine.

A site writes a large answer as fast as it is read, and a few of them take every core. So while
other queries keep coming, large answers are read no faster than the other cores can write them.
"""

import time

from federator.machine import machine_cores

LARGE_BYTES = 4 << 20  # that a query has read from the sites
_BYTES_PER_CORE_SECOND = 20 << 20  # somewhat less than a store writes
_QUIET_SECONDS = 0.25  # with no new query, after which reading is at full speed again


class Pacer:
    """Shared by the queries of one engine."""

    def __init__(self, cores: int | None = None) -> None:
        self._rate = max((cores or machine_cores()) - 1, 0.5) * _BYTES_PER_CORE_SECOND
        self._last_start = self._free_at = 0.0

    def start(self) -> float:
        """Note that a query starts now, and give the time."""
        self._last_start = time.monotonic()
        return self._last_start

    def delay(self, started: float, size: int) -> float:
        """The seconds that a large query, which `started` then, must wait after so many bytes."""
        now = time.monotonic()
        if self._last_start <= started or now > self._last_start + _QUIET_SECONDS:
            return 0.0
        self._free_at = max(self._free_at, now) + size / self._rate
        return self._free_at - now
