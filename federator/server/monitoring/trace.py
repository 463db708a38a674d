"""What a handler tells the monitor about its request."""

from collections import Counter
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(slots=True)
class Trace:
    """The facts about one request that go into its log lines and metrics."""

    id: str
    query: str | None = None
    default_graphs: tuple[str, ...] = ()  # from `default-graph-uri`
    requests: Counter[str] | None = None  # per site; set once the query is planned
    error: Exception | None = None


# Each request runs in a task of its own, so this ends with the request.
current_trace: ContextVar[Trace] = ContextVar("current_trace")
