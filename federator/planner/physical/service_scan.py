"""SERVICE."""

from dataclasses import dataclass

from federator.planner.cost.estimates import Estimate
from federator.planner.physical.node import Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.pushdown.bindings import entry_variables, is_repeatable
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class ServiceScan(Node):
    """The rows of a pattern on an outside endpoint that the allow-list has."""

    service: a.Service

    def __post_init__(self) -> None:
        self.variables = scope.in_scope(self.service)
        self.certain = scope.certain(self.service)
        self.bindable = self.certain & entry_variables(self.service.pattern)
        self.repeatable = not self.service.silent and is_repeatable(self.service.pattern)
        self.cost = 1e7  # unknown, and not ours to download
        self.estimate = Estimate(self.cost, dict.fromkeys(self.variables, self.cost))

    def label(self) -> tuple[str, str]:
        return "service scan", self.service.endpoint


def plan_service(pattern: a.Service, planner: PhysicalPlanner, hints: Hints) -> Node:
    """Plan a SERVICE, whose pattern is sent as it was written."""
    return ServiceScan(pattern)
