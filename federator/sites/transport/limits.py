"""What a server, or a gateway in front of it, has shown about its limits."""

import asyncio
import random
import time
from collections import defaultdict
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from federator.errors import SiteError

_USUAL_BODY_LIMIT = 1_000_000
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 10.0


class TooLarge(SiteError):
    """The server refuses a request of this size. Its parts may pass."""


class ServerLimits:
    """Shared by all the clients of one URL in this process, so that a limit is met only once."""

    def __init__(self) -> None:
        self.body_bytes = 0  # the size to keep requests under; 0 if none was refused
        self._not_before = 0.0

    def refused(self, size: int) -> None:
        """Note that a request of this size was too large."""
        self.keep_under(min(size // 2, _USUAL_BODY_LIMIT))

    def keep_under(self, size: int) -> None:
        """Note a size of request that passes. 0 says nothing."""
        self.body_bytes = min(filter(None, (self.body_bytes, size)), default=0)

    def back_off(self, retry_after: str | None, attempt: int) -> float:
        """Note that the server wants a pause, and give the monotonic time at which it ends."""
        growing = min(_FIRST_PAUSE * 2 ** min(attempt, 16), _LONGEST_PAUSE)
        pause = max(_seconds(retry_after) or 0, 0) or growing * random.uniform(0.5, 1)
        return time.monotonic() + pause

    def pause_until(self, moment: float) -> None:
        """Hold back every request to the server until then."""
        self._not_before = max(self._not_before, moment)

    @property
    def is_paused(self) -> bool:
        """Whether requests are held back."""
        return self._not_before > time.monotonic()

    async def wait(self) -> None:
        """Return when requests may be sent again."""
        await asyncio.sleep(self._not_before - time.monotonic())


_BY_URL: defaultdict[str, ServerLimits] = defaultdict(ServerLimits)


def limits_of(url: str) -> ServerLimits:
    """The limits of the server at this query URL."""
    return _BY_URL[url]


def _seconds(retry_after: str | None) -> float | None:
    """The header holds seconds or a date."""
    text = (retry_after or "").strip()
    if text.replace(".", "", 1).isdecimal():
        return float(text)
    try:
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return None
