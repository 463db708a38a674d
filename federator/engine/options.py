"""What an operator can set about how queries are answered."""

from msgspec import Struct, field


class EngineOptions(Struct, frozen=True, kw_only=True):
    """The limits and defaults that apply to every query and update."""

    timeout: float | None = 60.0  # seconds per query
    max_memory: int = 2 << 30  # bytes of intermediate results per query
    memory_pool: int | None = None  # bytes for all queries; None for half of the machine's memory
    spill_dir: str | None = None  # None for $TMPDIR, or else /var/tmp
    spill_limit: int | None = None  # bytes on disk; None for half of what is free
    spill_threshold: int = 16 << 20  # bytes of rows past which an operator moves to DuckDB
    processes: int = 1  # that share the memory pool and the spill limit evenly
    max_query_size: int = 16 << 20
    union_default_graph: bool = False
    prefixes: dict[str, str] = field(default_factory=dict)
    allowed_urls: tuple[str, ...] = ()  # for SERVICE and LOAD
    recheck: float = 30.0  # seconds between checks of adopted stores for changes; 0 for none
    write_wait: float = 10.0  # seconds that a write waits for running queries, before it stops them
    write_log_size: int = 64 << 20  # bytes that are kept for a replica that is behind
    repairs: bool = True  # bring such replicas up to date in the background
    optimise: bool = True  # off: no rewrite rules and no push-down, as a reference for tests
