"""The summary of a layout. Its JSON form is what `--json` prints. Shares run from 0 to 1."""

from typing import Literal

from msgspec import Struct

from federator.catalog.dictionary import DEFAULT_SCOPE, Edge, Scope
from loader.design.candidates import Placement
from loader.workload.report import Skipped


class WorkloadSummary(Struct, frozen=True, kw_only=True):
    """What was read from the workload, and what was left out."""

    queries: int  # mined
    shapes: int
    without_data: int  # queries that ask only for predicates that the data lacks
    formats: dict[str, int]
    skipped: dict[str, Skipped]  # queries, by reason
    ignored: dict[str, Skipped]  # entries that hold no query, by reason
    refused: dict[str, Skipped]  # requests that the federator would refuse, by cause
    missing_predicates: dict[str, int]  # the most used, with their queries


class PatternSummary(Struct, frozen=True, kw_only=True):
    """One stored pattern."""

    edges: tuple[Edge, ...]
    queries: int
    triples: int
    matches: int
    fragments: int
    copies: int = 0  # of those fragments, on further sites
    placement: Placement = "single site"
    optional: tuple[Edge, ...] = ()
    centre: int | None = None
    scope: Scope = DEFAULT_SCOPE
    split_vertices: tuple[int, ...]
    sites: tuple[str, ...]


class SiteSummary(Struct, frozen=True, kw_only=True):
    """One site's size, and its share of the queries."""

    name: str
    triples: int
    whole_triples: int  # 0: only format 1 keeps predicates whole
    spread_triples: int
    fragment_triples: int
    load: float  # the share of queries that reach it
    load_alone: float  # the share that it answers by itself


class CrossingQuery(Struct, frozen=True, kw_only=True):
    """A kind of query that needs several sites."""

    text: str  # one of its kind
    queries: int
    sites: tuple[str, ...]
    reason: str


class CoveragePoint(Struct, frozen=True):
    """The share of queries that fragments would serve under one budget."""

    storage: float
    fragment_share: float


class Verdict(Struct, frozen=True):
    """Whether federating is worth it for the workload."""

    grade: Literal["good", "mixed", "poor", "unknown"]
    headline: str
    explanation: str


class Summary(Struct, frozen=True, kw_only=True):
    """A layout's figures. Shares are of the mined queries that read any data."""

    strategy: str
    storage: float
    min_support: float
    triples: int
    stored_triples: int
    redundancy: float
    balance: float  # the largest site over the mean
    whole_predicates: int  # 0: only format 1 keeps predicates whole
    spread_predicates: int
    replicated_predicates: int = 0
    frequent_patterns: int
    single_site_share: float
    gathered_share: float  # sent to several sites, with nothing to join
    crossing_share: float
    join_share: float  # with a basic graph pattern of two or more edges
    fragment_share: float  # with those joins made local by fragments
    workload: WorkloadSummary
    patterns: tuple[PatternSummary, ...]
    sites: tuple[SiteSummary, ...]
    crossing: tuple[CrossingQuery, ...]
    coverage: tuple[CoveragePoint, ...]
    verdict: Verdict
    warnings: tuple[str, ...]
