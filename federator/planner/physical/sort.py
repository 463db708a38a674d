"""ORDER BY: on the site if there is one, and otherwise here, from each site's top rows."""

from dataclasses import dataclass, replace

from federator.expressions.pushdown.base import SiteEvaluator
from federator.planner.context import PlanningContext
from federator.planner.physical.broadcast import finished_on_sites
from federator.planner.physical.extend import as_column
from federator.planner.physical.merge import Merge
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.sparql import algebra as a
from federator.sparql import scope

# From so many rows on, merging the sites' rows beats reading them all and sorting them again.
FEWEST_MERGED = 500
# A store sorts several times slower than it sends rows. For so many that it cannot keep them in a
# small heap, it sorts only if that spares most of the sending.
_LARGE_TOP, _MOST_SENT_SHARE = 1000, 0.25


@dataclass(eq=False)
class Sort(Unary):
    """The child's rows in the order of some columns; only the first `top`, if that is set."""

    keys: tuple[tuple[str, bool], ...]  # variable, descending
    top: int | None = None

    def label(self) -> tuple[str, str]:
        order = " ".join(f"DESC({key})" if descending else key for key, descending in self.keys)
        return "sort", f"by {order}" + ("" if self.top is None else f", keeping {self.top}")

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        needed = needed | {key for key, _ in self.keys}
        return replace(self, child=self.child.pruned(needed, as_set and not self.top, context))


def plan_sort(pattern: a.OrderBy, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan an ORDER BY."""

    def finish(rows: Node) -> Node:
        node, done = sorted_on_sites(rows, pattern.keys, hints.top, planner.context)
        return node if done else sorted_locally(node, pattern.keys, hints.top, planner)

    child = planner.plan(pattern.pattern)
    if hints.top is None:
        return finish(child)
    return finished_on_sites(child, set(child.variables), finish, planner)


def sorted_locally(
    node: Node, keys: tuple[a.SortKey, ...], top: int | None, planner: PhysicalPlanner
) -> Node:
    """The node's rows, sorted by the federator."""
    columns = []
    for key in keys:
        node, column = as_column(node, key.expression, planner)
        columns.append((column, key.descending))
    return Sort(node, tuple(columns), top)


def sorted_on_sites(
    node: Node, keys: tuple[a.SortKey, ...], top: int | None, context: PlanningContext
) -> tuple[Node, bool]:
    """The node with as much of an ORDER BY as the sites can do, and whether that is all of it."""
    used = [key.expression for key in keys]
    if any(scope.has_exists(each) or scope.is_volatile(each) for each in used):
        return node, False
    if top is None and context.statistics.outgrows_data(node.estimate):
        return node, False  # a site sorts in memory, and the federator can spill
    if isinstance(node, RemoteScan) and top and top > _LARGE_TOP and not node.is_whole:
        if top * len(node.parts) > _MOST_SENT_SHARE * node.estimate.rows > _LARGE_TOP:
            return node, False
    if isinstance(node, RemoteScan) and (ordered := _ordered(node, keys, context)):
        if node.is_whole and all(context.dialect(site).streams for site in node.parts):
            ordered.ordered = True
            return ordered, True
        if top is not None and context.can_push(node.parts, "Slice"):
            best = ordered.wrapped(
                lambda part: a.Slice(part, 0, top), node.estimate.capped(top * len(node.parts))
            )
            if top >= FEWEST_MERGED and _can_merge(node, keys, context):
                return Merge(best, tuple(map(str, used)), keys[0].descending), True
            return best, False
    if top is None:
        return node, False

    def keep_top(child: Node) -> Node:
        child, whole = sorted_on_sites(child, keys, top, context)
        return child.first_rows(top, context) if whole else child

    return node.top_rows(set().union(*map(scope.expression_variables, used)), keep_top), False


def _can_merge(scan: RemoteScan, keys: tuple[a.SortKey, ...], context: PlanningContext) -> bool:
    def has_total_order(evaluator: SiteEvaluator) -> bool:
        return all(evaluator.facts(key.expression).has_total_order for key in keys)

    return (
        all(key.expression in scan.variables for key in keys)
        and len({key.descending for key in keys}) == 1
        and all(context.dialect(site).streams for site in scan.parts)
        and bool(context.for_sites(scan.parts, has_total_order))
    )


def _ordered(
    scan: RemoteScan, keys: tuple[a.SortKey, ...], context: PlanningContext
) -> RemoteScan | None:
    """The scan with an ORDER BY on each site, if they sort as the federator does."""

    def write(evaluator: SiteEvaluator) -> tuple[a.SortKey, ...]:
        return tuple(
            a.SortKey(each, key.descending)
            for key in keys
            for each in evaluator.sort_keys(key.expression)
        )

    sent = context.for_sites(scan.parts, write) if context.can_push(scan.parts, "OrderBy") else None
    if not sent:
        return None
    ordered = scan.wrapped(lambda part: a.OrderBy(part, sent))
    return None if ordered.is_too_deep else ordered
