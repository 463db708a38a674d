import itertools
import random
from collections import Counter

import pytest

from federator.catalog.dictionary import BUCKETS, AccessPattern, Dictionary, Fragment, Site
from federator.catalog.patterns import code_of
from federator.errors import InputError
from loader.design.allocation import allocate
from loader.design.buckets import assign_buckets
from loader.design.clustering import Demand
from loader.design.layout import DesignOptions, design
from loader.design.minterms import fragments_for
from loader.design.routing import fragment_share, single_site_share
from loader.summary import summarise_layout
from loader.workload.shapes import Workload, summarise, summarise_queries
from tests.support.needs import shared_path

SITES = ["s0", "s1", "s2", "s3"]
VERTICAL, HORIZONTAL = DesignOptions("vertical"), DesignOptions("horizontal")


@pytest.fixture(scope="module")
def watdiv(staged):
    return staged(shared_path("data", "watdiv-100k", "data.nt.gz"))


@pytest.fixture(scope="module")
def workload():
    return summarise([shared_path("data", "watdiv-100k", "workload.jsonl")])


@pytest.fixture(scope="module")
def layouts(watdiv, workload):
    return {o: design(workload, watdiv, SITES, o, "urn:g:") for o in (VERTICAL, HORIZONTAL)}


def as_dictionary(layout):
    return Dictionary(
        federation="f",
        generation=1,
        base_graph="urn:g:base",
        sites={name: Site(config=None) for name in layout.site_triples},
        predicates=layout.predicates,
        patterns=layout.patterns,
        buckets=layout.buckets,
    )


def homes(layout):
    whole = [p for p in layout.patterns.values() if p.centre is None]
    return {f.graph: f.site for p in whole for f in p.originals} | dict(enumerate(layout.buckets))


@pytest.mark.parametrize(("options", "redundancy"), [(VERTICAL, 1.06), (HORIZONTAL, 1.10)])
def test_watdiv_is_local_even_and_barely_redundant(watdiv, workload, layouts, options, redundancy):
    layout = layouts[options]
    summary = summarise_layout(workload, layout, options)
    assert 1 < summary.redundancy <= redundancy and summary.balance <= 1.25
    assert summary.fragment_share == summary.single_site_share + summary.gathered_share == 1
    assert summary.single_site_share >= 0.9  # all but the one heavy template
    assert max(site.load for site in summary.sites) <= 0.4
    assert any(p.constants for p in layout.patterns.values()) == (options == HORIZONTAL)
    assert layout.measured.keys() == {code_of(p.edges) for p in layout.patterns.values()}
    for site in summary.sites[: 4 if options == VERTICAL else 1]:
        counts = watdiv.count_site(as_dictionary(layout), site.name)
        assert sum(count.exact for count in counts.values()) == site.triples


@pytest.mark.parametrize("storage", [1, 1.004, 1.045])
def test_the_budget_is_never_overshot(watdiv, workload, storage):
    layout = design(workload, watdiv, SITES, DesignOptions("horizontal", storage=storage), "urn:g:")
    stored = sum(map(sum, layout.site_triples.values()))
    assert layout.triples + (storage > 1) <= stored <= storage * layout.triples


def test_with_no_workload_the_base_is_spread_evenly(watdiv):
    layout = design(Workload(), watdiv, SITES, VERTICAL, "urn:g:")
    assert not layout.patterns and not any(entry.sites for entry in layout.predicates.values())
    assert max(map(sum, layout.site_triples.values())) < 1.02 * layout.triples / len(SITES)


@pytest.mark.parametrize("options", [VERTICAL, HORIZONTAL])
def test_adapting_to_the_same_workload_changes_nothing(watdiv, workload, layouts, options):
    before = layouts[options]
    after = design(workload, watdiv, SITES, options, "urn:new:", as_dictionary(before))
    assert (after.patterns, homes(after)) == (before.patterns, homes(before))


def test_adapting_to_a_new_workload_leaves_the_base_alone(watdiv, workload):
    samples = [(shape.sample, 100) for shape in workload.shapes.values()]
    old, new = summarise_queries(samples[:11]), summarise_queries(samples[9:])
    before = design(old, watdiv, SITES, VERTICAL, "urn:g:")
    after = design(new, watdiv, SITES, VERTICAL, "urn:g:", as_dictionary(before))
    assert fragment_share(new, before) < 0.5
    assert fragment_share(new, after) == single_site_share(new, after) == 1
    assert 0 < len(before.patterns.keys() & after.patterns.keys()) < len(before.patterns)
    assert after.buckets == before.buckets
    assert all(homes(before).get(key, site) == site for key, site in homes(after).items())


@pytest.mark.parametrize("sites", [[*SITES, "s4"], SITES[1:], SITES[:3]])
def test_adding_or_draining_a_site_moves_only_what_it_must(watdiv, workload, layouts, sites):
    before = layouts[VERTICAL]
    after = design(Workload(), watdiv, sites, VERTICAL, "urn:g:", as_dictionary(before))
    summary = summarise_layout(workload, after, VERTICAL)
    assert after.patterns.keys() == before.patterns.keys()
    assert summary.balance <= 1.25 and set(homes(after).values()) == set(sites)
    assert all(0.1 < site.load < 0.45 for site in summary.sites)
    old, new = homes(before), homes(after)
    assert all(old[key] not in sites or new[key] in (old[key], "s4") for key in old.keys() & new)


