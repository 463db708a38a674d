"""Rows that are known when the query is planned."""

from dataclasses import dataclass

from federator.planner.cost.estimates import Estimate
from federator.planner.physical.node import NOTHING, Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class Values(Node):
    """A fixed table. With no rows, it stands for a pattern that cannot match."""

    variables: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        self.certain = scope.certain(a.Values(self.variables, self.rows))
        self.bindable, self.repeatable, self.cost = NOTHING, True, 0.0
        size = float(len(self.rows))
        self.estimate = Estimate(size, dict.fromkeys(self.variables, size))

    def label(self) -> tuple[str, str]:
        return ("values", "") if self.rows else ("empty", "nothing can match")


def plan_values(pattern: a.Values, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a VALUES block."""
    return Values(pattern.variables, pattern.rows)


def is_empty(node: Node) -> bool:
    """Whether the operator is known to yield no row."""
    return isinstance(node, Values) and not node.rows
