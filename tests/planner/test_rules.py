"""Each rewrite rule, before and after. The cases are in rules.txt."""

from pathlib import Path

import pytest

from federator.catalog.dictionary import Dictionary, Predicate
from federator.planner import rules
from federator.planner.cost.estimates import Statistics
from federator.planner.planner import PlanOptions, planner_for
from federator.sparql.parser import parse_query

_, *CASES = Path(__file__).with_name("rules.txt").read_text().strip().split("\n\n")
PREDICATES = {"<http://example.org/p>": Predicate(triples=1)}
STATISTICS = Statistics(Dictionary(federation="f", generation=1, sites={}, predicates=PREDICATES))


def query(text):
    return parse_query(f"PREFIX : <http://example.org/> ASK {{ {text} }}")


@pytest.mark.parametrize(("name", "before", "after"), [case.split("\n") for case in CASES])
def test_rewrites(name, before, after):
    rule, given = getattr(rules, name), query(before)
    context = planner_for(given, STATISTICS, PlanOptions()).context
    assert rule(given.pattern, context) == query(before if after == "=" else after).pattern
