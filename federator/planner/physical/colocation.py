"""Scans whose matching rows lie on the same sites, merged into one request to each."""

from collections.abc import Callable
from functools import reduce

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
_LARGEST_CROSS_PRODUCT = 100


def finds_matches(left: RemoteScan, right: RemoteScan) -> bool:
    """Whether each site has, for each of its left rows, all the right rows that can match it."""
    if right.has_hash_join:
        return False
    if right.replicated:
        return left.parts.keys() <= right.parts.keys()
    if left.parts.keys() != right.parts.keys():
        return False
    key = left.partition_key
    return len(left.parts) == 1 or (key is not None and key == right.partition_key)


def colocated(left: RemoteScan, right: RemoteScan) -> bool:
    """Whether the sites can join the two by themselves."""
    return finds_matches(left, right) or finds_matches(right, left)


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
    return RemoteScan(parts, estimate, left.partition_key, replicated=left.replicated)


def merge_colocated(operands: list[Node], context: PlanningContext) -> list[Node]:
    """A join's operands, with colocated scans joined on their sites unless that multiplies rows."""
    if not context.optimise or len(operands) == 1:
        return operands
    scans = [n for n in operands if isinstance(n, RemoteScan) and _site_can_join(n, context)]
    joinable = set(map(id, scans))
    others = [node for node in operands if id(node) not in joinable]
    tables = [node for node in others if _is_small_table(node)]
    if scans and len(tables) == len(others) and len(operands) <= MOST_PUSHED_OPERANDS:
        host = _host(scans)
        if all(finds_matches(host, scan) for scan in scans):
            if not tables:
                return [_joined_on_sites(scans, context)]
            if host.is_whole and context.can_push(host.parts, "Join"):
                inline = [_inline(table, host) for table in tables if isinstance(table, Values)]
                return [_joined_on_sites(inline + scans, context)]
    # A replicated scan can go with any other, so it waits until their groups are formed.
    scans.sort(key=lambda scan: scan.replicated)
    groups: list[tuple[RemoteScan, int]] = []  # each with its number of operands
    for scan in scans:
        size = 1
        for group in list(groups):
            if group[1] + size <= MOST_PUSHED_OPERANDS and _worth_merging(group[0], scan, operands):
                groups.remove(group)
                scan, size = _joined_on_sites([group[0], scan], context), group[1] + size
        groups.append((scan, size))
    return others + [scan for scan, _ in groups]


def _worth_merging(left: RemoteScan, right: RemoteScan, operands: list[Node]) -> bool:
    """Not where their join multiplies: an operand from another site may cut it down first."""
    if not colocated(left, right):
        return False
    if left.certain.isdisjoint(right.certain):  # such as the edges of one constant
        few = left.estimate.rows * right.estimate.rows <= _LARGEST_CROSS_PRODUCT
        return few and not (left.replicated or right.replicated)
    left_only, right_only = left.certain - right.certain, right.certain - left.certain
    closes_a_cycle = any(
        node.certain & left_only
        and node.certain & right_only
        and not (isinstance(node, RemoteScan) and colocated(left, node))
        for node in operands
    )
    most = min(left.cost, right.cost) if closes_a_cycle else _MOST_GROWTH * (left.cost + right.cost)
    return left.estimate.join(right.estimate).rows <= most


def _host(scans: list[RemoteScan]) -> RemoteScan:
    """The scan whose sites the join of colocated ones runs on."""
    return min(scans, key=lambda scan: (scan.replicated, len(scan.parts)))


def _joined_on_sites(scans: list[RemoteScan], context: PlanningContext) -> RemoteScan:
    if len(scans) == 1:
        return scans[0]
    host = _host(scans)
    built: dict[tuple[int, ...], a.Pattern] = {}
    parts = {}
    for site in host.parts:
        operands = [scan.parts[site] for scan in scans]
        flat = (
            p for each in operands for p in (each.parts if isinstance(each, a.Join) else [each])
        )
        parts[site] = built.setdefault(tuple(map(id, operands)), a.Join(tuple(flat)))
    estimate = _estimate(scans, context)
    joined = RemoteScan(parts, estimate, host.partition_key, replicated=host.replicated)
    if all(scan.triples for scan in scans):
        joined.triples = tuple(triple for scan in scans for triple in scan.triples)
    return joined


def _estimate(scans: list[RemoteScan], context: PlanningContext) -> Estimate:
    """Scans of plain triple patterns are estimated together, so that stars are seen."""
    triples = [triple for scan in scans for triple in scan.triples]
    others = [scan.estimate for scan in scans if not scan.triples]
    estimate = reduce(Estimate.join, others, context.statistics.bgp(triples))
    return estimate.capped(estimate.rows)


def _site_can_join(scan: RemoteScan, context: PlanningContext) -> bool:
    """A store that is not trusted with joins is still sent those of plain triple patterns."""
    if scan.has_hash_join:
        return False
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


def _inline(table: Values, host: RemoteScan) -> RemoteScan:
    parts: dict[str, a.Pattern] = dict.fromkeys(host.parts, a.Values(table.variables, table.rows))
    return RemoteScan(parts, table.estimate, replicated=True)
