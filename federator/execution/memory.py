"""The memory that all queries of a process share, and each query's account with it.

Two things draw on the pool. Rows that are Python objects are counted as they come: an operator
that can spill does so under pressure, and one that cannot is refused when the pool is empty. A
DuckDB statement takes a grant, and waits for it. A statement gives its grant back without waiting
for anything else, and rows always leave room for one, so the waiting ends.
"""

import asyncio
import threading
from collections import deque
from functools import cache

from federator.errors import InputError, LimitExceeded, OutOfResources
from federator.machine import machine_memory

LEAST_GRANT = 64 << 20  # DuckDB cannot spill with much less
# A query has so much without asking, so a small one is never refused and takes no lock.
ALLOWANCE = 1 << 20
_POLL_SECONDS = 0.01


class MemoryPool:
    """So many bytes for the queries of a process. Any thread or event loop may use it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows = 0  # bytes that accounts have drawn
        self.granted = 0  # bytes that statements have
        self.waiting: deque[object] = deque()
        self._lock = threading.Lock()

    def has_room(self, more: int) -> bool:
        """Whether rows that could go to disk may stay. They leave room for those that cannot."""
        return self.rows + more <= self.size // 4

    def draw(self, size: int) -> None:
        """Take memory for rows, or raise OutOfResources. A negative size gives it back."""
        with self._lock:
            if size > 0 and self.rows + size + max(self.granted, LEAST_GRANT) > self.size:
                raise OutOfResources(
                    f"running queries have used up the {self.size >> 20:,} MiB that they share: "
                    "try again later, or raise --memory-pool"
                )
            self.rows += size

    async def grant(self, wanted: int) -> int:
        """Wait in turn for a statement's memory. Gives how much it has, until `take_back`."""
        ticket = object()
        self.waiting.append(ticket)
        try:
            while not (size := self._try_grant(ticket, wanted)):
                await asyncio.sleep(_POLL_SECONDS)
            return size
        finally:
            self.waiting.remove(ticket)

    def take_back(self, size: int) -> None:
        """End a grant."""
        with self._lock:
            self.granted -= size

    def _try_grant(self, ticket: object, wanted: int) -> int:
        with self._lock:
            room = min(self.size // 2, self.size - self.rows) - self.granted
            if self.waiting[0] is not ticket or (self.granted and room < wanted):
                return 0
            size = max(min(wanted, room), LEAST_GRANT)
            self.granted += size
            return size


class MemoryAccount:
    """What one query holds as Python objects, against its own limit and the pool."""

    def __init__(self, pool: MemoryPool, limit: int) -> None:
        self.pool, self.limit = pool, limit
        self.used = 0
        self._drawn = 0
        self._is_closed = False

    def hold(self, size: int) -> None:
        """Count more, or raise LimitExceeded or OutOfResources. A negative size gives it back."""
        used = self.used + size
        if size > 0 and used > self.limit:
            raise LimitExceeded(
                f"the query needs more than {self.limit >> 20} MiB for intermediate "
                "results that cannot spill: make it more selective, or raise --max-memory"
            )
        if (needed := max(used, 0) // ALLOWANCE * ALLOWANCE) != self._drawn and not self._is_closed:
            if needed + LEAST_GRANT > self.pool.size:
                raise LimitExceeded(
                    f"the query needs more than the {self.pool.size >> 20:,} MiB that all queries "
                    "share: make it more selective, or raise --memory-pool"
                )
            self.pool.draw(needed - self._drawn)
            self._drawn = needed
        self.used = used

    def is_tight(self, more: int) -> bool:
        """Whether, with so much more, the query should move what it can to disk."""
        return self.used + more > self.limit // 2

    def close(self) -> None:
        """Give everything back."""
        if self._drawn:
            self.pool.draw(-self._drawn)
        self._drawn, self._is_closed = 0, True


def pool_for(total: int | None, processes: int) -> MemoryPool:
    """This process's share of `total`, by default half of the machine's memory.

    Engines that ask for the same size get the same pool.
    """
    least = 2 * LEAST_GRANT
    if total is not None and total < least * processes:
        raise InputError(f"--memory-pool must be at least {least >> 20}MiB for each worker")
    return _pool_of(max((total or machine_memory() // 2) // processes, least))


@cache
def _pool_of(size: int) -> MemoryPool:
    return MemoryPool(size)
