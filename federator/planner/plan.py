"""The operators of a plan. Each yields rows with one column per entry of `variables`.

An operator may be given a seed: values for some of its `seedable` variables. It must then yield
every row that agrees with the seed as often as it would without one, and may yield others, which
are ignored. A seed only saves work, so it can never change what a variable's scope means.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from federator.planner.cost.estimates import REQUEST_COST, Estimate, union_of
from federator.planner.cost.join_order import Operand
from federator.planner.pushdown.bindings import (
    ORDER_DEPENDENT,
    entry_variables,
    is_repeatable,
    subjects_and_predicates,
)
from federator.planner.pushdown.site_query import SiteQuery
from federator.sparql import algebra as a
from federator.sparql import scope

NOTHING: frozenset[str] = frozenset()


class Node:
    variables: tuple[str, ...]
    certain: frozenset[str]  # bound in every row
    seedable: frozenset[str]  # a subset of `certain`
    repeatable: bool  # a second run gives the same rows, so it may run once per seed
    estimate: Estimate
    cost: float  # of running it with no seed, in rows moved

    def inputs(self) -> Iterator[Node]:
        return iter(())

    @property
    def operand(self) -> Operand:
        return Operand(self.estimate, self.cost, self.seedable if self.repeatable else NOTHING)


@dataclass(eq=False)
class Probe:
    """An EXISTS, whose truth for each row goes into `variable`."""

    variable: str
    outer_variables: tuple[str, ...]
    plan: Node | None = None  # joined with the row, and tested by `condition`
    condition: Formula | None = None
    plan_for: Callable[[dict[str, str]], Node] | None = None  # where a join would be wrong


@dataclass(eq=False)
class Formula:
    """An expression evaluated locally, with its EXISTS taken out."""

    expression: a.Expression
    probes: tuple[Probe, ...] = ()

    @cached_property
    def variables(self) -> set[str]:
        used = scope.expression_variables(self.expression)
        return used.union(*[probe.outer_variables for probe in self.probes])

    def plans(self) -> Iterator[Node]:
        for probe in self.probes:
            if probe.plan:
                yield probe.plan
            if probe.condition:
                yield from probe.condition.plans()


@dataclass(eq=False)
class Table(Node):
    variables: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        self.certain = scope.certain(a.Values(self.variables, self.rows))
        self.seedable, self.repeatable, self.cost = NOTHING, True, 0.0
        size = float(len(self.rows))
        self.estimate = Estimate(size, dict.fromkeys(self.variables, size))


@dataclass(eq=False)
class Remote(Node):
    """The rows of each site's pattern, all together."""

    parts: dict[str, a.Pattern]
    estimate: Estimate
    # A variable whose hash names the site of each row, and of all the triples it is subject of.
    locality: str | None = None
    ordered: bool = False
    # The text for each site and set of seeded variables, written when first needed.
    queries: dict[tuple[str, tuple[str, ...]], SiteQuery] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        patterns = list({id(part): part for part in self.parts.values()}.values())
        self.variables = scope.variables_in(v for p in patterns for v in scope.in_scope(p))
        self.certain = frozenset.intersection(*[scope.certain(p) for p in patterns])
        self.seedable = self.certain.intersection(*[entry_variables(p) for p in patterns])
        self.repeatable = all(is_repeatable(pattern) for pattern in patterns)
        self.cost = self.estimate.rows + REQUEST_COST

    @cached_property
    def never_literal(self) -> frozenset[str]:
        found = [entry_variables(part, subjects_and_predicates) for part in self.parts.values()]
        return frozenset.intersection(*found)

    def wrapped(
        self, wrap: Callable[[a.Pattern], a.Pattern], estimate: Estimate | None = None
    ) -> Remote:
        """The same sites, each applying one more operator."""
        changed = {id(part): wrap(part) for part in self.parts.values()}
        parts = {site: changed[id(part)] for site, part in self.parts.items()}
        result = Remote(parts, estimate or self.estimate, self.locality, self.ordered)
        if self.locality not in result.certain:
            result.locality = None
        return result


