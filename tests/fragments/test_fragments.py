"""Fragments, counts and placement against brute force on random graphs."""

import gzip
import itertools
import random
from collections import Counter

import pyoxigraph as ox
import pytest

from federator.catalog.dictionary import (
    BUCKETS,
    AccessPattern,
    Dictionary,
    Fragment,
    Predicate,
    subject_bucket,
)
from federator.terms import RDF_TYPE, XSD, literal
from loader.fragments import site_files
from loader.fragments.staging import StageOptions, stage
from loader.fragments.values import join_key

SITES = ("a", "b")
NODES = [f"<x:n{n}>" for n in range(7)]
PREDICATES = ["<x:p>", "<x:q>", "<x:r>"]


def typed(lexical, kind):
    return literal(lexical, XSD + kind)


def staged(tmp_path, quads):
    path = tmp_path / "data.nq"
    path.write_text("".join(" ".join(quad) + " .\n" for quad in quads))
    return stage([path], StageOptions(tmp_path / "work", 512 << 20))


def dictionary_of(patterns=(), predicates=None):
    return Dictionary(
        federation="f",
        generation=1,
        base_graph="x:base",
        named_prefix="x:named:",
        buckets=tuple(SITES[bucket % 3 > 0] for bucket in range(BUCKETS)),
        sites={},
        predicates=predicates or {},
        patterns={str(n): pattern for n, pattern in enumerate(patterns)},
    )


def graphs_in(files):
    graphs = {}
    for path in files:
        for quad in ox.parse(path=path, format=ox.RdfFormat.N_QUADS):
            graphs.setdefault(quad.graph_name.value, []).append(tuple(map(str, quad.triple)))
    return graphs


def matches_of(edges, triples):
    matches = [{}]
    for a, predicate, b in edges:
        matches = [
            match | {a: s, b: o}
            for match in matches
            for s, p, o in triples
            if p == predicate and match.get(a, s) == s and match.get(b, o) == o
            if a != b or s == o
        ]
    return matches


def random_pattern(rng, cyclic):
    edges = []
    for vertex in range(1, rng.randint(3, 5)):
        a, b = rng.sample([vertex, rng.randrange(vertex)], 2)
        edges.append((a, rng.choice(PREDICATES), b))
    vertices = range(len(edges) + 1)
    for _ in range(rng.randint(1, 2) if cyclic else 0):
        edges.append((rng.choice(vertices), rng.choice(PREDICATES), rng.choice(vertices)))
    constants = {v: tuple(rng.sample(NODES, 2)) for v in rng.sample(vertices, rng.randint(1, 3))}
    combinations = [
        {v: term for v, term in zip(constants, terms, strict=True) if term}
        for terms in itertools.product(*[(None, *terms) for terms in constants.values()])
    ]
    minterms = rng.sample(combinations, rng.randint(0, min(5, len(combinations))))
    return tuple(dict.fromkeys(edges)), constants, minterms


@pytest.mark.parametrize("seed", range(24))
def test_fragments_hold_all_matches(tmp_path, seed):
    rng = random.Random(seed)
    cyclic = seed % 2
    triples = {
        (rng.choice(NODES), rng.choice(PREDICATES), rng.choice([*NODES, '"text"']))
        for _ in range(rng.randint(15, 55))
    }
    hidden = [(s, p, o, "<x:g>") for s in NODES[:3] for p in PREDICATES for o in NODES]
    edges, constants, minterms = random_pattern(rng, cyclic)
    fragments = [Fragment(graph="x:rest", site="a")] + [
        Fragment(graph=f"x:m{n}", site=rng.choice(SITES), equals=m) for n, m in enumerate(minterms)
    ]
    pattern = AccessPattern(edges=edges, fragments=tuple(fragments), constants=constants)
    with staged(tmp_path, [*triples, *hidden]) as graph:
        whole = graph.measure(edges)
        sizes = graph.measure_fragments(pattern)
        written = {
            site: graphs_in(graph.write_site(dictionary_of([pattern]), site, tmp_path).files)
            for site in SITES
        }

    matches = matches_of(edges, triples)
    if not cyclic:
        assert whole.matches == len(matches)
        assert whole.distinct == tuple(len({m[v] for m in matches}) for v in range(len(edges) + 1))
    for fragment, size in zip(fragments, sizes, strict=True):
        own = []
        for match in matches:
            equals = {v: match[v] for v in constants if match[v] in constants[v]}
            if (equals if equals in minterms else None) == fragment.equals:
                own.append(match)
        needed = {(m[a], p, m[b]) for m in own for a, p, b in edges}
        held = written[fragment.site].get(fragment.graph, [])
        assert needed <= set(held) <= triples
        assert len(held) == len(set(held)) == size.triples
        assert size.matches > 0 or not own
        if not cyclic:
            assert (set(held), size.matches) == (needed, len(own))


