"""Run a compiled expression on a batch of rows, without holding up other queries."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import TypeVar

from federator.errors import QueryTimeout
from federator.execution.context import ExecutionContext
from federator.expressions.environment import Environment, OutOfTime
from federator.sites.results.rows import Row

T = TypeVar("T", str, bool)

_TURN = 0.005  # seconds on the event loop at a stretch
_LONG_TERM = 4096
# Apart from the default threads, which runaway regular expressions would otherwise use up.
_THREADS = ThreadPoolExecutor(4, "expression")


async def evaluated(
    compiled: Callable[[Sequence[str], Environment], T], rows: list[Row], context: ExecutionContext
) -> list[T]:
    """One result for each row. A row that takes long is done again, in a thread."""
    environment, clock = context.environment, time.monotonic
    results: list[T] = []
    held = 0
    try:
        turn_ends = clock() + _TURN
        environment.stop_at = turn_ends + _TURN
        for row in rows:
            try:
                result = compiled(row, environment)
            except OutOfTime:
                result = await _in_a_thread(compiled, row, context)
            results.append(result)
            if isinstance(result, str) and len(result) > _LONG_TERM:
                held += context.hold_bytes(len(result))
            if clock() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = clock() + _TURN
                environment.stop_at = turn_ends + _TURN
        return results
    finally:
        context.release(held)


async def _in_a_thread(
    compiled: Callable[[Sequence[str], Environment], T], row: Row, context: ExecutionContext
) -> T:
    own = copy(context.environment)
    # A little late, so that the query's own timer, which has the better message, comes first.
    own.stop_at = math.inf if context.deadline is None else context.deadline + 0.1
    try:
        return await asyncio.get_running_loop().run_in_executor(_THREADS, compiled, row, own)
    except OutOfTime:
        raise QueryTimeout("the query timed out while evaluating an expression") from None
    finally:
        own.stop_at = 0  # if the query was cancelled, this stops the thread
