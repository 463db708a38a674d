"""What is fixed while one query is planned."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeVar

from federator.catalog.dictionary import Dictionary
from federator.errors import LimitExceeded
from federator.expressions.pushdown.base import SiteEvaluator, Untrusted
from federator.planner.cost.estimates import Statistics
from federator.planner.pushdown.expressions import evaluator_over
from federator.sites.dialects import Dialect
from federator.sparql import algebra as a

MOST_GRAPH_PLANS = 20_000

T = TypeVar("T")


class TooManyGraphs(LimitExceeded):
    """The query would be planned once for each of more named graphs than is allowed."""


class Names:
    """A source of variables that the query does not use."""

    def __init__(self, taken: set[str], stem: str = "?_") -> None:
        self._taken = taken
        self._stem = stem
        self._numbers = count()

    def fresh(self) -> str:
        """A variable that has not been used yet."""
        while (name := f"{self._stem}{next(self._numbers)}") in self._taken:
            pass
        return name


@dataclass(frozen=True)
class GraphScope:
    """Where triple patterns are matched: the merge of some graphs, or any one named graph."""

    default: bool = True
    named: tuple[str, ...] = ()
    variable: str | None = None  # binds the graph's name on the site, one of `named`


class QueryDataset(NamedTuple):
    """The graphs of one query."""

    default: GraphScope
    named: tuple[str, ...]  # the stored graphs that GRAPH may match
    empty: tuple[str, ...] = ()  # to Jena, FROM NAMED makes a graph of a name that is not stored
    is_whole: bool = True  # the query has no FROM or FROM NAMED


@dataclass
class PlanningContext:
    """What the rules and the physical planner share while one query is planned."""

    statistics: Statistics
    names: Names
    dataset: QueryDataset
    optimise: bool = True  # off: no rules and no push-down, as a reference for tests
    allows_service: Callable[[str], bool] = lambda _: False
    jena: bool = False  # follow Jena where it departs from the standard
    most_graph_plans: int = 0
    _graph_plans: int = 0

    @property
    def named_graphs(self) -> tuple[str, ...]:
        """The stored graphs that GRAPH may match."""
        return self.dataset.named

    def at_run_time(self) -> "PlanningContext":
        """A copy for planning one more pattern while the query runs, with its own allowance."""
        return replace(self, most_graph_plans=MOST_GRAPH_PLANS, _graph_plans=0)

    @cached_property
    def visible_graphs(self) -> frozenset[str]:
        """`named_graphs`, as a set."""
        return frozenset(self.named_graphs)

    def count_graph_plans(self, graphs: int) -> None:
        """Note that a pattern is planned once for each of so many graphs. Raises TooManyGraphs."""
        self._graph_plans += graphs
        if self._graph_plans > self.most_graph_plans:
            raise TooManyGraphs(
                "GRAPH with a variable around a path, subquery, MINUS or EXISTS is planned once "
                f"per named graph, at most {self.most_graph_plans:,} times: use FROM NAMED"
            )

    @property
    def dictionary(self) -> Dictionary:
        """The dictionary that the plan is for."""
        return self.statistics.dictionary

    def dialect(self, site: str) -> Dialect:
        """What is known of a site's kind of store."""
        return self.statistics.dialects[site]

    def can_push(self, sites: Iterable[str], operator: str) -> bool:
        """Whether these sites may evaluate the operator. For its expressions, see `for_sites`."""
        return self.optimise and all(self.dialect(site).evaluates((operator,)) for site in sites)

    def for_sites(
        self, parts: Mapping[str, a.Pattern], write: Callable[[SiteEvaluator], T], *also: a.Pattern
    ) -> T | None:
        """What `write` makes of an expression over these site patterns, and any `also` joined.

        None unless all their stores, sent the same text, give what the federator would.
        """
        patterns = [*parts.values(), *also]
        try:
            first, *others = [
                write(evaluator_over(evaluator, patterns, self.statistics, self.jena))
                for evaluator in {self.dialect(site).evaluator for site in parts}
            ]
        except Untrusted:
            return None
        return first if all(other == first for other in others) else None
