"""Scans whose matching rows lie on the same sites, merged into one request to each."""

from collections.abc import Callable

from federator.catalog.literals import is_stored_by_value
from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import Values
from federator.sparql import algebra as a
from federator.sparql.scope import walk

# Stores recurse on a long group; past this many operands it goes in several requests.
MOST_PUSHED_OPERANDS = 64
_LARGEST_PUSHED_TABLE = 200
_MOST_GROWTH = 10


def colocated(left: RemoteScan, right: RemoteScan) -> bool:
    """Whether every two rows that can match are on the same site."""
    if left.parts.keys() != right.parts.keys():
        return False
    key = left.partition_key
    return len(left.parts) == 1 or (key is not None and key == right.partition_key)


def combined(
    left: RemoteScan,
    right: RemoteScan,
    combine: Callable[[a.Pattern, a.Pattern], a.Pattern],
    estimate: Estimate,
) -> RemoteScan:
    """One scan in which each site applies a binary operator to its parts of two colocated ones."""
    built: dict[tuple[int, int], a.Pattern] = {}
    parts = {}
    for site, part in left.parts.items():
        pair = (id(part), id(right.parts[site]))
        if pair not in built:
            built[pair] = combine(part, right.parts[site])
        parts[site] = built[pair]
    return RemoteScan(parts, estimate, left.partition_key)


def merge_colocated(operands: list[Node], context: PlanningContext) -> list[Node]:
    """A join's operands, with colocated scans joined on their sites unless that multiplies rows."""
    if not context.optimise or len(operands) == 1:
        return operands
    scans = [n for n in operands if isinstance(n, RemoteScan) and _site_can_join(n, context)]
    joinable = set(map(id, scans))
    others = [node for node in operands if id(node) not in joinable]
    tables = [node for node in others if _is_small_table(node)]
    sites = {site for scan in scans for site in scan.parts}
    if len(sites) == 1 and len(tables) == len(others) and len(operands) <= MOST_PUSHED_OPERANDS:
        if context.can_push(scans[0].parts, "Join"):
            inline = [_inline(table, *sites) for table in tables if isinstance(table, Values)]
            return [_joined_on_site(inline + scans)]
    if len(sites) > 1 and not others and all(colocated(scans[0], each) for each in scans):
        if len(scans) <= MOST_PUSHED_OPERANDS:  # a star on one hashed subject
            return [_joined_on_site(scans)]
    groups: list[tuple[RemoteScan, int]] = []  # each with its number of operands
    for scan in scans:
        size = 1
        for group in list(groups):
            if group[1] + size <= MOST_PUSHED_OPERANDS and _worth_merging(group[0], scan, operands):
                groups.remove(group)
                scan, size = _joined_on_site([group[0], scan]), group[1] + size
        groups.append((scan, size))
    return others + [scan for scan, _ in groups]


def _worth_merging(left: RemoteScan, right: RemoteScan, operands: list[Node]) -> bool:
    """Not where their join multiplies: an operand from another site may cut it down first."""
    if not colocated(left, right) or left.certain.isdisjoint(right.certain):
        return False
    left_only, right_only = left.certain - right.certain, right.certain - left.certain
    closes_a_cycle = any(
        node.certain & left_only
        and node.certain & right_only
        and not (isinstance(node, RemoteScan) and colocated(left, node))
        for node in operands
    )
    most = min(left.cost, right.cost) if closes_a_cycle else _MOST_GROWTH * (left.cost + right.cost)
    return left.estimate.join(right.estimate).rows <= most


def _joined_on_site(scans: list[RemoteScan]) -> RemoteScan:
    if len(scans) == 1:
        return scans[0]
    estimate = scans[0].estimate
    for scan in scans[1:]:
        estimate = estimate.join(scan.estimate)
    built: dict[tuple[int, ...], a.Pattern] = {}
    parts = {}
    for site in scans[0].parts:
        operands = [scan.parts[site] for scan in scans]
        flat = (
            p for each in operands for p in (each.parts if isinstance(each, a.Join) else [each])
        )
        parts[site] = built.setdefault(tuple(map(id, operands)), a.Join(tuple(flat)))
    return RemoteScan(parts, estimate.capped(estimate.rows), scans[0].partition_key)


def _site_can_join(scan: RemoteScan, context: PlanningContext) -> bool:
    """A store that is not trusted with joins is still sent those of plain triple patterns."""
    return context.can_push(scan.parts, "Join") or not any(
        isinstance(inner, a.Project | a.Group | a.Slice | a.Union)
        or (isinstance(inner, a.Bgp) and any(len(set(triple)) < 3 for triple in inner.triples))
        for part in scan.parts.values()
        for inner in walk(part)
    )


def _is_small_table(node: Node) -> bool:
    return (
        isinstance(node, Values)
        and len(node.rows) <= _LARGEST_PUSHED_TABLE
        and bool(node.variables)
        and all(term and not is_stored_by_value(term) for row in node.rows for term in row)
    )


def _inline(table: Values, site: str) -> RemoteScan:
    return RemoteScan({site: a.Values(table.variables, table.rows)}, table.estimate)
