"""UNION: the branches that are scans become one request to each site."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import union_of
from federator.planner.physical.colocation import MOST_PUSHED_OPERANDS
from federator.planner.physical.node import Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import Values, is_empty
from federator.sparql import algebra as a
from federator.sparql.scope import variables_in


@dataclass(eq=False)
class Union(Node):
    """The rows of all its parts."""

    parts: tuple[Node, ...]

    def __post_init__(self) -> None:
        self.variables = variables_in(v for part in self.parts for v in part.variables)
        self.certain = frozenset.intersection(*[part.certain for part in self.parts])
        self.bindable = frozenset.intersection(*[part.bindable for part in self.parts])
        self.repeatable = all(part.repeatable for part in self.parts)
        self.estimate = union_of(part.estimate for part in self.parts)
        self.cost = sum(part.cost for part in self.parts)

    def label(self) -> tuple[str, str]:
        return "union", ""

    def inputs(self) -> Iterator[Node]:
        return iter(self.parts)

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return Union(tuple([part.pruned(needed, as_set, context) for part in self.parts]))

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        return Union(tuple(part.first_rows(count, context) for part in self.parts))

    def top_rows(self, sorted_by: set[str], keep_top: Callable[[Node], Node]) -> Node:
        return Union(tuple(map(keep_top, self.parts)))


def plan_union(pattern: a.Union, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a UNION."""
    return united([planner.plan(part, hints.outer) for part in pattern.parts], planner.context)


def united(branches: list[Node], context: PlanningContext) -> Node:
    """The rows of all branches, in as few requests as can be."""
    variables = variables_in(v for branch in branches for v in branch.variables)
    branches = [branch for branch in branches if not is_empty(branch)]
    scans = [
        branch
        for branch in branches
        if isinstance(branch, RemoteScan) and context.can_push(branch.parts, "Union")
    ]
    merged = {id(scan) for scan in scans}
    branches = [branch for branch in branches if id(branch) not in merged]
    for start in range(0, len(scans), MOST_PUSHED_OPERANDS):
        branches.append(_united_on_sites(scans[start : start + MOST_PUSHED_OPERANDS]))
    if not branches:
        return Values(variables)
    return branches[0] if len(branches) == 1 else Union(tuple(branches))


def _united_on_sites(scans: list[RemoteScan]) -> RemoteScan:
    if len(scans) == 1:
        return scans[0]
    if not all(scan.replicated and scan.parts.keys() == scans[0].parts.keys() for scan in scans):
        asked = {site for scan in scans if not scan.replicated for site in scan.parts}
        scans = [
            scan.on([min(scan.parts, key=lambda s: s not in asked)]) if scan.replicated else scan
            for scan in scans
        ]
    by_site: dict[str, list[a.Pattern]] = {}
    for scan in scans:
        for site, part in scan.parts.items():
            by_site.setdefault(site, []).append(part)
    parts = {
        s: found[0] if len(found) == 1 else a.Union(tuple(found)) for s, found in by_site.items()
    }
    keys = {scan.partition_key for scan in scans}
    key = keys.pop() if len(keys) == 1 else None
    return RemoteScan(
        parts, union_of(scan.estimate for scan in scans), key, replicated=scans[0].replicated
    )
