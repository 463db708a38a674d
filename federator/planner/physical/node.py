"""What every operator of a plan declares.

An operator may be run with bindings: values for some of its `bindable` variables. It must then
yield every row that agrees with them as often as it would without, and may yield others, which
are ignored. Bindings only save work, so they can never change what a variable's scope means.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.cost.join_order import Operand

NOTHING: frozenset[str] = frozenset()


class Node:
    """An operator. It yields rows with one column per entry of `variables`.

    Only `label` must be overridden. The other methods default to leaving the plan as it is.
    """

    variables: tuple[str, ...]
    certain: frozenset[str]  # bound in every row
    bindable: frozenset[str]  # a subset of `certain`
    repeatable: bool  # a second run gives the same rows, so it may run once per block of bindings
    estimate: Estimate
    cost: float  # of running it with no bindings, in rows moved
    # Bindings go to so many sites, unless they have this variable, whose hash names one.
    fan_out: tuple[int, str | None] = (1, None)

    def label(self) -> tuple[str, str]:
        """The operator's name and details, as `explain` shows them."""
        raise NotImplementedError

    def inputs(self) -> Iterator[Node]:
        """The operators that this one reads."""
        return iter(())

    @property
    def operand(self) -> Operand:
        """What the search for a join order needs to know of this operator."""
        bindable = self.bindable if self.repeatable else NOTHING
        return Operand(self.estimate, self.cost, bindable, *self.fan_out)

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        """This operator, fetching as few columns beyond the `needed` ones as it can.

        With `as_set`, only which rows occur matters, so duplicates may be dropped too.
        """
        return self

    def first_rows(self, count: int, context: PlanningContext) -> Node:
        """An operator that yields at least the first `count` rows, and tries to spare the rest."""
        return self.lazy()

    def lazy(self) -> Node:
        """This operator, tuned for a consumer that will probably stop early."""
        return self

    def top_rows(self, sorted_by: set[str], keep_top: Callable[[Node], Node]) -> Node:
        """This operator, with `keep_top` applied to each input that alone decides the top rows."""
        return self


@dataclass(eq=False)
class Unary(Node):
    """An operator with one input, whose properties it inherits."""

    child: Node

    def __post_init__(self) -> None:
        child = self.child
        self.variables, self.certain, self.bindable = child.variables, child.certain, child.bindable
        self.repeatable, self.estimate, self.cost = child.repeatable, child.estimate, child.cost
        self.fan_out = child.fan_out
        self.derive()

    def derive(self) -> None:
        """Set the properties that differ from the child's."""

    def narrow_to(self, variables: tuple[str, ...]) -> None:
        """Drop all other variables from the properties."""
        self.variables = variables
        self.certain = self.certain.intersection(variables)
        self.bindable = self.bindable.intersection(variables)
        self.estimate = self.estimate.narrowed(variables)

    def inputs(self) -> Iterator[Node]:
        yield self.child


def every_node(root: Node) -> Iterator[Node]:
    """All operators of a plan, parents first."""
    pending = [root]
    while pending:
        yield (node := pending.pop())
        pending.extend(node.inputs())
