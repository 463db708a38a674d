"""Finds a silent cap on rows, by asking a store for rows that it makes up."""

import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import TypeAlias

# Sends a query with the one column ?a, and gives the number of rows that came.
CountRows: TypeAlias = Callable[[str], Awaitable[int]]

_SMALLEST_PROBE = 500
_TRUSTED_SECONDS = 60
_MOST_VALUES = 100  # in one block
# By query URL: the most rows that came in one answer, and when that was.
_delivered: defaultdict[str, tuple[int, float]] = defaultdict(lambda: (0, 0.0))


async def cap_within(rows: int, url: str, count_rows: CountRows) -> int:
    """The store's cap, if an answer of this many rows may have met it, and otherwise 0."""
    delivered, when = _delivered[url]
    if rows < delivered and time.monotonic() < when + _TRUSTED_SECONDS:
        return 0
    wanted = max(rows + rows // 4 + 1, _SMALLEST_PROBE)
    delivered = await count_rows(_rows_from_nothing(wanted))
    _delivered[url] = delivered, time.monotonic()
    return max(delivered, 1) if delivered <= rows else 0


def _rows_from_nothing(rows: int) -> str:
    blocks = max(math.ceil(math.log(rows, _MOST_VALUES)), 2)
    values = " ".join(map(str, range(math.ceil(rows ** (1 / blocks)) + 1)))
    tables = " ".join(f"VALUES ?{name} {{ {values} }}" for name in "abcdef"[:blocks])
    return f"SELECT ?a WHERE {{ {tables} }} LIMIT {rows}"
