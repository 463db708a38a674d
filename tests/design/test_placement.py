"""What the cost model chooses, on a small shop: products, their offers, and a few vendors."""

import pytest

from federator.catalog.dictionary import UNION_SCOPE
from loader.design.layout import DesignOptions, design
from loader.summary import summarise_layout
from loader.workload.shapes import summarise, summarise_queries

SITES = ["s0", "s1", "s2", "s3"]
OFFERS_OF = "ASK {{ ?o <x:product> <x:p{}> ; <x:price> ?n }}"
HEAVY = "ASK { ?o <x:product> ?p ; <x:price> ?n . ?p <x:kind> ?k }"
VENDOR_OF = "ASK {{ <x:o{}> <x:vendor> ?v . ?v <x:name> ?n }}"
PAGE = """SELECT * {{ <x:p{0}> <x:kind> ?k
    OPTIONAL {{ ?o <x:product> <x:p{0}> OPTIONAL {{ ?o <x:price> ?n }} }} }}"""


@pytest.fixture(scope="module")
def shop(staged):
    triples = [(f"<x:p{n}>", "<x:kind>", f"<x:k{n % 7}>") for n in range(500)]
    triples += [(f"<x:v{n}>", "<x:name>", f'"{n}"') for n in range(20)]
    for n in range(5000):
        ends = {"product": f"<x:p{n % 500}>", "price": f'"{n}"', "vendor": f"<x:v{n % 20}>"}
        triples += [(f"<x:o{n}>", f"<x:{name}>", end) for name, end in ends.items()]
    return staged(triples)


def summary_of(graph, queries, sites=SITES, **settings):
    workload, options = summarise_queries(queries), DesignOptions(**settings)
    summary = summarise_layout(workload, design(workload, graph, sites, options, "g:"), options)
    assert summary.redundancy <= options.storage
    return summary


def instances(text, count=10):
    return [(text.format(n), 1) for n in range(count)]


def placements(summary):
    return sorted((pattern.placement, len(pattern.edges)) for pattern in summary.patterns)


def test_a_selective_template_gets_one_site_and_a_heavy_one_all(shop):
    assert placements(summary_of(shop, instances(OFFERS_OF), storage=2)) == [("single site", 2)]
    heavy = summary_of(shop, [(HEAVY, 10)], storage=3)
    assert placements(heavy) == [("partitioned", 3)]
    assert heavy.gathered_share == 1 and heavy.balance < 1.1


def test_a_small_predicate_is_replicated_when_a_fragment_does_not_fit(shop):
    summary = summary_of(shop, instances(VENDOR_OF), storage=1.05)
    assert placements(summary) == [("replicated", 1)]
    assert summary.stored_triples - summary.triples == 20 * len(SITES)
    assert summary.single_site_share == 1


def test_templates_share_one_partition_when_their_own_fragments_do_not_fit(shop):
    queries = [*instances(OFFERS_OF), *instances(PAGE), (HEAVY, 10)]
    summary = summary_of(shop, queries, storage=1.65)
    [pattern] = [each for each in summary.patterns if each.placement == "partitioned"]
    assert (pattern.edges, pattern.centre) == (((0, "<x:product>", 1),), 1)
    assert pattern.optional == ((0, "<x:price>", 2),)
    assert summary.single_site_share == pytest.approx(2 / 3) and not summary.crossing_share


def test_nothing_is_stored_for_what_the_base_answers_in_one_request(shop):
    star = "ASK {{ <x:o{0}> <x:price> ?n OPTIONAL {{ <x:o{0}> <x:vendor> ?v }} }}"
    summary = summary_of(shop, instances(star), storage=10)
    assert (summary.redundancy, summary.single_site_share) == (1, 1)


@pytest.mark.parametrize(("storage", "sites"), [(10, 4), (2.4, 2), (1.7, 1)])
def test_a_busy_fragment_is_copied_as_far_as_the_budget_goes(shop, storage, sites):
    summary = summary_of(shop, instances(OFFERS_OF, 200), storage=storage)
    assert [len(pattern.sites) for pattern in summary.patterns] == [sites]
    assert max(site.load for site in summary.sites) == pytest.approx(1 / sites)


