"""A subquery on the sites. Other operators are pushed down by wrapping its patterns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import REQUEST_COST, SITE_ROW_COST, Estimate
from federator.planner.physical.node import NOTHING, Node
from federator.planner.pushdown.bindings import (
    entry_variables,
    is_repeatable,
    subjects_and_predicates,
)
from federator.planner.pushdown.site_query import SiteQuery
from federator.sparql import algebra as a
from federator.sparql import scope

_DEEPEST_PUSHED = 48
# A scan that will probably be stopped early first asks one site for so many rows.
FIRST_TRY_ROWS = 128
_AMPLE = 8


@dataclass(eq=False)
class RemoteScan(Node):
    """The rows of each site's pattern, all together."""

    parts: dict[str, a.Pattern]
    estimate: Estimate
    # A variable whose hash names the site of each row, and of all the triples it is subject of.
    partition_key: str | None = None
    ordered: bool = False
    replicated: bool = False  # each site has all the rows, so only one is asked
    first_try: int = 0  # rows to ask one site for, before all are asked for
    in_turn: bool = False  # one site probably has all the rows that are wanted, so the next waits
    matched: float = 0.0  # rows that the sites go through, if more than they send
    tables: tuple[str, ...] = ()  # the names of the `SentValues` in its patterns
    sending: float = 0.0  # the cost of sending those
    # If it only matches triple patterns, and nothing better is known of it than their estimate.
    triples: tuple[a.Triple, ...] = field(default=(), init=False)
    # The text for each site and set of bound variables, written when first needed.
    queries: dict[tuple[str, tuple[str, ...]], SiteQuery] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        patterns = list({id(part): part for part in self.parts.values()}.values())
        self.variables = scope.variables_in(v for p in patterns for v in scope.in_scope(p))
        self.certain = frozenset.intersection(*[scope.certain(p) for p in patterns])
        self.bindable = self.certain.intersection(*[entry_variables(p) for p in patterns])
        self.repeatable = all(is_repeatable(pattern) for pattern in patterns)
        unsent = max(self.matched - self.estimate.rows, 0.0)
        self.cost = REQUEST_COST + self.estimate.rows + unsent * SITE_ROW_COST + self.sending
        if self.tables:  # bindings would take the place of the block that drives it
            self.bindable = NOTHING
        if self.replicated and (len(self.parts) == 1 or not self.repeatable):
            # The copies would disagree on which rows a LIMIT keeps.
            self.parts, self.replicated = dict([next(iter(self.parts.items()))]), False
        self.fan_out = (1 if self.is_whole else len(self.parts), self.partition_key)

    def label(self) -> tuple[str, str]:
        return "remote scan", f"on {'any of ' * self.replicated}{', '.join(self.parts)}"

    @property
    def is_whole(self) -> bool:
        """Whether one site has all the rows, and so can finish any operator by itself."""
        return self.replicated or len(self.parts) == 1

    def on(self, sites: Iterable[str]) -> RemoteScan:
        """A replicated scan, for these of its sites only."""
        return RemoteScan({s: self.parts[s] for s in sites}, self.estimate, replicated=True)

    @cached_property
    def never_literal(self) -> frozenset[str]:
        """The variables that stand as a subject or a predicate."""
        found = [entry_variables(part, subjects_and_predicates) for part in self.parts.values()]
        return frozenset.intersection(*found)

    @cached_property
    def has_hash_join(self) -> bool:
        """Whether a site joins something in it that it cannot look up row by row.

        Fuseki 5 fails if it closes such a join unread, as it does beside an empty operand. A site
        often has no rows where the whole graph has some, so this scan must not become an operand.
        """
        joins = [
            scope.children(part)
            for pattern in {id(each): each for each in self.parts.values()}.values()
            for part in scope.walk(pattern)
            if isinstance(part, a.Join | a.LeftJoin)
        ]
        return any(_needs_hashing(operands) for operands in joins)

    @property
    def is_too_deep(self) -> bool:
        """Whether no more may be pushed down: a long chain overflows a store's stack."""
        depth, part = 0, next(iter(self.parts.values()))
        while below := scope.children(part):
            depth += len(part.keys) if isinstance(part, a.OrderBy) else 1
            part = below[0]
        return depth >= _DEEPEST_PUSHED

    def wrapped(
        self, wrap: Callable[[a.Pattern], a.Pattern], estimate: Estimate | None = None
    ) -> RemoteScan:
        """The same sites, each applying one more operator."""
        changed = {id(part): wrap(part) for part in self.parts.values()}
        parts = {site: changed[id(part)] for site, part in self.parts.items()}
        matched = max(self.matched, self.estimate.rows)
        result = replace(self, parts=parts, estimate=estimate or self.estimate, matched=matched)
        if self.partition_key not in result.certain:
            result.partition_key, result.fan_out = None, (result.fan_out[0], None)
        return result

    def with_columns(self, variables: tuple[str, ...]) -> RemoteScan:
        """The same rows, of which the sites send only these columns."""
        if variables == self.variables:
            return self
        return self.wrapped(
            lambda part: _projected(part, variables), self.estimate.narrowed(variables)
        )

    def distinct_per_site(self) -> RemoteScan:
        """The same rows, which each site sends once. Two sites may still send the same one."""

        def wrap(part: a.Pattern) -> a.Pattern:
            if isinstance(part, a.Distinct):
                return part
            explicit = isinstance(part, a.Project)
            return a.Distinct(part if explicit else a.Project(part, scope.in_scope(part)))

        return self.wrapped(wrap, self.estimate.capped(self.estimate.combinations(self.variables)))

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        if not context.can_push(self.parts, "Project"):
            return self
        kept = self.with_columns(tuple(v for v in self.variables if v in needed))
        worthwhile = as_set and kept is not self and self.repeatable and not self.ordered
        if worthwhile and context.can_push(self.parts, "Distinct"):
            return kept.distinct_per_site()
        return kept

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        if not context.can_push(self.parts, "Slice"):
            return self
        estimate = self.estimate.capped(count * (1 if self.is_whole else len(self.parts)))
        first = self.wrapped(lambda part: a.Slice(part, 0, count), estimate)
        # A filter's estimate is a guess, and a site that finds nothing may look for long.
        if not self._has_filter():
            first.in_turn = self.estimate.rows > _AMPLE * max(count, 32) * len(self.parts)
        return first

    def _has_filter(self) -> bool:
        parts = scope.walk(next(iter(self.parts.values())))
        return any(isinstance(part, a.Filter | a.Minus) for part in parts)

    def lazy(self) -> Node:
        is_large = self.estimate.rows > 8 * FIRST_TRY_ROWS
        if not is_large or not self.repeatable or self.ordered:
            return self
        return replace(self, first_try=FIRST_TRY_ROWS)


def _needs_hashing(operands: tuple[a.Pattern, ...]) -> bool:
    tables = [each for each in operands if isinstance(each, a.Values)]
    return len(tables) > 1 or any(
        isinstance(part, a.Group | a.Slice | a.OrderBy | a.Minus | a.Extend)
        for operand in operands
        for part in scope.walk(operand)
    )


def _projected(part: a.Pattern, variables: tuple[str, ...]) -> a.Pattern:
    if isinstance(part, a.Slice):
        return a.Slice(_projected(part.pattern, variables), part.offset, part.limit)
    if isinstance(part, a.Project) and set(variables) <= set(part.variables):
        return a.Project(part.pattern, variables)
    return a.Project(part, variables)
