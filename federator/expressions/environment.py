"""What one query's expressions share: its time, its base IRI and its limits."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cached_property

from federator.errors import LimitExceeded
from federator.expressions.values.times import Moment, parse_moment

DEFAULT_MEMORY = 2 << 30
# One computed string may take this share of the query's memory, and never less than the floor.
_STRING_SHARE, _STRING_FLOOR = 128, 1 << 16


class OutOfTime(Exception):
    """The evaluation passed `Environment.stop_at`. It can be repeated with a later one."""


class Environment:
    """`term_key` gives the spelling under which SAMETERM compares a term."""

    def __init__(
        self,
        *,
        base: str | None = None,
        memory_limit: int = DEFAULT_MEMORY,
        term_key: Callable[[str], str] = str,
        started: float | None = None,
    ) -> None:
        self.base = base
        self.memory_limit = memory_limit
        self.term_key = term_key
        self.started = time.time() if started is None else started
        self.longest_string = max(memory_limit // _STRING_SHARE, _STRING_FLOOR)
        self.stop_at = math.inf  # on the monotonic clock; another thread may lower it

    @cached_property
    def now(self) -> Moment:
        """The value of NOW()."""
        lexical = datetime.fromtimestamp(self.started, UTC).isoformat(timespec="milliseconds")
        moment = parse_moment(lexical.replace("+00:00", "Z"), "dateTime")
        assert moment
        return moment

    def check_time(self) -> None:
        """Raise OutOfTime once `stop_at` has passed."""
        if time.monotonic() > self.stop_at:
            raise OutOfTime

    def check_length(self, characters: int) -> None:
        """Call this before building a string of that length."""
        if characters > self.longest_string:
            raise LimitExceeded(
                f"an expression builds a string of more than {self.longest_string:,} characters: "
                "shorten it, or raise --max-memory"
            )
