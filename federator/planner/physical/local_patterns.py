"""A pattern with OPTIONAL, UNION, MINUS or EXISTS, answered whole in one round of requests.

    ?review :for :p1 OPTIONAL { ?review :rating ?n }

If a fragment keeps each review's rating beside its `:for` edge, the site of `:p1` has all that
this can read. Planned one basic graph pattern at a time, the OPTIONAL would ask every site.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from federator.planner.context import GraphScope, PlanningContext
from federator.planner.cost.decomposition import bound_time
from federator.planner.cost.estimates import ONE_ROW, Estimate
from federator.planner.cost.homes import LocalPattern, blocks_of, local_homes
from federator.planner.physical.node import Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.scans import PinnedScope, may_join_on_site, may_match, scan_at
from federator.sparql import algebra as a

_Plan: TypeAlias = Callable[[Any, PhysicalPlanner, Hints], Node]
_MOST_KEYS = 4


def preferring_one_home(plan_parts: _Plan) -> _Plan:
    """An operator's planning function, made to try a single scan of the whole pattern first."""

    def plan(pattern: a.Pattern, planner: PhysicalPlanner, hints: Hints) -> Node:
        def plan_within(graphs: GraphScope) -> Node:
            return plan_parts(pattern, planner.within(graphs), hints)

        whole = _at_one_home(pattern, planner.graphs, planner.context, hints.outer, plan_within)
        return whole or plan_parts(pattern, planner, hints)

    return plan


def partitioned_by(
    pattern: a.Pattern, keys: Iterable[str], plain: Node, planner: PhysicalPlanner
) -> Iterator[RemoteScan]:
    """Scans of the whole pattern that have all rows with one value of a key on one site.

    The sites can then finish a grouping by that key. There are none if they can in `plain`.
    """
    keys = [key for key in keys if key in plain.certain]
    if isinstance(plain, RemoteScan) and (plain.is_whole or plain.partition_key in keys):
        return

    def plan(graphs: GraphScope) -> Node:
        return planner.within(graphs).plan(pattern)

    for key in keys[:_MOST_KEYS]:
        if scan := _at_one_home(pattern, planner.graphs, planner.context, ONE_ROW, plan, key):
            yield scan


def _at_one_home(
    pattern: a.Pattern,
    graphs: GraphScope,
    context: PlanningContext,
    outer: Estimate,
    plan: Callable[[GraphScope], Node],
    key: str = "",
) -> RemoteScan | None:
    """The whole pattern as one scan, or None. `plan` plans the pattern in the scope given.

    With a `key`, the scan must have that partition key.
    """
    if graphs.variable or isinstance(graphs, PinnedScope) or not context.optimise:
        return None
    locality = context.statistics.locality(graphs.default, graphs.named)
    if not locality.patterns or len(blocks := blocks_of(pattern)) < (1 if key else 2):
        return None
    if not all(may_join_on_site(triple, context) for block in blocks for triple in block.triples):
        return None
    homes = local_homes(pattern, locality, lambda triple: may_match(triple, graphs, context))
    if not (found := [each for each in homes if not key or each.home.key == key]):
        return None

    def time(option: LocalPattern) -> float:
        alone = option.time(locality, context.statistics)
        return bound_time(alone, option.home, outer.distinct)

    home, stored_in, _ = found[0] if len(found) == 1 else min(found, key=time)
    sites = locality.sites_for(home, stored_in.values())
    if not all(context.statistics.dialects.are_alike(site, sites[0]) for site in sites):
        return None
    node = plan(PinnedScope(graphs.default, graphs.named, None, sites[0], stored_in))
    if not isinstance(node, RemoteScan):  # the sites cannot evaluate some part of it
        return None
    return scan_at(home, sites, node.parts[sites[0]], node.estimate)
