"""The time of one round of requests: that of its slowest site, in the unit of a row moved."""

from collections.abc import Sequence

from federator.planner.cost.estimates import ONE_ROW, REQUEST_COST, Estimate, Statistics
from federator.sparql.algebra import Triple

LOOKUP_COST = 0.5  # a site reading one triple
# Requests of one round overlap, but the federator's share of each does not.
_FURTHER_REQUEST_COST = 0.6 * REQUEST_COST


def round_cost(requests: float, triples_read: float) -> float:
    """The cost of requests to different sites that share the reading evenly."""
    waiting = REQUEST_COST + (requests - 1) * _FURTHER_REQUEST_COST
    return waiting + LOOKUP_COST * triples_read / requests


def triples_read(
    triples: Sequence[Triple], statistics: Statistics, outer: Estimate = ONE_ROW
) -> float:
    """An estimate of the triples that a site reads, joining the most selective pattern first."""
    waiting, joined, total = [statistics.triple(triple) for triple in triples], outer, 0.0
    while waiting:
        _, index = min((joined.join(each).rows, index) for index, each in enumerate(waiting))
        before, joined = joined.rows, joined.join(waiting.pop(index))
        total += max(before, joined.rows)
    return total
