"""Send the small sides of a join to the sites of the large one, which then do all that is above.

    SELECT (COUNT(*) AS ?n) { ?o :product ?p ; :vendor ?v . ?p a :Lamp . ?v :country :GB }

The lamps and the British vendors are fetched, and go to the offers' sites as VALUES blocks. Each
site answers with one count, where a bind join would bring back every offer of a lamp.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace as replace_in

from federator.planner.context import PlanningContext
from federator.planner.physical.expression import LocalExpression
from federator.planner.physical.filter import Filter, filtered
from federator.planner.physical.join import Join, join_operands, rejoined
from federator.planner.physical.node import Node, every_node
from federator.planner.physical.planner import PhysicalPlanner
from federator.planner.physical.project import Project
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.pushdown.bindings import SentValues, is_leaf
from federator.sparql import algebra as a
from federator.sparql import scope

MOST_SENT_ROWS = 8000
# A broadcast must save this much, in rows moved, and this share of the cost.
LEAST_SAVED, LEAST_SAVED_SHARE = 100.0, 0.15
_MOST_OPERANDS = 16


@dataclass(eq=False)
class SentTable:
    """A small side, whose rows take the place of `SentValues` with this name."""

    name: str
    plan: Node
    columns: tuple[str, ...]
    partition_key: str | None  # if each site needs only the rows whose value of it hashes there


@dataclass(eq=False)
class Broadcast(Node):
    """The rows of `on_sites`, or those of `fallback` if the tables turn out unfit to be sent."""

    tables: tuple[SentTable, ...]
    on_sites: Node
    fallback: Node

    def __post_init__(self) -> None:
        plain = self.fallback
        self.variables = tuple(v for v in plain.variables if v in self.on_sites.variables)
        self.certain = plain.certain.intersection(self.variables)
        self.bindable = plain.bindable & self.certain  # with bindings, the fallback runs
        self.repeatable, self.estimate, self.fan_out = (
            plain.repeatable,
            plain.estimate,
            plain.fan_out,
        )
        self.cost = self.on_sites.cost + sum(table.plan.cost for table in self.tables)

    def label(self) -> tuple[str, str]:
        return "broadcast", "of " + ", ".join(
            f"{' '.join(table.columns)} as {table.name}" for table in self.tables
        )

    def inputs(self) -> Iterator[Node]:
        yield from (table.plan for table in self.tables)
        yield self.on_sites

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return Broadcast(
            tuple(
                replace(t, plan=t.plan.pruned(set(t.columns), False, context)) for t in self.tables
            ),
            self.on_sites.pruned(needed, as_set, context),
            self.fallback.pruned(needed, as_set, context),
        )


class _Side(NamedTuple):
    """Operands that are joined with each other, and the conditions on them alone."""

    operands: list[Node]
    conditions: list[LocalExpression]
    plan: Node


def finished_on_sites(
    node: Node, needed: set[str], finish: Callable[[Node], Node], planner: PhysicalPlanner
) -> Node:
    """`finish(node)`, with a broadcast if the node is a join and that is cheaper.

    `finish` plans an operator that leaves few rows, and reads only the `needed` variables.
    """
    plain, context = finish(node), planner.context
    if not context.optimise or context.dictionary.adopted:
        return plain
    operands, conditions = join_operands(node)
    scans = [each for each in operands if isinstance(each, RemoteScan)]
    if not scans or not 1 < len(operands) <= _MOST_OPERANDS:
        return plain
    host = max(scans, key=lambda scan: scan.estimate.rows)
    if host.ordered or host.tables or host.is_too_deep or host.has_hash_join:
        return plain
    if not context.can_push(host.parts, "Join"):
        return plain
    sides = _sides([each for each in operands if each is not host], conditions)
    conditions = [each for each in conditions if not any(each in s.conditions for s in sides)]
    needed = needed.union(host.variables, *[each.variables for each in conditions])
    candidates = [side for side in sides if _can_send(side.plan, needed, host)]
    candidates.sort(key=lambda side: _share(side.plan, host) * side.plan.estimate.rows)
    best, most = plain, min(plain.cost - LEAST_SAVED, plain.cost * (1 - LEAST_SAVED_SHARE))
    for count in range(1, len(candidates) + 1):
        sent = sorted(candidates[:count], key=lambda side: _share(side.plan, host))
        scan, tables = _with_tables(host, [side.plan for side in sent], needed, context)
        ready = [c for c in conditions if not c.exists and c.variables <= scan.certain]
        kept = [side for side in sides if not any(side is each for each in sent)]
        joined = rejoined(
            [filtered(scan, [each.expression for each in ready], planner)]
            + [operand for side in kept for operand in side.operands],
            [c for c in conditions if c not in ready] + [c for s in kept for c in s.conditions],
        )
        if (option := Broadcast(tables, finish(joined), plain)).cost < most:
            best, most = option, option.cost
    return best


def _sides(operands: list[Node], conditions: list[LocalExpression]) -> list[_Side]:
    groups: list[list[Node]] = []
    for operand in operands:
        own = set(operand.variables)
        linked = [g for g in groups if any(own.intersection(each.variables) for each in g)]
        groups = [g for g in groups if g not in linked] + [[*chain(*linked), operand]]
    sides = []
    for group in groups:
        bound = frozenset().union(*[operand.certain for operand in group])
        own_conditions = [each for each in conditions if each.inputs and each.inputs <= bound]
        sides.append(_Side(group, own_conditions, rejoined(group, own_conditions)))
    return sides


def _can_send(side: Node, needed: set[str], host: RemoteScan) -> bool:
    shared = set(side.variables).intersection(host.variables)
    return (
        bool(shared)
        and shared <= host.bindable
        and side.certain.issuperset(needed.intersection(side.variables))
        and side.estimate.rows <= MOST_SENT_ROWS / 2
    )


def _share(side: Node, host: RemoteScan) -> float:
    """The share of the host's rows that find a match."""
    shared = host.certain.intersection(side.variables)
    return min(side.estimate.combinations(shared) / max(host.estimate.combinations(shared), 1), 1)