def test_the_base_is_hashed_by_subject_whatever_the_workload(staged):
    graph = staged([(f"<x:s{n}>", f"<x:p{p}>", '"v"') for n in range(60) for p in range(8)])
    lookups = [(f"ASK {{ ?s <x:p{p}> ?o }}", 1) for p in range(8)]
    for describes in (0, 50):
        workload = summarise_queries([*lookups, ("DESCRIBE <x:s1>", describes)])
        layout = design(workload, graph, SITES, DesignOptions(storage=2), "urn:g:")
        assert not any(entry.sites for entry in layout.predicates.values())
        assert single_site_share(workload, layout) > 0.8


def test_a_split_is_kept_only_if_it_pays_for_its_duplication(staged):
    triples = [(f"<x:s{n}>", "<x:name>", f'"{n}"') for n in range(40)]
    triples += [(f"<x:s{n}>", "<x:one>", f"<x:c{n % 5}>") for n in range(40)]
    triples += [(f"<x:s{n}>", "<x:all>", f"<x:c{c}>") for n in range(2) for c in range(5)]
    triples += [(f"<x:s{n}>", "<x:many>", f'"{m}"') for n in range(2) for m in range(50)]
    text = "ASK {{ ?s <x:{}> <x:c{}> ; <x:{}> ?o }}"
    pairs = [("one", "name"), ("all", "many")]
    workload = summarise_queries((text.format(a, c, b), 9) for a, b in pairs for c in range(4))
    options = DesignOptions("horizontal", storage=10)
    layout = design(workload, staged(triples), SITES, options, "urn:g:")
    sizes = {
        "<x:one>" in code: [(fragment.equals is None, fragment.triples) for fragment in p.fragments]
        for code, p in layout.patterns.items()
    }
    assert sizes == {True: [(False, 16)] * 4 + [(True, 16)], False: [(True, 110)]}


def test_every_match_is_in_a_fragment_that_its_query_reads():
    rng = random.Random(1)
    constants = {0: ("a", "b"), 2: ("c",)}
    possible = [{0: "a"}, {0: "b"}, {2: "c"}, {0: "a", 2: "c"}, {0: "b", 2: "c"}]
    for _ in range(40):
        minterms = [*rng.sample(possible, rng.randint(1, 5)), None]
        pieces = tuple(Fragment(graph="", site="", equals=equals) for equals in minterms)
        pattern = AccessPattern(edges=(), fragments=pieces, constants=constants)
        for match in itertools.product("abcz", repeat=3):
            equals = {v: match[v] for v in constants if match[v] in constants[v]}
            holder = minterms.index(equals if equals in minterms else None)
            assert fragments_for(pattern, dict(enumerate(match))) == [holder]
            for fixed in [(), (0,), (1,), (2,), (0, 1)]:
                assert holder in fragments_for(pattern, {v: match[v] for v in fixed})


def test_what_is_read_together_is_placed_together():
    sizes = dict.fromkeys("abcdefgh", 10)
    demands = [Demand(tuple(pair), 10) for pair in ("ae", "bf", "cg", "dh")]
    placed = allocate(sizes, [*demands, Demand(tuple("abcd"), 1)], SITES)
    assert all(placed[a] == placed[b] for (a, b), _ in demands)
    assert set(placed.values()) == set(SITES)


def test_buckets_balance_any_mix_of_sizes():
    rng = random.Random(2)
    for _ in range(80):
        sites = [f"s{n}" for n in range(rng.randint(1, 9))]
        sizes = [min(int(rng.paretovariate(0.7)), 100) for _ in range(BUCKETS)]
        filled = Counter()
        for site, size in zip(assign_buckets(sizes, sites), sizes, strict=True):
            filled[site] += size
        assert filled.keys() == set(sites)
        assert max(filled.values()) <= 1.05 * sum(sizes) / len(sites)


def test_one_overfull_site_among_many_is_relieved():
    sites = [f"s{n}" for n in range(16)]
    before = [sites[bucket % 16] for bucket in range(BUCKETS)]
    after = assign_buckets([10 + 4 * (site == "s0") for site in before], sites, before)
    assert [old for old, new in zip(before, after, strict=True) if old != new] == ["s0"] * 2


def test_empty_buckets_are_dealt_out_evenly():
    buckets = assign_buckets([0] * BUCKETS, ["s0", "s1"])
    assert Counter(buckets) == {"s0": 128, "s1": 128}


@pytest.mark.parametrize(
    ("setting", "flag"),
    [
        ({"storage": 0.9}, "--storage"),
        ({"storage": float("nan")}, "--storage"),
        ({"min_support": 2}, "--min-support"),
        ({"strategy": "diagonal"}, "--strategy"),
    ],
)
def test_a_bad_option_is_named(setting, flag):
    with pytest.raises(InputError, match=flag):
        DesignOptions(**setting)
