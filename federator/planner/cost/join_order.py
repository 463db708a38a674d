"""Left-deep join order as in System R (the paper's Algorithm 4), and greedy when large."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from federator.planner.cost.estimates import BINDING_COST, ONE_ROW, REQUEST_COST, Estimate
from federator.sparql.deadline import planning_deadline

EXACT_UP_TO = 8
_LOCAL_ROW_COST = 0.3


class Operand(NamedTuple):
    """One input of a join, as the search sees it."""

    estimate: Estimate
    cost: float  # of fetching it whole
    bindable: frozenset[str]  # variables whose bindings it can use
    sites: int = 1  # that bindings are sent to, unless they have the partition key
    partition_key: str | None = None

    def binding_cost(self, variables: Container[str]) -> float:
        """The cost of sending one binding of these variables."""
        is_routed = self.partition_key is not None and self.partition_key in variables
        return BINDING_COST * (1 if is_routed else self.sites)


def bind_cost(left: Estimate, right: Operand) -> float:
    """The cost of a bind join; infinite if the right side can use none of the bindings."""
    shared = right.bindable.intersection(left.distinct)
    if not shared:
        return float("inf")
    bindings = left.combinations(shared)
    share = bindings / max(right.estimate.combinations(shared), 1.0)
    return REQUEST_COST + bindings * right.binding_cost(shared) + min(share, 1.0) * right.cost


def step_cost(left: Estimate, right: Operand, is_first: bool = False) -> float:
    """The cost of joining one more operand, by hash join or bind join, whichever is cheaper."""
    # A hash join holds its right side, so that should be the smaller.
    holding = right.estimate.rows * _LOCAL_ROW_COST if left.distinct and not is_first else 0.0
    fetching = min(right.cost + holding, bind_cost(left, right))
    return fetching + left.join(right.estimate).rows * _LOCAL_ROW_COST


def usable_bindings(operand: Operand, outer: Estimate) -> Estimate:
    """What an operand can use of the bindings from outside. Only a join's first one gets them."""
    shared = {v: n for v, n in outer.distinct.items() if v in operand.bindable}
    return Estimate(max(outer.combinations(shared), 1.0), shared)


def order_joins(operands: Sequence[Operand], outer: Estimate = ONE_ROW) -> list[int]:
    """Indexes of the operands, in the order to join them. `outer` is what is already bound."""
    if len(operands) == 1:
        return [0]
    return (_exact if len(operands) <= EXACT_UP_TO else _greedy)(operands, outer)


def _exact(operands: Sequence[Operand], outer: Estimate) -> list[int]:
    best: dict[int, tuple[float, Estimate, list[int]]] = {0: (0.0, outer, [])}
    for subset in range((1 << len(operands)) - 1):
        cost, estimate, order = best[subset]
        for index, operand in enumerate(operands):
            if (larger := subset | 1 << index) == subset:
                continue
            left = estimate if subset else usable_bindings(operand, outer)
            total = cost + step_cost(left, operand, is_first=not subset)
            if larger not in best or total < best[larger][0]:
                best[larger] = (total, left.join(operand.estimate), [*order, index])
    return best[(1 << len(operands)) - 1][2]


def _greedy(operands: Sequence[Operand], outer: Estimate) -> list[int]:
    remaining, order, joined = list(range(len(operands))), [], outer
    while remaining:
        planning_deadline.get().check()

        # An operand's cost depends on its own variables alone, so the rest is left out.
        def cost(index: int, left: Estimate = joined) -> tuple[bool, float]:
            operand = operands[index]
            shared = {v: left.distinct[v] for v in operand.estimate.distinct if v in left.distinct}
            skew = {v: left.skew[v] for v in shared if v in left.skew}
            return not shared, step_cost(Estimate(max(left.rows, 1.0), shared, skew), operand)

        order.append(chosen := min(remaining, key=cost))
        remaining.remove(chosen)
        if len(order) == 1:
            joined = usable_bindings(operands[chosen], outer)
        joined = joined.join(operands[chosen].estimate)
    return order
