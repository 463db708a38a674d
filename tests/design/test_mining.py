import itertools
import math
import random
from collections import defaultdict

from federator.catalog.patterns import as_triples, canonical, components
from loader.design.mining import MAX_EDGES, FrequentPattern, mine
from loader.design.selection import benefit, select
from loader.workload.model import QueryShape


def shapes_of(*weighted):
    found = [(canonical(as_triples(edges)), count) for edges, count in weighted]
    return {form.code: QueryShape(form.edges, count) for form, count in found}


def random_shapes(rng):
    weighted = []
    for _ in range(rng.randint(2, 6)):
        edges = []
        for new in range(1, rng.randint(2, 7)):
            old = sorted({0, *(vertex for edge in edges for vertex in edge[::2])})
            ends = [rng.choice(old), new if rng.random() < 0.7 else rng.choice(old)]
            source, target = ends if rng.random() < 0.8 else reversed(ends)
            edges.append((source, rng.choice("ppq"), target))
        weighted.append((edges, rng.randint(1, 5)))
    return shapes_of(*weighted)


def connected_subgraphs(edges):
    subsets = (c for n in range(1, len(edges) + 1) for c in itertools.combinations(edges, n))
    forms = (canonical(as_triples(s)) for s in subsets if len(components(as_triples(s))) == 1)
    return {form.code: form.edges for form in forms}


def closed_by_brute_force(shapes, threshold):
    holders, edges = defaultdict(set), {}
    for shape_code, shape in shapes.items():
        for code, edges[code] in connected_subgraphs(shape.edges).items():
            holders[code].add(shape_code)
    absorbed = {
        smaller
        for code in holders
        for smaller in connected_subgraphs(edges[code])
        if smaller != code and holders[smaller] == holders[code]
    }
    return {
        code: (support, holders[code])
        for code in holders.keys() - absorbed
        if (support := sum(shapes[shape].count for shape in holders[code])) >= threshold
        and len(edges[code]) > 1
    }


def test_mining_agrees_with_brute_force():
    rng = random.Random(1)
    shared = 0
    for _ in range(80):
        shapes, threshold = random_shapes(rng), rng.randint(1, 7)
        mined = mine(shapes, threshold)
        found = {p.code: (p.support, set(p.shapes)) for p in mined}
        assert found == closed_by_brute_force(shapes, threshold)
        for pattern in mined:
            for code, image in pattern.shapes.items():
                assert {(image[s], p, image[o]) for s, p, o in pattern.edges} <= {
                    *shapes[code].edges
                }
        shared += len(found.keys() - shapes.keys())
    assert shared > 50


def test_wide_stars_are_cut_to_the_size_bound():
    alike = [(0, "p", n) for n in range(1, 31)]
    varied = [(0, f"p{n}", n) for n in range(1, 31)]
    spider = [edge for n in range(1, 13) for edge in [(0, "a", n), (n, "b", -n)]]
    shapes = shapes_of((alike, 1), (varied, 1), (spider, 1))
    mined = mine(shapes, 1)
    assert {len(pattern.edges) for pattern in mined} == {MAX_EDGES}
    assert {code for pattern in mined for code in pattern.shapes} == shapes.keys()


def test_frequent_shapes_are_found_when_the_work_bound_ends_the_search(monkeypatch):
    monkeypatch.setattr("loader.design.mining._MAX_STEPS", 0)
    shapes = shapes_of(([(0, "p", 1), (0, "q", 2)], 3), ([(0, "p", 1), (1, "q", 2)], 1))
    assert [pattern.support for pattern in mine(shapes, 2)] == [3]


def test_selection_is_within_the_budget_and_the_papers_bound():
    rng = random.Random(2)
    optimal = constrained = 0
    for _ in range(200):
        shapes = random_shapes(rng)
        weights = {code: shape.count for code, shape in shapes.items()}
        candidates = mine(shapes, 1)[:9]
        sizes = {pattern.code: rng.choice([0, *range(1, 60, 4)]) for pattern in candidates}
        budget = rng.randrange(80)
        chosen = select(candidates, weights, lambda p, sizes=sizes: sizes[p.code], budget)
        best = max(
            benefit(subset, weights)
            for n in range(len(candidates) + 1)
            for subset in itertools.combinations(candidates, n)
            if sum(sizes[pattern.code] for pattern in subset) <= budget
        )
        reached = benefit(chosen, weights)
        assert sum(sizes[pattern.code] for pattern in chosen) <= budget
        assert reached >= (1 - 1 / math.e) / 2 * best
        assert all(benefit([q for q in chosen if q is not p], weights) < reached for p in chosen)
        optimal += reached == best
        constrained += best < benefit(candidates, weights)
    assert optimal > 160 and constrained > 80


def candidate(code, edges, *shapes):
    return FrequentPattern(code, ((0, "p", 1),) * edges, 1, dict.fromkeys(shapes, ()))


def test_a_cheap_pattern_does_not_crowd_out_a_much_better_one():
    cheap, good = candidate("cheap", 2, "a"), candidate("good", 2, "b")
    sizes = {"cheap": 1, "good": 100}
    assert select([cheap, good], {"a": 1, "b": 50}, lambda p: sizes[p.code], 100) == [good]


def test_patterns_that_cannot_add_benefit_are_not_measured():
    part, whole, huge = (
        candidate("part", 2, "a"),
        candidate("whole", 3, "a"),
        candidate("huge", 3, "b"),
    )
    measured = set()

    def size(pattern):
        measured.add(pattern.code)
        return 10**9 if pattern is huge else 5

    assert select([part, whole, huge], {"a": 9, "b": 9}, size, 10_000) == [whole]
    assert measured == {"whole", "huge"}
