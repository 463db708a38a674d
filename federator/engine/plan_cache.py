"""Plans for the queries seen lately, by text and by shape."""

from collections import OrderedDict
from collections.abc import Hashable

from msgspec.structs import replace

from federator.engine.options import EngineOptions
from federator.planner.cost.estimates import Statistics
from federator.planner.parameters import parameterise
from federator.planner.planner import PlanOptions, QueryPlan, plan_query
from federator.sites.services import AllowList
from federator.sparql.algebra import Dataset, Query
from federator.sparql.deadline import NEVER, Deadline
from federator.sparql.parser import parse_query

_MOST_ENTRIES = 4096
# A longer query is planned in a thread, and not kept.
LONGEST_CACHED = 8192


class PlanCache:
    """The plans of one generation's recent queries, least recently used first out."""

    def __init__(self, statistics: Statistics, options: EngineOptions, allowed: AllowList) -> None:
        self._statistics, self._prefixes = statistics, options.prefixes
        self.options = PlanOptions(options.union_default_graph, allowed.allows, options.optimise)
        self._quick_options = self.options._replace(most_graph_plans=32)
        self._plans: OrderedDict[Hashable, QueryPlan] = OrderedDict()

    def cached(
        self, text: str, dataset: Dataset | None, jena: bool = False
    ) -> tuple[QueryPlan, bool]:
        """The plan, and whether it was there already. TooManyGraphs if it would take long."""
        if plan := self._recall((text, dataset, jena)):
            return plan, True
        query = self._parse(text, dataset, jena)
        shape = parameterise(query, self._statistics)
        if known := self._recall(shape.key):
            constants = dict(zip(known.constants, shape.constants, strict=True))
            plan = QueryPlan(query, known.root, known.description, constants)
        else:
            plan = plan_query(query, self._statistics, self._quick_options)
            if shape.can_stand_for_others():
                plan = plan._replace(constants={constant: constant for constant in shape.constants})
                self._keep(shape.key, plan)
        self._keep((text, dataset, jena), plan)
        return plan, bool(known)

    def plan(
        self, text: str, dataset: Dataset | None, jena: bool = False, deadline: Deadline = NEVER
    ) -> QueryPlan:
        """Plan a query without the cache."""
        return plan_query(
            self._parse(text, dataset, jena, deadline), self._statistics, self.options
        )

    def _parse(
        self, text: str, dataset: Dataset | None, jena: bool, deadline: Deadline = NEVER
    ) -> Query:
        """The protocol's dataset overrides the query's own."""
        query = parse_query(text, prefixes=self._prefixes, jena=jena, deadline=deadline)
        return replace(query, dataset=dataset) if dataset else query

    def _recall(self, key: Hashable) -> QueryPlan | None:
        if plan := self._plans.get(key):
            self._plans.move_to_end(key)
        return plan

    def _keep(self, key: Hashable, plan: QueryPlan) -> None:
        self._plans[key] = plan
        if len(self._plans) > _MOST_ENTRIES:
            self._plans.popitem(last=False)
