"""The end of an ORDER BY whose rows each site has sorted."""

from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.physical.node import NOTHING, Node, Unary
from federator.planner.physical.remote_scan import RemoteScan


@dataclass(eq=False)
class Merge(Unary):
    """The rows of a scan in order. It reads only as far into each site's rows as it is read."""

    child: RemoteScan
    keys: tuple[str, ...]
    descending: bool

    def derive(self) -> None:
        self.bindable = NOTHING

    def label(self) -> tuple[str, str]:
        return "merge", f"by {' '.join(self.keys)}" + ", descending" * self.descending

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        kept = tuple(v for v in self.variables if v in needed or v in self.keys)
        return replace(self, child=self.child.with_columns(kept))
