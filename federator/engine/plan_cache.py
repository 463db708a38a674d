"""Plans for the queries seen lately, by text and with their constants lifted out."""

from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from typing import Generic, TypeVar

from msgspec.structs import replace

from federator.engine.options import EngineOptions
from federator.planner.cost.estimates import Statistics
from federator.planner.parameters import can_stand_for_others, parameterise, with_parameters
from federator.planner.planner import PlanOptions, QueryPlan, plan_query
from federator.planner.shared_plan import SharedPlan
from federator.sites.services import AllowList
from federator.sparql.algebra import Bgp, Dataset, Pattern, Query
from federator.sparql.deadline import NEVER, Deadline
from federator.sparql.parser import parse_query
from federator.sparql.scope import walk

T = TypeVar("T")

_MOST_ENTRIES = 4096
MOST_PARSING_SECONDS = 0.05  # on the event loop; past that, the work starts again in a thread
LONGEST_CACHED = 8192
_MOST_PARTS = 256  # operators, triple patterns and rows of a parsed query


class PlanCache:
    """The plans of one generation's recent queries, least recently used first out."""

    def __init__(self, statistics: Statistics, options: EngineOptions, allowed: AllowList) -> None:
        self._statistics, self._prefixes = statistics, options.prefixes
        self.options = PlanOptions(options.union_default_graph, allowed.allows, options.optimise)
        self._quick_options = self.options._replace(most_graph_plans=32)
        self._by_text: _Recent[QueryPlan] = _Recent()
        self._by_key: _Recent[SharedPlan] = _Recent()

    def cached(
        self,
        source: str | Query,
        dataset: Dataset | None,
        jena: bool = False,
        deadline: Deadline | None = None,
    ) -> tuple[QueryPlan, bool]:
        """The plan, and whether it was there already.

        It raises TooManyGraphs or QueryTimeout rather than take long: with no `deadline`, longer
        than the event loop can spare.
        """
        if plan := self._by_text.recall((source, dataset, jena)):
            return plan, True
        deadline = deadline or Deadline.after(MOST_PARSING_SECONDS)
        query = self._parsed(source, dataset, jena, deadline)
        lifted = parameterise(query, self._statistics)
        if not (shared := (known := self._by_key.recall(lifted.key))):
            general = with_parameters(query, self._statistics)
            plan = plan_query(
                general, self._statistics, self._quick_options._replace(deadline=deadline)
            )
            shared = SharedPlan(plan, len(lifted.arguments))
            if shared.is_reusable and can_stand_for_others(lifted):
                self._by_key.keep(lifted.key, shared)
        plan = shared.for_query(query, lifted.arguments)
        self._by_text.keep((source, dataset, jena), plan)
        return plan, bool(known)

    def plan(
        self,
        source: str | Query,
        dataset: Dataset | None,
        jena: bool = False,
        deadline: Deadline = NEVER,
    ) -> QueryPlan:
        """Plan a query without the cache."""
        query = self._parsed(source, dataset, jena, deadline)
        return plan_query(query, self._statistics, self.options._replace(deadline=deadline))

    def _parsed(
        self, query: str | Query, dataset: Dataset | None, jena: bool, deadline: Deadline
    ) -> Query:
        """The protocol's dataset overrides the query's own."""
        if isinstance(query, str):
            query = parse_query(query, prefixes=self._prefixes, jena=jena, deadline=deadline)
        return replace(query, dataset=dataset) if dataset else query


def is_cacheable(query: str | Query) -> bool:
    """Whether a query is small enough. A larger one is planned in a thread, and not kept."""
    if isinstance(query, str):
        return len(query) <= LONGEST_CACHED
    return sum(map(_size, walk(query.pattern))) <= _MOST_PARTS


def _size(part: Pattern) -> int:
    return len(part.triples if isinstance(part, Bgp) else getattr(part, "rows", ())) + 1


class _Recent(Generic[T]):
    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, T] = OrderedDict()

    def recall(self, key: Hashable) -> T | None:
        if entry := self._entries.get(key):
            with suppress(KeyError):  # another thread has just dropped it
                self._entries.move_to_end(key)
        return entry

    def keep(self, key: Hashable, entry: T) -> None:
        self._entries[key] = entry
        if len(self._entries) > _MOST_ENTRIES:
            self._entries.popitem(last=False)