@dataclass(eq=False)
class Foreign(Node):
    """SERVICE, on an endpoint that the operator allows."""

    service: a.Service

    def __post_init__(self) -> None:
        self.variables = scope.in_scope(self.service)
        self.certain = scope.certain(self.service)
        self.seedable = self.certain & entry_variables(self.service.pattern)
        self.repeatable = not self.service.silent and is_repeatable(self.service.pattern)
        self.cost = 1e7  # unknown, and not ours to download
        self.estimate = Estimate(self.cost, dict.fromkeys(self.variables, self.cost))


@dataclass(eq=False)
class Joined(Node):
    kind: Literal["inner", "optional", "minus"]
    left: Node
    right: Node
    condition: Formula | None = None
    bind: bool = True  # start as a bind join; it turns into a hash join when that gets cheaper
    lazy: bool = False  # a LIMIT above will probably stop it early

    def __post_init__(self) -> None:
        left, right = self.left, self.right
        self.variables, self.certain, self.estimate = left.variables, left.certain, left.estimate
        if self.kind != "minus":
            self.variables = tuple(dict.fromkeys(left.variables + right.variables))
            self.estimate = left.estimate.join(right.estimate)
        if self.kind == "inner":
            self.certain |= right.certain
        elif self.estimate.rows < left.estimate.rows:
            self.estimate = Estimate(left.estimate.rows, self.estimate.distinct)
        self.seedable, self.repeatable = left.seedable, left.repeatable and right.repeatable
        self.cost = left.cost + min(right.cost, REQUEST_COST + self.estimate.rows)

    def inputs(self) -> Iterator[Node]:
        yield self.left
        yield self.right
        if self.condition:
            yield from self.condition.plans()


@dataclass(eq=False)
class Concatenated(Node):
    parts: tuple[Node, ...]

    def __post_init__(self) -> None:
        self.variables = scope.variables_in(v for part in self.parts for v in part.variables)
        self.certain = frozenset.intersection(*[part.certain for part in self.parts])
        self.seedable = frozenset.intersection(*[part.seedable for part in self.parts])
        self.repeatable = all(part.repeatable for part in self.parts)
        self.estimate = union_of(part.estimate for part in self.parts)
        self.cost = sum(part.cost for part in self.parts)

    def inputs(self) -> Iterator[Node]:
        return iter(self.parts)


@dataclass(eq=False)
class Closure(Node):
    """A path with `*`, `+` or `?`, walked frontier by frontier."""

    subject: str
    object: str
    modifier: str
    ends: tuple[str, str]  # the variables of `forward` and `backward`
    forward: Node  # one step, planned for a known start
    backward: Node  # the same step, planned for a known end
    nodes: Node  # every subject and object, in `ends[0]`, for paths of length zero
    known_nodes: frozenset[str] = NOTHING  # variables whose values are certainly among `nodes`

    def __post_init__(self) -> None:
        self.variables = scope.variables_in((self.subject, self.object))
        self.certain = self.seedable = frozenset(self.variables)
        self.repeatable = True
        step = self.forward.estimate.rows
        if self.subject in self.certain and self.object in self.certain:
            starts = step + (0.0 if self.modifier == "+" else self.nodes.estimate.rows)
            rows = starts + 3 * step
        else:
            starts = rows = step**0.5 + 1 if self.variables else 1.0
        self.estimate = Estimate(rows, dict.fromkeys(self.variables, starts))
        self.cost = rows + 3 * REQUEST_COST

    def inputs(self) -> Iterator[Node]:
        yield self.forward
        yield self.backward