def _with_tables(
    host: RemoteScan, sides: list[Node], needed: set[str], context: PlanningContext
) -> tuple[RemoteScan, tuple[SentTable, ...]]:
    """The first table drives the site's index lookups, and the others join with the result."""
    tables, blocks, estimate, sending = [], [], host.estimate, 0.0
    for side in sides:
        name, columns = context.names.fresh(), tuple(v for v in side.variables if v in needed)
        key = host.partition_key if host.partition_key in columns else None
        tables.append(SentTable(name, side, columns, key))
        blocks.append(SentValues(columns, ((name,) * len(columns),), _origin(side)))
        estimate = estimate.join(side.estimate.narrowed(columns))
        sending += side.estimate.rows * host.operand.binding_cost(columns)

    def joined(part: a.Pattern) -> a.Pattern:
        part = _driven_by(blocks[0], part)
        return (
            a.Join((part, *[a.Project(b, b.variables) for b in blocks[1:]])) if blocks[1:] else part
        )

    scan = replace(
        host.wrapped(joined, estimate.capped(estimate.rows)),
        tables=tuple(table.name for table in tables),
        matched=max(host.matched, host.estimate.rows) * _share(sides[0], host),
        sending=sending,
    )
    return scan, tuple(tables)


def _driven_by(block: SentValues, part: a.Pattern) -> a.Pattern:
    """Join the block in as deep as keeps the meaning: stores do not move it there themselves."""
    shared = scope.mentioned(part).intersection(block.variables)
    match part:
        case a.Filter(inner) | a.Extend(inner) if shared <= scope.certain(inner):
            return replace_in(part, pattern=_driven_by(block, inner))
        case a.LeftJoin(left) if shared <= scope.certain(left):
            return replace_in(part, left=_driven_by(block, left))
        case a.Join(parts) if any(map(is_leaf, parts)):
            return a.Join((block, *parts))
        case a.Join((first, *rest)) if shared <= scope.certain(first):
            return a.Join((_driven_by(block, first), *rest))
    return a.Join((block, part))


def _origin(side: Node) -> tuple[a.Pattern, ...]:
    """The site patterns that bind the side's values, if it only passes those on."""
    nodes = list(every_node(side))
    if not all(isinstance(node, RemoteScan | Join | Filter | Project) for node in nodes):
        return ()
    scans = [node for node in nodes if isinstance(node, RemoteScan)]
    return tuple(dict.fromkeys(part for scan in scans for part in scan.parts.values()))
