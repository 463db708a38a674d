"""Put operands together: on a site where their data is, and locally otherwise."""

from collections.abc import Callable
from dataclasses import replace

from federator.catalog.literals import is_stored_by_value
from federator.planner import plan
from federator.planner.context import Context
from federator.planner.cost.estimates import Estimate, union_of
from federator.planner.cost.join_order import bind_cost, order_joins, seed_for
from federator.planner.pushdown.sort_keys import BINDS_PER_KEY
from federator.sparql import algebra as a
from federator.sparql.scope import children, expression_variables, has_exists, variables_in, walk

_LARGEST_PUSHED_TABLE = 200
# Stores recurse on a long group; past this many operands it goes in several requests.
_MOST_PUSHED_OPERANDS = 64
_MOST_GROWTH = 10
_DEEPEST_PUSHED = 48


def colocated(left: plan.Remote, right: plan.Remote) -> bool:
    """Whether every two rows that can match are on the same site."""
    if left.parts.keys() != right.parts.keys():
        return False
    return len(left.parts) == 1 or (left.locality is not None and left.locality == right.locality)


def is_too_deep(remote: plan.Remote) -> bool:
    """A long chain of OPTIONAL or BIND overflows a store's stack, so it goes on locally."""
    depth, part = 0, next(iter(remote.parts.values()))
    while below := children(part):
        depth += BINDS_PER_KEY * len(part.keys) if isinstance(part, a.OrderBy) else 1
        part = below[0]
    return depth >= _DEEPEST_PUSHED


def _combined(
    left: plan.Remote,
    right: plan.Remote,
    combine: Callable[[a.Pattern, a.Pattern], a.Pattern],
    estimate: Estimate,
) -> plan.Remote:
    built: dict[tuple[int, int], a.Pattern] = {}
    parts = {}
    for site, part in left.parts.items():
        pair = (id(part), id(right.parts[site]))
        if pair not in built:
            built[pair] = combine(part, right.parts[site])
        parts[site] = built[pair]
    return plan.Remote(parts, estimate, left.locality)


def one_sided_on_sites(
    node: plan.Joined, condition: a.Expression | None, context: Context, reach: int = 8
) -> plan.Node | None:
    """An OPTIONAL or MINUS done by the sites, if need be before earlier, local OPTIONALs."""
    left, right, used = node.left, node.right, [condition] if condition else []
    if not isinstance(right, plan.Remote) or any(has_exists(each) for each in used):
        return None
    if isinstance(left, plan.Joined) and left.kind == "optional" and not left.condition:
        seen = set(right.variables).union(*map(expression_variables, used))
        # Only a short way back: each step rebuilds the plan above it.
        if seen.intersection(left.right.variables) <= left.left.certain and reach:
            earlier = one_sided_on_sites(
                replace(node, left=left.left), condition, context, reach - 1
            )
            return earlier and replace(left, left=earlier)
    if not isinstance(left, plan.Remote) or not colocated(left, right) or is_too_deep(left):
        return None
    if not context.can_push(left.parts, "Minus" if node.kind == "minus" else "LeftJoin", *used):
        return None
    if node.kind == "minus":
        return _combined(left, right, a.Minus, node.estimate)
    return _combined(left, right, lambda x, y: a.LeftJoin(x, y, condition), node.estimate)


def merge_colocated(operands: list[plan.Node], context: Context) -> list[plan.Node]:
    """One request for subqueries on the same site, unless it would move their cross product."""
    if not context.optimise or len(operands) == 1:
        return operands
    remotes = [n for n in operands if isinstance(n, plan.Remote) and _site_can_join(n, context)]
    joinable = set(map(id, remotes))
    others = [node for node in operands if id(node) not in joinable]
    tables = [node for node in others if _is_small_table(node)]
    sites = {site for remote in remotes for site in remote.parts}
    if len(sites) == 1 and len(tables) == len(others) and len(operands) <= _MOST_PUSHED_OPERANDS:
        if context.can_push(remotes[0].parts, "Join"):
            inline = [_inline(table, *sites) for table in tables if isinstance(table, plan.Table)]
            return [_joined_on_site(inline + remotes)]
    if len(sites) > 1 and not others and all(colocated(remotes[0], each) for each in remotes):
        if len(remotes) <= _MOST_PUSHED_OPERANDS:  # a star on one hashed subject
            return [_joined_on_site(remotes)]
    groups: list[tuple[plan.Remote, int]] = []  # each with its number of operands
    for remote in remotes:
        size = 1
        for group in list(groups):
            if group[1] + size <= _MOST_PUSHED_OPERANDS and _worth_merging(
                group[0], remote, operands
            ):
                groups.remove(group)
                remote, size = _joined_on_site([group[0], remote]), group[1] + size
        groups.append((remote, size))
    return others + [remote for remote, _ in groups]


