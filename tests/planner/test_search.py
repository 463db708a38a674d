"""Join order and decomposition against brute force."""

from itertools import combinations, permutations
from random import Random

import pytest

from federator.catalog.dictionary import Dictionary, Predicate
from federator.planner.cost.decomposition import Subquery, cheapest_cover
from federator.planner.cost.estimates import ONE_ROW, REQUEST_COST, Estimate, Statistics
from federator.planner.cost.join_order import EXACT_UP_TO, Operand, order_joins, step_cost


def random_operand(random, variables):
    rows = 10 ** random.uniform(0, 5)
    distinct = {v: random.uniform(1, rows) for v in random.sample(variables, random.randint(1, 2))}
    return Operand(Estimate(rows, distinct), rows + REQUEST_COST, frozenset(distinct))


def cost_of(operands):
    total, joined = 0, ONE_ROW
    for operand in operands:
        total += step_cost(joined, operand)
        joined = joined.join(operand.estimate)
    return total


@pytest.mark.parametrize("seed", range(25))
def test_join_order_is_the_cheapest(seed):
    random = Random(seed)
    operands = [
        random_operand(random, ["?a", "?b", "?c", "?d"]) for _ in range(random.randint(2, 5))
    ]
    chosen = [operands[index] for index in order_joins(operands)]
    assert cost_of(chosen) == pytest.approx(min(map(cost_of, permutations(operands))))


def test_a_long_chain_is_joined_from_its_selective_end():
    def link(number, rows):
        ends = (f"?v{number}", f"?v{number + 1}")
        return Operand(Estimate(rows, dict.fromkeys(ends, rows)), rows, frozenset(ends))

    length = 3 * EXACT_UP_TO
    chain = [link(number, 1e6) for number in range(length)] + [link(length, 1)]
    assert order_joins(chain) == list(range(length, -1, -1))


@pytest.mark.parametrize("seed", range(25))
def test_decomposition_is_the_cheapest(seed):
    random = Random(seed)
    triples = [("?s", f"<p{number}>", f"?o{number}") for number in range(5)]
    parts = [[triple] for triple in triples]
    parts += [random.sample(triples, random.randint(2, 4)) for _ in range(6)]
    options = [Subquery(tuple(p), Estimate(10 ** random.uniform(0, 2 * len(p)), {})) for p in parts]

    def is_cover(subqueries):
        return sorted(triple for each in subqueries for triple in each.triples) == triples

    covers = [c for size in range(1, 6) for c in combinations(options, size) if is_cover(c)]
    chosen = cheapest_cover(triples, options)
    assert is_cover(chosen)
    cheapest = min(sum(each.cost for each in cover) for cover in covers)
    assert sum(each.cost for each in chosen) == pytest.approx(cheapest)


def test_a_join_on_a_popular_object_is_put_off():
    uses = {"<hit>": 5000} | {f"<item{number}>": 1 for number in range(5000)}
    predicates = {
        "<likes>": Predicate(
            triples=10_000, subjects=5000, objects=len(uses), frequent_objects={"<hit>": 5000}
        ),
        "<knows>": Predicate(triples=100_000, subjects=5000, objects=5000),
    }
    dictionary = Dictionary(federation="f", generation=1, sites={}, predicates=predicates)
    triples = [("?a", "<likes>", "?x"), ("?b", "<likes>", "?x"), ("?a", "<knows>", "?b")]
    estimates = list(map(Statistics(dictionary).triple, triples))
    pairs = sum(count * count for count in uses.values())
    assert estimates[0].join(estimates[1]).rows == pytest.approx(pairs)
    operands = [Operand(each, each.rows, frozenset(each.distinct)) for each in estimates]
    assert order_joins(operands)[-1] != 2
