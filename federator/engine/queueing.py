"""Large queries take turns, so that a crowd of them does not time out all together."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable

from federator.errors import OutOfResources
from federator.planner.physical.node import Node
from federator.planner.volume import rows_fetched

LARGE_ROWS = 500_000
_SIZE_STEP = 4  # queries within this factor of each other share a queue
AT_ONCE = 2  # one can wait for the sites or the disk while the other has the event loop


class LargeQueries:
    """One first-come queue for each size of query, so none waits for a far larger one."""

    def __init__(self, most_waiting: int) -> None:
        self.waiting = 0
        self._most_waiting = most_waiting
        self._queues: defaultdict[int, asyncio.Semaphore]
        self._queues = defaultdict(lambda: asyncio.Semaphore(AT_ONCE))

    async def admit(self, plan: Node, timeout: float | None) -> Callable[[], None] | None:
        """Wait for the plan's turn if it is large, and give the function that ends the turn.

        After half of the timeout it raises OutOfResources: a refusal is of more use to a client
        than an answer that is broken off.
        """
        if plan.cost < LARGE_ROWS or (rows := rows_fetched(plan)) < LARGE_ROWS:
            return None
        queue = self._queues[int(math.log(rows / LARGE_ROWS, _SIZE_STEP))]
        if queue.locked() and self.waiting >= self._most_waiting:
            raise OutOfResources(f"{self.waiting} large queries are waiting: try again later")
        patience = timeout and timeout / 2
        self.waiting += 1
        try:
            async with asyncio.timeout(patience):
                await queue.acquire()
        except TimeoutError:
            raise OutOfResources(
                f"the query reads about {rows:,.0f} rows, and has waited {patience:g} seconds for "
                "others of that size: try again later, or raise --timeout"
            ) from None
        finally:
            self.waiting -= 1
        return queue.release
