"""Rows flow between operators in batches, as async generators that are always closed."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from operator import itemgetter
from typing import NamedTuple, TypeAlias, TypeVar

from federator.sites.results.rows import Row

T = TypeVar("T")
Batches: TypeAlias = AsyncGenerator[list[Row], None]
_Queue: TypeAlias = asyncio.Queue[tuple[T] | Exception | None]  # None ends a source

# Small enough that no step on one batch holds the event loop for long.
BATCH_ROWS = 4096


class Bindings(NamedTuple):
    """Bound values for some variables (see `federator.planner.physical.node`)."""

    variables: tuple[str, ...]
    rows: list[Row]

    def restricted(self, allowed: frozenset[str]) -> "Bindings | None":
        """Only the allowed columns; None if that leaves none."""
        kept = tuple(variable for variable in self.variables if variable in allowed)
        if len(kept) == len(self.variables):
            return self
        return Bindings(kept, selector(self.variables, kept)(self.rows)) if kept else None


def selector(have: Sequence[str], want: Sequence[str]) -> Callable[[list[Row]], list[Row]]:
    """A function that rearranges rows to other columns; those that they lack are unbound."""
    if tuple(have) == tuple(want):
        return lambda rows: rows
    if not want:
        return lambda rows: [()] * len(rows)
    positions = [have.index(name) if name in have else len(have) for name in want]
    pick = itemgetter(*positions)
    padding = ("",) if len(have) in positions else ()
    if len(want) == 1:
        return lambda rows: [("",)] * len(rows) if padding else list(zip(map(pick, rows)))
    return lambda rows: list(map(pick, [row + padding for row in rows] if padding else rows))


async def in_batches(rows: list[Row]) -> Batches:
    """The rows in batches, letting other queries run in between."""
    for start in range(0, len(rows), BATCH_ROWS):
        if start:
            await asyncio.sleep(0)
        yield rows[start : start + BATCH_ROWS]


async def regrouped(batches: Batches, first: int, eager: bool) -> Batches:
    """Batches that start at `first` rows and grow. Unless eager, small ones are joined up."""
    pending: list[Row] = []
    size = first
    async with aclosing(batches):
        async for rows in batches:
            pending += rows
            while len(pending) >= size or (eager and pending):
                head, pending = pending[:size], pending[size:]
                size = min(size * 4, BATCH_ROWS)
                yield head
    if pending:
        yield pending


def merged(
    sources: list[AsyncGenerator[T, None]], at_once: int, in_order: bool
) -> AsyncGenerator[T, None]:
    """The items of all sources, as they come or source by source. A failure stops them all."""
    if len(sources) == 1:
        return sources[0]
    return _in_order(sources, at_once) if in_order else _as_they_come(sources, at_once)


async def _drain(sources: Iterable[AsyncGenerator[T, None]], queue: _Queue[T]) -> None:
    try:
        for source in sources:
            async with aclosing(source):
                async for item in source:
                    await queue.put((item,))
    except Exception as error:
        await queue.put(error)
    else:
        await queue.put(None)


async def _next(queue: _Queue[T]) -> tuple[T] | None:
    entry = await queue.get()
    if isinstance(entry, Exception):
        raise entry
    return entry


async def _in_order(
    sources: list[AsyncGenerator[T, None]], at_once: int
) -> AsyncGenerator[T, None]:
    queues: list[_Queue[T]] = [asyncio.Queue(2) for _ in sources]
    workers: list[asyncio.Future[None]] = []
    try:
        for index, queue in enumerate(queues):
            for ahead in range(len(workers), min(index + at_once, len(sources))):
                workers.append(asyncio.ensure_future(_drain([sources[ahead]], queues[ahead])))
            while entry := await _next(queue):
                yield entry[0]
    finally:
        await stop(workers)


async def _as_they_come(
    sources: list[AsyncGenerator[T, None]], at_once: int
) -> AsyncGenerator[T, None]:
    queue: _Queue[T] = asyncio.Queue(at_once)
    waiting = iter(sources)
    workers = [asyncio.ensure_future(_drain(waiting, queue)) for _ in sources[:at_once]]
    try:
        for _ in workers:
            while entry := await _next(queue):
                yield entry[0]
    finally:
        await stop(workers)


async def stop(tasks: Iterable[asyncio.Future[T]]) -> None:
    """Cancel tasks and wait until they have let go of their connections."""
    running = []
    for task in tasks:
        if task.cancel():
            running.append(task)
        elif not task.cancelled():
            task.exception()
    if running:
        await asyncio.gather(*running, return_exceptions=True)