def test_a_star_is_counted_without_listing_its_matches(tmp_path):
    with staged(tmp_path, [("<x:hub>", "<x:p>", f"<x:n{n}>") for n in range(1000)]) as graph:
        assert graph.measure([(0, "<x:p>", v) for v in range(1, 6)])[:2] == (1000, 1000**5)
        assert graph.measure([(0, "<x:p>", 1), (0, "<x:absent>", 2)]) == (0, 0, (0, 0, 0))


def test_every_quad_is_written_once_at_its_home(tmp_path, monkeypatch):
    monkeypatch.setattr(site_files, "_MEMORY_PER_ROW", 1 << 22)  # several slices a site
    rng = random.Random(1)
    names = ["", "<x:g>", "<x:g#é?>"]
    quads = {
        (f"<x:é{rng.randrange(60)}>", rng.choice(PREDICATES), f'"a, \\"{n % 9}"', rng.choice(names))
        for n in range(300)
    }
    dictionary = dictionary_of(predicates={"<x:p>": Predicate(sites=("a",))})
    with staged(tmp_path, quads) as graph:
        assert graph.named_graphs == Counter(g for *_, g in quads if g)
        buckets = Counter(subject_bucket(s) for s, p, *_ in quads if p == "<x:q>")
        assert graph.bucket_sizes("<x:q>") == [buckets[n] for n in range(BUCKETS)]
        for site in SITES:
            expected = {}
            for s, p, o, g in sorted(quads):
                if dictionary.home(s, p) == site:
                    name = dictionary.site_graph(g) if g else "x:base"
                    expected.setdefault(name, []).append((s, p, o))
            together = graph.write_site(dictionary, site, tmp_path / site)
            assert {g: sorted(t) for g, t in graphs_in(together.files).items()} == expected
            assert len(together.files) > 1
            assert together.counts == {g: (len(t), len(t)) for g, t in expected.items()}
            assert graph.count_site(dictionary, site) == together.counts
            apart = graph.write_site(dictionary, site, tmp_path / site, per_graph=True)
            assert {
                name: sorted(tuple(map(str, q.triple)) for f in files for q in ox.parse(path=f))
                for name, files in apart.graph_files.items()
            } == expected
        assert graph.write_site(dictionary, "elsewhere", tmp_path) == ((), {}, {})


EQUAL_VALUES = [
    [typed("1", "integer"), typed("01", "int"), typed("1.0", "decimal"), typed("true", "boolean")],
    [typed("0.1", "float"), typed("1e-1", "double"), typed(".10", "decimal")],
    [typed("-0.0", "double"), typed("0", "nonNegativeInteger"), typed("0", "boolean")],
    [typed("2020-01-01T00:00:00Z", "dateTime"), typed("2019-12-31T25:00:00+01:00", "dateTime")],
    [
        typed("2021-03-01T00:30:00+01:00", "dateTimeStamp"),
        typed("2021-02-28T23:30:00Z", "dateTime"),
    ],
    [typed("-0044-03-15Z", "date"), typed("-0044-03-15+00:00", "date")],
    [typed("24:00:00Z", "time"), typed("01:00:00.000+01:00", "time")],
    [typed("P1D", "duration"), typed("PT24H", "dayTimeDuration")],
    [typed("P1Y", "duration"), typed("P12M", "yearMonthDuration")],
    [typed("one", "integer")],
    [typed("2", "integer")],
]