def test_the_same_input_gives_the_same_layout(shop):
    queries = [*instances(OFFERS_OF, 60), *instances(PAGE), *instances(VENDOR_OF), (HEAVY, 10)]
    layouts = [
        design(summarise_queries(queries), shop, SITES, DesignOptions(storage=1.8), "g:")
        for _ in range(2)
    ]
    assert layouts[0] == layouts[1] and len(layouts[0].patterns) > 1


JOIN = "?a <x:p> ?b . ?b <x:q> ?c"


@pytest.fixture(scope="module")
def graphs(staged, tmp_path_factory):
    path = tmp_path_factory.mktemp("graphs") / "data.nq"
    names = ["", "<x:g1>", "<x:g2>"]
    lines = [f"<x:a{n}> <x:p> <x:b{n}> {names[n % 3]} ." for n in range(30)]
    path.write_text(
        "\n".join(lines + [f"<x:b{n}> <x:q> <x:c> {names[n % 2]} ." for n in range(30)])
    )
    return staged(path)


@pytest.mark.parametrize(
    ("query", "union", "scope", "matches"),
    [
        (f"ASK {{ {JOIN} }}", False, ("",), 5),
        (f"ASK {{ {JOIN} }}", True, UNION_SCOPE, 30),
        (f"ASK {{ GRAPH <x:g1> {{ {JOIN} }} }}", True, ("<x:g1>",), 5),
        (f"ASK FROM <x:g2> FROM <x:g1> FROM <x:no> {{ {JOIN} }}", False, ("<x:g1>", "<x:g2>"), 10),
    ],
)
def test_a_fragment_is_for_the_graphs_that_its_queries_read(graphs, query, union, scope, matches):
    summary = summary_of(graphs, [(query, 5)], storage=3, union_default_graph=union)
    assert [(each.scope, each.matches) for each in summary.patterns] == [(scope, matches)]
    assert summary.single_site_share == summary.fragment_share == 1


@pytest.mark.parametrize(("name", "scope"), [("x:g1", ("<x:g1>",)), ("x:elsewhere", ("",))])
def test_a_logged_default_graph_uri_is_the_scope_if_the_data_has_it(graphs, tmp_path, name, scope):
    query = f"ASK {{ {JOIN} }}"
    url = f"/sparql?default-graph-uri={name.replace(':', '%3A')}&query={query.replace(' ', '+')}"
    (tmp_path / "access.log").write_text(f'::1 - - [01/Jan/2020:00:00:00] "GET {url} HTTP/1.1" 200')
    (tmp_path / "log.jsonl").write_text(f'{{"query": "{query}", "default-graph-uri": ["{name}"]}}')
    for log in tmp_path.iterdir():
        layout = design(summarise([log]), graphs, SITES, DesignOptions(storage=3), "g:")
        assert [pattern.scope for pattern in layout.patterns.values()] == [scope]


def test_templates_with_a_common_pattern_share_one_fragment(staged):
    triples = [(f"<x:p{n}>", f"<x:{name}>", f'"{n}"') for n in range(300) for name in "abc"]
    triples += [(f"<x:p{n}>", "<x:kind>", f"<x:k{n % 100}>") for n in range(300)]
    triples += [
        (f"<x:p{n}>", "<x:tag>", f"<x:t{(n + m) % 150}>") for n in range(300) for m in (0, 1)
    ]
    star = "ASK {{ ?p <x:kind> <x:k{0}> ; <x:tag> <x:t{0}> ; <x:NAME> ?v }}"
    queries = [each for name in "abc" for each in instances(star.replace("NAME", name))]
    summary = summary_of(staged(triples), queries, storage=2.05)
    assert len(summary.patterns) == 1 and summary.single_site_share == 1