@dataclass(eq=False)
class Unary(Node):
    child: Node

    def __post_init__(self) -> None:
        child = self.child
        self.variables, self.certain, self.seedable = child.variables, child.certain, child.seedable
        self.repeatable, self.estimate, self.cost = child.repeatable, child.estimate, child.cost
        self.describe()

    def describe(self) -> None:
        """Set whatever differs from the child."""

    def narrow_to(self, variables: tuple[str, ...]) -> None:
        self.variables = variables
        self.certain = self.certain.intersection(variables)
        self.seedable = self.seedable.intersection(variables)
        self.estimate = narrowed(self.estimate, variables)

    def inputs(self) -> Iterator[Node]:
        yield self.child


@dataclass(eq=False)
class Filtered(Unary):
    condition: Formula

    def describe(self) -> None:
        self.estimate = self.estimate.scaled(FILTER_SELECTIVITY)
        self.repeatable &= not scope.is_volatile(self.condition.expression)

    def inputs(self) -> Iterator[Node]:
        yield self.child
        yield from self.condition.plans()


@dataclass(eq=False)
class Computed(Unary):
    variable: str
    value: Formula

    def describe(self) -> None:
        self.variables += (self.variable,)
        if scope.always_has_value(self.value.expression, self.certain):
            self.certain |= {self.variable}
        self.estimate = extended(self.estimate, self.variable, self.value.expression)
        self.repeatable &= not scope.is_volatile(self.value.expression)

    def inputs(self) -> Iterator[Node]:
        yield self.child
        yield from self.value.plans()


@dataclass(eq=False)
class GraphNamed(Unary):
    """Binds the user's name for a graph, and turns seeds of it into its name on the sites."""

    variable: str
    on_site: str
    graphs: int

    def describe(self) -> None:
        self.variables += (self.variable,)
        self.certain |= {self.variable}
        if self.on_site in self.seedable:
            self.seedable |= {self.variable}
        distinct = {**self.estimate.distinct, self.variable: float(self.graphs)}
        self.estimate = Estimate(self.estimate.rows, distinct)


@dataclass(eq=False)
class Grouped(Unary):
    keys: tuple[str, ...]
    aggregates: tuple[tuple[str, a.Aggregate], ...]  # each argument is a variable or None

    def describe(self) -> None:
        self.narrow_to(self.keys)
        self.variables += tuple(name for name, _ in self.aggregates)
        self.estimate = grouped(self.estimate, self.keys)
        self.repeatable &= all(each.name not in ORDER_DEPENDENT for _, each in self.aggregates)


@dataclass(eq=False)
class Sorted(Unary):
    keys: tuple[tuple[str, bool], ...]  # variable, descending
    top: int | None = None


@dataclass(eq=False)
class Projected(Unary):
    columns: tuple[str, ...]

    def describe(self) -> None:
        self.narrow_to(self.columns)


@dataclass(eq=False)
class Deduplicated(Unary):
    pass


@dataclass(eq=False)
class Sliced(Unary):
    offset: int
    limit: int | None

    def describe(self) -> None:
        self.seedable, self.repeatable = NOTHING, False
        if self.limit is not None:
            self.estimate = self.estimate.capped(self.limit)


FILTER_SELECTIVITY = 0.3


def narrowed(estimate: Estimate, variables: tuple[str, ...]) -> Estimate:
    distinct = {v: n for v, n in estimate.distinct.items() if v in variables}
    return Estimate(
        estimate.rows, distinct, {v: n for v, n in estimate.skew.items() if v in variables}
    )


def extended(estimate: Estimate, variable: str, expression: a.Expression) -> Estimate:
    values = estimate.combinations(scope.expression_variables(expression))
    return Estimate(estimate.rows, {**estimate.distinct, variable: values})


def grouped(estimate: Estimate, keys: tuple[str, ...]) -> Estimate:
    return narrowed(estimate, keys).capped(estimate.combinations(keys))


def is_empty(node: Node) -> bool:
    return isinstance(node, Table) and not node.rows


def every_node(root: Node) -> Iterator[Node]:
    pending = [root]
    while pending:
        yield (node := pending.pop())
        pending.extend(node.inputs())
