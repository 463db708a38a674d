"""The time by which parsing and planning must end. A thread cannot be cancelled, so they check."""

import math
import time
from contextvars import ContextVar
from typing import NamedTuple, Self

from federator.errors import QueryTimeout


class Deadline(NamedTuple):
    """A moment on the monotonic clock, and the timeout that it came from."""

    at: float = math.inf
    seconds: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Self:
        """So many seconds from now, or never."""
        return cls(time.monotonic() + seconds, seconds) if seconds else cls()

    def check(self) -> None:
        """Raise QueryTimeout if it has passed."""
        if time.monotonic() > self.at:
            raise QueryTimeout(
                f"the request timed out after {self.seconds:g} seconds of parsing and planning"
            )


NEVER = Deadline()
# That of the plan being made. The planner's searches check it, wherever they are called from.
planning_deadline = ContextVar("planning_deadline", default=NEVER)
