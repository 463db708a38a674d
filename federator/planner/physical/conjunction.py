"""Triple patterns, other operands and filters that all hold together, as scans and joins."""

from dataclasses import replace

from federator.planner.cost.homes import blocks_of
from federator.planner.physical.colocation import (
    merge_colocated,
)
from federator.planner.physical.filter import filtered
from federator.planner.physical.join import ordered_join
from federator.planner.physical.node import Node
from federator.planner.physical.path import plan_path
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.scans import scans
from federator.planner.physical.values import Values, is_empty
from federator.sparql import algebra as a
from federator.sparql import scope

_SIBLINGS_CONSIDERED = 48


def plan_join(pattern: a.Bgp | a.Join | a.Filter, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan an inner join of any number of operands, testing each condition as early as can be."""
    body, conditions = scope.unfiltered(pattern)
    parts = list(body.parts) if isinstance(body, a.Join) else [body]
    operands = merge_colocated(_operands(parts, planner, hints), planner.context)
    variables = scope.variables_in(v for node in operands for v in node.variables)
    if any(is_empty(node) for node in operands):
        return Values(variables)

    def filter_early(node: Node) -> Node:
        if len(operands) == 1 or not planner.context.optimise:
            return node
        ready = [
            condition
            for condition in conditions
            if (used := scope.expression_variables(condition).intersection(variables))
            and used <= node.certain
            and not scope.is_volatile(condition)
        ]
        conditions[:] = [condition for condition in conditions if condition not in ready]
        return filtered(node, ready, planner)

    joined = ordered_join([filter_early(node) for node in operands], hints.outer, filter_early)
    return filtered(joined, conditions, planner)


def _operands(parts: list[a.Pattern], planner: PhysicalPlanner, hints: Hints) -> list[Node]:
    operands: list[Node] = []
    in_graph: set[str] = set()
    plain = tuple(part for part in parts if isinstance(part, a.Bgp | a.Union) and blocks_of(part))
    if 1 < len(plain) < len(parts) and planner.context.dictionary.patterns:
        # Without the others, these may be local to one home.
        if isinstance(together := planner.plan(a.Join(plain), hints.outer), RemoteScan):
            operands, parts = [together], [part for part in parts if part not in plain]
    for part in parts:
        if isinstance(part, a.Bgp):
            operands += scans(part.triples, planner.graphs, planner.context, hints.outer)
            in_graph.update(term for s, _, o in part.triples for term in (s, o))
        elif isinstance(part, a.Values):
            operands.append(planner.plan(part))
    for part in parts:
        if isinstance(part, a.PathPattern):
            path = plan_path(part, planner, hints)
            operands.append(replace(path, known_nodes=frozenset(in_graph)))
        elif not isinstance(part, a.Bgp | a.Values):
            siblings = hints.outer
            for node in operands[:_SIBLINGS_CONSIDERED]:
                siblings = siblings.join(node.estimate)
            operands.append(planner.plan(part, siblings))
    return operands or [Values((), ((),))]
