"""The order in which a site should match triple patterns: stores run them mostly as written."""

from collections.abc import Collection, Sequence

from federator.planner.cost.estimates import Statistics
from federator.sparql.algebra import Triple
from federator.sparql.deadline import planning_deadline
from federator.terms import is_variable

_FILTERED_SHARE = 0.45  # of the rows, taken to pass the test on a variable
# A search is worth its time only for a join that reads this many rows.
_SEARCH_FROM_ROWS = 20_000
_MOST_SEARCHED_SUBSETS = 96
_WORTH_DEPARTING = 0.6


def order_triples(
    triples: Sequence[Triple],
    known: Collection[str],
    tested: Collection[str],
    statistics: Statistics,
) -> list[int]:
    """Indexes of the triples. `known` variables are bound already; filters read `tested` ones."""
    greedy = _greedy(triples, set(known), tested, statistics)
    if known or not 3 < len(triples) <= 10:
        return greedy
    prefixes = range(1, len(triples) + 1)
    cost = sum(statistics.bgp([triples[i] for i in greedy[:n]]).rows for n in prefixes)
    if cost < _SEARCH_FROM_ROWS or not (best := _cheapest(triples, statistics)):
        return greedy
    # The search is blind to filters, so it must win clearly.
    return best[1] if best[0] < _WORTH_DEPARTING * cost else greedy


def _greedy(
    triples: Sequence[Triple], known: set[str], tested: Collection[str], statistics: Statistics
) -> list[int]:
    """Always the triple that gives the fewest rows for each row so far."""
    estimates = dict(enumerate(map(statistics.triple, triples)))
    known_skew: dict[str, float] = {}

    def rows_per_binding(index: int) -> tuple[bool, float]:
        (subject, predicate, object_), (rows, distinct, skew) = triples[index], estimates[index]
        for variable, factor in skew.items():
            rows *= min(known_skew.get(variable, 1.0), factor)
        shared = [values for variable, values in distinct.items() if variable in known]
        for values in shared:
            rows /= values
        if subject in known and not is_variable(object_):
            # A test. The rows so far are likelier to pass it than any subject is.
            rows = min(rows, 0.5, statistics.object_share(predicate, object_) ** 0.5)
        elif shared and object_ in tested and object_ not in known:
            rows *= _FILTERED_SHARE
        return bool(known) and not shared and rows > 1, rows

    ordered = []
    while estimates:
        planning_deadline.get().check()
        ordered.append(chosen := min(estimates, key=rows_per_binding))
        estimate = estimates.pop(chosen)
        known_skew.update({v: n for v, n in estimate.skew.items() if v not in known})
        known.update(estimate.distinct)
    return ordered


def _cheapest(triples: Sequence[Triple], statistics: Statistics) -> tuple[float, list[int]] | None:
    """The connected order with the fewest rows in all, and those. None if there are too many."""
    variables = [set(filter(is_variable, triple)) for triple in triples]
    best: dict[frozenset[int], tuple[float, list[int]]] = {frozenset(): (0.0, [])}
    searched = 0
    for _ in triples:
        longer: dict[frozenset[int], tuple[float, list[int]]] = {}
        for subset, (cost, order) in best.items():
            bound = set[str]().union(*[variables[index] for index in subset])
            for index in set(range(len(triples))) - subset:
                if not subset or bound & variables[index]:
                    option = (cost, [*order, index])
                    longer[subset | {index}] = min(option, longer.get(subset | {index}, option))
        if (searched := searched + len(longer)) > _MOST_SEARCHED_SUBSETS:
            return None
        best = {
            subset: (cost + statistics.bgp([triples[i] for i in order]).rows, order)
            for subset, (cost, order) in longer.items()
        }
    return next(iter(best.values()), None)
