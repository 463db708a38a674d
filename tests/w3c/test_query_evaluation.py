"""Every query evaluation test through the loader and the federator, in two layouts.

With no workload, triples are spread by subject. With the queries on a test's data as its workload,
they are in whole properties and in fragments. "Spilled" is the first layout again, with every
operator run in the federator, on its large path.
"""

import os
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import pytest

from federator.catalog.dictionary import subject_bucket
from federator.catalog.folder import Folder
from federator.engine.options import EngineOptions
from federator.errors import FederationError
from tests.w3c.bench import ask
from tests.w3c.exceptions import excused
from tests.w3c.manifests import QUERY_SUITES, cases, each_case
from tests.w3c.queries import QueryTest

FULL = os.environ.get("SPARQL_FEDERATOR_W3C") == "full"


class Outcome(NamedTuple):
    answer: object
    fault: str | None
    sites: frozenset


@cache
def by_name():
    return {case.name: QueryTest(case) for case in cases(QUERY_SUITES, "Evaluation")}


@cache
def by_data():
    groups = defaultdict(list)
    for test in by_name().values():
        groups[test.files].append(test)
    return groups


def layouts(bench, files):
    """Loads take most of the time, so the two kinds of store take turns at the other two."""
    turn = ("oxigraph", "fuseki")[list(by_data()).index(files) % 2]
    if FULL:
        return ("spread", "designed", "spilled")
    return ("spread", "designed" if turn == bench.kind else "spilled")


@cache
def federation(bench, layout, files):
    tests = by_data()[files]
    if layout == "spread":
        return bench.load(tests[0].quads)
    strategy = ("vertical", "horizontal")[list(by_data()).index(files) // 2 % 2]
    return bench.load(tests[0].quads, [test.text for test in tests], strategy)


@cache
def outcome(bench, layout, name):
    test = by_name()[name]
    folder = federation(bench, layout.replace("spilled", "spread"), test.files)
    options = EngineOptions(spill_threshold=0, optimise=False) if layout == "spilled" else None
    try:
        answer, sites = ask(folder, test, options)
    except FederationError as error:
        return Outcome(None, f"{type(error).__name__}: {error}", frozenset())
    return Outcome(answer, test.difference(answer), sites)


@each_case(QUERY_SUITES, "Evaluation")
def test_query(bench, case):
    test = by_name()[case.name]
    outcomes = {layout: outcome(bench, layout, case.name) for layout in layouts(bench, test.files)}
    faults = {layout: found.fault for layout, found in outcomes.items() if found.fault}
    if not faults:
        assert case.name not in excused(bench.kind), "it passes: take it out of the exceptions"
        return
    bench.one_store.hold(test.quads)
    alone = bench.one_store.answer(test.text)
    assert test.difference(alone), f"one store passes, but {faults}"
    for layout, fault in faults.items():
        assert outcomes[layout].answer is not None, fault
        unlike = test.difference_from(alone, outcomes[layout].answer)
        assert not unlike, f"{layout}: {fault}; and it is not what one store gives: {unlike}"
    assert case.name in excused(bench.kind), f"one store fails alike, so list it: {faults}"
    pytest.xfail(f"one {bench.kind} store fails it too")


def test_data_is_on_three_sites_wherever_it_has_three_subjects(bench):
    for files, (test, *_) in by_data().items():
        dictionary = Folder(federation(bench, "spread", files)).read()
        holding = [name for name, site in dictionary.sites.items() if any(site.graphs.values())]
        named = {str(quad.subject) for quad in test.quads if str(quad.subject)[0] == "<"}
        assert len(holding) >= min(3, len(set(map(subject_bucket, named)))), test.case.name


@pytest.mark.parametrize(("layout", "share"), [("spread", 0.7), ("designed", 0.25)])
def test_plans_ran_on_several_sites(bench, layout, share):
    names = [name for name, test in by_name().items() if layout in layouts(bench, test.files)]
    several = sum(len(outcome(bench, layout, name).sites) > 1 for name in names)
    assert several >= share * len(names) > 0


def test_workloads_gave_fragments(bench):
    designed = [files for files in by_data() if "designed" in layouts(bench, files)]
    dictionaries = [Folder(federation(bench, "designed", files)).read() for files in designed]
    assert sum(bool(dictionary.patterns) for dictionary in dictionaries) >= 8
    sizes = [[len(p.edges) for p in d.patterns.values()] for d in dictionaries]
    assert sum(1 in each for each in sizes) >= 15
