"""What an operator can set about the endpoint."""

from pathlib import Path
from typing import Literal, TypeAlias

from msgspec import Struct, field

from federator.catalog.opening import Location
from federator.engine.options import EngineOptions

QUERY_TOKEN_VARIABLE = "SPARQL_FEDERATOR_QUERY_TOKEN"
UPDATE_TOKEN_VARIABLE = "SPARQL_FEDERATOR_TOKEN"
LogLevel: TypeAlias = Literal["debug", "info", "warning", "error"]
LogFormat: TypeAlias = Literal["text", "json"]


class LogOptions(Struct, frozen=True, kw_only=True):
    """What is logged, and where the query log goes."""

    level: LogLevel = "warning"
    format: LogFormat = "text"
    slow_query: float = 5.0  # seconds; 0 for no slow-query log
    query_log: Path | None = None
    query_log_size: int = 64 << 20  # bytes per file


class ServerOptions(Struct, frozen=True, kw_only=True):
    """The options of `sparql-federator serve`."""

    dir: Location = "federation"
    host: str = "127.0.0.1"
    port: int = 3030
    dataset: str = "ds"  # Fuseki's routes are below /ds
    workers: int = 1
    max_queries: int = 128  # at once, per worker
    answer_cache: int = 128 << 20  # bytes per worker; 0 for no cache
    allow_updates: bool = False
    cors_origins: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()  # in the Host header; with none, any
    engine: EngineOptions = field(default_factory=EngineOptions)
    log: LogOptions = field(default_factory=LogOptions)