def _worth_merging(left: plan.Remote, right: plan.Remote, operands: list[plan.Node]) -> bool:
    """Not where their join multiplies: an operand from another site may cut it down first."""
    if not colocated(left, right) or left.certain.isdisjoint(right.certain):
        return False
    left_only, right_only = left.certain - right.certain, right.certain - left.certain
    closes_a_cycle = any(
        node.certain & left_only
        and node.certain & right_only
        and not (isinstance(node, plan.Remote) and colocated(left, node))
        for node in operands
    )
    most = min(left.cost, right.cost) if closes_a_cycle else _MOST_GROWTH * (left.cost + right.cost)
    return left.estimate.join(right.estimate).rows <= most


def join_locally(
    operands: list[plan.Node], outer: Estimate, after_each: Callable[[plan.Node], plan.Node]
) -> plan.Node:
    first, *rest = [operands[i] for i in order_joins([node.operand for node in operands], outer)]
    joined = first
    for right in rest:
        bind = should_bind(seeded_estimate(joined, outer), right)
        joined = after_each(plan.Joined("inner", joined, right, bind=bind))
    return joined


def seeded_estimate(node: plan.Node, outer: Estimate) -> Estimate:
    return node.estimate.join(seed_for(node.operand, outer))


def should_bind(left: Estimate, right: plan.Node) -> bool:
    """Estimates are rough, and a bind join can still turn into a hash join: favour it."""
    return bind_cost(left, right.operand) < 3 * right.cost


def union(branches: list[plan.Node], context: Context) -> plan.Node:
    variables = variables_in(v for branch in branches for v in branch.variables)
    branches = [branch for branch in branches if not plan.is_empty(branch)]
    remotes = [
        branch
        for branch in branches
        if isinstance(branch, plan.Remote) and context.can_push(branch.parts, "Union")
    ]
    merged = {id(remote) for remote in remotes}
    branches = [branch for branch in branches if id(branch) not in merged]
    for start in range(0, len(remotes), _MOST_PUSHED_OPERANDS):
        branches.append(_united_on_sites(remotes[start : start + _MOST_PUSHED_OPERANDS]))
    if not branches:
        return plan.Table(variables)
    return branches[0] if len(branches) == 1 else plan.Concatenated(tuple(branches))


def _united_on_sites(remotes: list[plan.Remote]) -> plan.Remote:
    if len(remotes) == 1:
        return remotes[0]
    by_site: dict[str, list[a.Pattern]] = {}
    for remote in remotes:
        for site, part in remote.parts.items():
            by_site.setdefault(site, []).append(part)
    parts = {
        s: found[0] if len(found) == 1 else a.Union(tuple(found)) for s, found in by_site.items()
    }
    localities = {remote.locality for remote in remotes}
    locality = localities.pop() if len(localities) == 1 else None
    return plan.Remote(parts, union_of(remote.estimate for remote in remotes), locality)


def _joined_on_site(remotes: list[plan.Remote]) -> plan.Remote:
    if len(remotes) == 1:
        return remotes[0]
    estimate = remotes[0].estimate
    for remote in remotes[1:]:
        estimate = estimate.join(remote.estimate)
    built: dict[tuple[int, ...], a.Pattern] = {}
    parts = {}
    for site in remotes[0].parts:
        operands = [remote.parts[site] for remote in remotes]
        flat = (
            p for each in operands for p in (each.parts if isinstance(each, a.Join) else [each])
        )
        parts[site] = built.setdefault(tuple(map(id, operands)), a.Join(tuple(flat)))
    return plan.Remote(parts, estimate.capped(estimate.rows), remotes[0].locality)


def _site_can_join(remote: plan.Remote, context: Context) -> bool:
    """Virtuoso gives extra rows when it joins a triple like `?x :p ?x`."""
    return context.can_push(remote.parts, "Join") or not any(
        isinstance(inner, a.Project | a.Group | a.Slice | a.Union)
        or (isinstance(inner, a.Bgp) and any(len(set(triple)) < 3 for triple in inner.triples))
        for part in remote.parts.values()
        for inner in walk(part)
    )


def _is_small_table(node: plan.Node) -> bool:
    return (
        isinstance(node, plan.Table)
        and len(node.rows) <= _LARGEST_PUSHED_TABLE
        and bool(node.variables)
        and all(term and not is_stored_by_value(term) for row in node.rows for term in row)
    )


def _inline(table: plan.Table, site: str) -> plan.Remote:
    return plan.Remote({site: a.Values(table.variables, table.rows)}, table.estimate)