def test_join_keys_group_equal_values_only():
    keys = [{join_key(term) for term in group} for group in EQUAL_VALUES]
    assert all(len(group) == 1 for group in keys)
    assert len(set().union(*keys)) == len(EQUAL_VALUES)


def test_fragments_join_literals_by_value(tmp_path):
    joined = [("<x:a>", "<x:p>", typed("01", "int")), ("<x:b>", "<x:q>", typed("1.0", "decimal"))]
    joined.append(("<x:a>", "<x:p>", typed("1", "integer")))
    pattern = AccessPattern(
        edges=((0, "<x:p>", 1), (2, "<x:q>", 1)), fragments=(Fragment(graph="x:f", site="a"),)
    )
    with staged(tmp_path, [*joined, ("<x:c>", "<x:q>", typed("2", "int"))]) as graph:
        written = graph.write_site(dictionary_of([pattern]), "a", tmp_path)
    assert sorted(graphs_in(written.files)["x:f"]) == sorted(joined)
    assert written.counts["x:f"] == (3, 2)


def test_a_store_keeps_between_the_lowest_and_the_exact_count(tmp_path):
    quads = [("<x:s>", "<x:p>", term) for group in EQUAL_VALUES for term in group]
    dictionary = dictionary_of(predicates={"<x:p>": Predicate(sites=("a",))})
    with staged(tmp_path, quads) as graph:
        written = graph.write_site(dictionary, "a", tmp_path)
    store = ox.Store()
    store.load(path=written.files[0])
    exact, lowest = written.counts["x:base"]
    assert len(EQUAL_VALUES) == lowest <= len(store) < exact == len(quads)


def test_spellings_hold_what_a_store_would_change(tmp_path):
    one, padded = typed("1", "integer"), typed("01", "integer")
    kept = [
        ("<x:a>", "<x:p>", one),
        ("<x:a>", "<x:p>", padded),
        ("<x:b>", "<x:p>", padded, "<x:g>"),
    ]
    with staged(tmp_path, [*kept, ("<x:b>", "<x:p>", one), ("<x:a>", "<x:p>", '"01"')]) as graph:
        assert graph.write_spellings(tmp_path / "spellings.nq.gz") == 3
    lines = gzip.decompress((tmp_path / "spellings.nq.gz").read_bytes()).decode().splitlines()
    assert sorted(lines) == sorted(" ".join(quad) + " ." for quad in kept)


def test_statistics(tmp_path):
    quads = [(f"<x:s{n}>", "<x:p>", "<x:usual>" if n < 20 else f'"{n}"') for n in range(30)]
    quads += [("_:b", RDF_TYPE, "<x:C>"), ("<x:s>", "<x:q>", "_:b", "<x:g>"), quads[0]]
    with staged(tmp_path, quads) as graph:
        assert (graph.triples, graph.report.statements, graph.report.duplicates) == (32, 33, 1)
        one = {"subjects": 1, "objects": 1, "exact_distinct": True}
        assert graph.predicates == {
            "<x:p>": Predicate(
                triples=30,
                subjects=30,
                objects=11,
                exact_distinct=True,
                frequent_objects={"<x:usual>": 20},
                object_kinds=("iri", "numeral"),
            ),
            "<x:q>": Predicate(named_triples=1, blank_objects=True, object_kinds=("blank",), **one),
            RDF_TYPE: Predicate(
                triples=1,
                blank_subjects=True,
                frequent_objects={"<x:C>": 1},
                exact_objects=True,
                object_kinds=("iri",),
                **one,
            ),
        }


def test_characteristic_sets_group_subjects_by_their_predicates(tmp_path):
    lines = [f"<x:s{n}> <x:p> <x:o{m}> ." for n in range(5) for m in range(2)]
    lines += [f"<x:s{n}> <x:q> <x:o> <x:g> ." for n in range(3, 6)]
    (tmp_path / "data.nq").write_text("\n".join(lines))
    with stage([tmp_path / "data.nq"], StageOptions(work_dir=tmp_path)) as graph:
        found = sorted((each.subjects, each.triples) for each in graph.characteristic_sets)
    assert found == [(1, {"<x:q>": 1}), (2, {"<x:p>": 4, "<x:q>": 2}), (3, {"<x:p>": 6})]
