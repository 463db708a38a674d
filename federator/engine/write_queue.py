"""Update requests wait here for the write lock. Those that only list triples share one commit."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import TypeAlias

from federator.errors import FederationError, LimitExceeded, NotStored, QueryTimeout
from federator.execution.streams import stop
from federator.sparql.update_algebra import DeleteData, InsertData, Operation
from federator.updates.changes.operations import Limits, Performer
from federator.updates.transaction import Transaction

# Takes the write lock, and starts a transaction that is undone if the block fails.
Begin: TypeAlias = Callable[[], AbstractAsyncContextManager[tuple[Transaction, Limits]]]
_QUADS_PER_GROUP = 5000


@dataclass(eq=False)
class _Request:
    operations: Sequence[Operation]
    seconds: float | None
    deadline: float | None
    result: asyncio.Future[Mapping[str, int]]
    quads: int | None  # None if it must run alone

    def fail(self, error: Exception) -> None:
        if not self.result.done():
            self.result.set_exception(error)


class WriteQueue:
    """Runs requests in the order of their arrival, each of them all or nothing."""

    def __init__(self, begin: Begin) -> None:
        self._begin = begin
        self._waiting: deque[_Request] = deque()
        self._running: asyncio.Future[None] | None = None

    async def submit(
        self, operations: Sequence[Operation], seconds: float | None, deadline: float | None
    ) -> Mapping[str, int]:
        """Carry out the operations, and return the named graphs' sizes from before them."""
        loop = asyncio.get_running_loop()
        listed = [each for each in operations if isinstance(each, InsertData | DeleteData)]
        quads = sum(len(each.quads) for each in listed) if len(listed) == len(operations) else None
        request = _Request(operations, seconds, deadline, loop.create_future(), quads)
        self._waiting.append(request)
        if not self._running or self._running.done():
            self._running = asyncio.ensure_future(self._run())
        timer = loop.call_at(deadline, self._expire, request) if deadline else None
        try:
            return await request.result
        finally:
            if timer:
                timer.cancel()

    async def close(self) -> None:
        """Stop waiting for the write lock, once no request is left."""
        await stop([self._running] if self._running else [])

    def _expire(self, request: _Request) -> None:
        if request in self._waiting:
            self._waiting.remove(request)
            request.fail(timed_out(request.seconds))

    async def _run(self) -> None:
        while self._waiting:
            group: list[_Request] = []
            transaction = None
            try:
                async with self._begin() as (transaction, limits):
                    group = self._next_group()
                    results = await _commit(transaction, limits, group)
            except Exception as error:
                self._after_failure(group, error, bool(transaction and transaction.may_stand))
            else:
                for request, result in zip(group, results, strict=True):
                    if not request.result.done():
                        request.result.set_result(result)

    def _next_group(self) -> list[_Request]:
        group, quads, waiting = list[_Request](), 0, self._waiting
        while waiting and (more := waiting[0].quads) is not None:
            if (quads := quads + more) > _QUADS_PER_GROUP:
                break
            group.append(waiting.popleft())
        return group or ([waiting.popleft()] if waiting else [])

    def _after_failure(self, group: list[_Request], error: Exception, may_stand: bool) -> None:
        if may_stand and isinstance(error, FederationError):
            error = NotStored(f"{error}. The update may yet take effect, all of it or none")
        if not group:  # the lock could not be had
            group, self._waiting = list(self._waiting), deque()
        elif len(group) > 1 and not may_stand:  # only one of them may be at fault
            now = asyncio.get_running_loop().time()
            for request in reversed(group):
                request.quads = None
                if request.deadline and request.deadline <= now:
                    request.fail(timed_out(request.seconds))
                else:
                    self._waiting.appendleft(request)
            return
        for request in group:
            request.fail(error)


async def _commit(
    transaction: Transaction, limits: Limits, group: Sequence[_Request]
) -> list[Mapping[str, int]]:
    deadline = min((each.deadline for each in group if each.deadline), default=None)
    sizes, results = transaction.dictionary.named_graphs, list[Mapping[str, int]]()
    try:
        async with asyncio.timeout_at(deadline) as timer:
            for request in group:
                if len(transaction.graphs) > len(sizes):  # made by an earlier one of the group
                    sizes = dict.fromkeys(transaction.graphs, 1) | sizes
                results.append(sizes)
                performer = Performer(transaction, limits._replace(deadline=deadline))
                for operation in request.operations:
                    await performer.perform(operation)
            changes = await transaction.prepare()
    except TimeoutError:
        if not timer.expired():
            raise
        raise timed_out(group[0].seconds) from None
    except RecursionError:
        raise LimitExceeded("the update is nested too deeply") from None
    await transaction.commit(changes)  # neither finishing nor undoing is cut short
    return results


def timed_out(seconds: float | None) -> QueryTimeout:
    """The error of an update whose deadline has passed."""
    return QueryTimeout(f"the update timed out after {seconds:g} seconds, and changed nothing")
