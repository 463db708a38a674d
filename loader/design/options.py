"""The settings that steer a design."""

import math
from fractions import Fraction
from typing import Literal

from msgspec import Struct

from federator.errors import InputError


class DesignOptions(Struct, frozen=True):
    """The strategy, the support threshold and the storage budget; checked when made."""

    strategy: Literal["vertical", "horizontal"] = "vertical"
    min_support: float = 0.001  # the share of queries that makes a property or pattern frequent
    storage: float = 1.5  # stored triples over distinct triples, at most
    union_default_graph: bool = False  # queries will see all graphs as their default graph

    def __post_init__(self) -> None:
        if self.strategy not in ("vertical", "horizontal"):
            raise InputError(f"--strategy must be vertical or horizontal, not {self.strategy!r}")
        if not 0 <= self.min_support <= 1:
            raise InputError(
                f"--min-support is a share of the workload, from 0 to 1, not {self.min_support:g}"
            )
        if not 1 <= self.storage < math.inf:
            raise InputError(
                f"--storage must be a number of at least 1, not {self.storage:g}: the budget is "
                "stored triples over distinct triples, and every triple is stored once"
            )

    def fragment_budget(self, triples: int) -> int:
        """How many triples may be stored beside a base of this size."""
        return math.floor(Fraction(str(self.storage)) * triples) - triples

    def support_threshold(self, queries: int) -> int:
        """How many of these queries make a pattern frequent."""
        return max(1, math.ceil(Fraction(str(self.min_support)) * queries))
