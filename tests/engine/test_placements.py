"""Random graphs, queries and writes give one store's answers under every placement.

The cost model would store little for graphs this small, so its options are drawn by lot instead.
"""

import json
import os
import re
from collections import Counter
from contextlib import ExitStack
from random import Random

import pyoxigraph as ox
import pytest

import loader
from federator.catalog.dictionary import DEFAULT_SCOPE, UNION_SCOPE
from federator.planner.physical.node import every_node
from federator.planner.physical.remote_scan import RemoteScan
from federator.sparql import algebra as a
from federator.sparql.scope import walk
from federator.updates.fragments import matches
from loader.adapt.adaptation import adapt
from loader.design import choice, copies
from tests.engine import generate
from tests.engine.generate import LINKS, NODES, PREFIX
from tests.support.answers import comparable, federated, one_store, parsed
from tests.support.serving import serving
from tests.support.writing import check_sites, opened

SEEDS = range(*map(int, os.environ.get("SPARQL_FEDERATOR_SEEDS", "0:8").split(":")))
GRAPHS = ["<http://example.org/g#1>", "<http://example.org/g#2>"]
DATASETS = ["default", "default", "union", "graph", "default", "from one", "from both", "default"]
PLACEMENTS = {"partitioned", "replicated", "copied", "optional edges", "whole template"}


@pytest.fixture(autouse=True)
def by_lot(monkeypatch):
    def within(self, budget, frequent):
        self._widen(frequent)
        random = Random(len(frequent))
        options = [[option for option in tree.times if option] for tree in self._trees]
        return [random.choice(each) for each in options if each and random.random() < 0.8]

    monkeypatch.setattr(choice, "_WORTHWHILE", 100)
    monkeypatch.setattr(choice.Choice, "within", within)
    monkeypatch.setattr(copies, "_BUSY_QUERIES", 0)
    monkeypatch.setattr(matches, "_CHEAP_ROWS", 0)


def whole_template(random):
    """A connected pattern with others hanging on it, and the variables that take constants."""
    text, slots = generate.template(random)
    if random.random() < 0.4:
        text = text[: text.index(".") + 1]
    known = sorted(set(re.findall(r"\?\w", text)))

    def hanging(near, far):
        if random.random() < 0.2:  # joins two values
            return f"{near} :v ?x . {far} :v ?x ."
        first, second = random.sample([near, far], 2)
        return f"{first} {random.choice(LINKS)} {second} ."

    for far in ("?e", "?f")[: random.randint(0, 2)]:
        near = random.choice(known)
        one, other, deeper = hanging(near, far), hanging(near, far), hanging(far, "?h")
        text += random.choice(
            [
                f" OPTIONAL {{ {one} }}",
                f" OPTIONAL {{ {one} {deeper} }}",
                f" OPTIONAL {{ {one} OPTIONAL {{ {deeper} }} }}",
                # Not well designed: the inner OPTIONAL has a variable of the outermost pattern.
                f" OPTIONAL {{ {one} OPTIONAL {{ {hanging(random.choice(known), '?h')} }} }}",
                f" MINUS {{ {one} }}",
                f" FILTER {random.choice(['', 'NOT '])}EXISTS {{ {one} }}",
                f" {{ {one} }} UNION {{ {other} }}",
            ]
        )
    return text, [slot for slot in slots[: random.randint(0, 1)] if slot in known]


class Case:
    def __init__(self, seed, sites, folder):
        self.random = random = Random(seed)
        self.sites, self.dataset = sites, DATASETS[seed % len(DATASETS)]
        self.union = self.dataset == "union"
        self.root, self.folder = folder, folder / "federation"
        folder.mkdir()
        (folder / "data.trig").write_text(generate.graph(random))
        self.store = one_store(folder / "data.trig")
        self.templates = [whole_template(random) for _ in range(4)]
        loader.load(
            folder / "data.trig",
            workload=self.workload(self.templates[:3]),
            dir=self.folder,
            sites=sites[: random.randint(2, 3)],
            strategy=random.choice(["vertical", "horizontal"]),
            storage=100,
            union_default_graph=self.union,
        )

    def workload(self, templates):
        path = self.root / "workload.jsonl"
        bodies = [generate.instance(self.random, t, NODES[:2]) for t in templates for _ in range(6)]
        path.write_text("".join(json.dumps({"query": self.select(b)}) + "\n" for b in bodies))
        return path

    def select(self, body, columns="*", rest=""):
        body = f"GRAPH {GRAPHS[0]} {{ {body} }}" if self.dataset == "graph" else body
        graphs = {"from one": GRAPHS[:1], "from both": GRAPHS}.get(self.dataset, [])
        return (
            f"{PREFIX}SELECT {columns} {''.join(f'FROM {g} ' for g in graphs)}{{ {body} }} {rest}"
        )

    def queries(self):
        random, others = self.random, generate.Queries(self.random, self.templates)
        bodies = [generate.instance(random, t, keep=0.3) for t in self.templates for _ in range(3)]
        bodies += [f"{{ {body} }} {others.triple()}" for body in bodies[::3]]
        bodies += [" ".join(others.triple() for _ in range(size)) for size in (1, 2, 2, 3, 3)]
        bodies += [f"{others.triple()} OPTIONAL {{ {others.triple()} }}" for _ in range(3)]
        queries = [self.select(body) for body in bodies]
        counts = "?a (COUNT(*) AS ?n) (COUNT(DISTINCT ?b) AS ?m)"
        queries += [self.select(body, counts, "GROUP BY ?a") for body in bodies[::4]]
        return queries + [
            self.select(b, "?b (COUNT(*) AS ?n)", "GROUP BY ?b") for b in bodies[:12:3]
        ]

    def expected(self, query):
        """Oxigraph repeats a triple that two graphs share, so it is given their merge."""
        if self.dataset not in ("union", "from both"):
            return comparable(self.store.query(query))
        merge = ox.Store()
        graphs = [each for each in self.store if self.union or str(each.graph_name) in GRAPHS]
        merge.extend(ox.Quad(*quad.triple) for quad in graphs)
        return comparable(merge.query(re.sub(r"FROM <[^>]*>", "", query)))

    def write(self, client):
        random = self.random

        def quads(triples):
            places = [random.choice(["", "", *(f"GRAPH {g}" for g in GRAPHS)]) for _ in triples]
            return " ".join(
                f"{g} {{ {t} }}" if g else t for g, t in zip(places, triples, strict=True)
            )

        def some(count):
            ends = [(random.choice(NODES), random.choice(NODES)) for _ in range(count)]
            links = [f"{s} {random.choice(LINKS)} {o} ." for s, o in ends]
            return [*links, f"{random.choice(NODES)} :v {random.choice(generate.VALUES)} ."]

        moved = some(3)
        for request in (
            f"INSERT DATA {{ {quads(some(8) + moved * 2)} }}",
            f"DELETE DATA {{ {quads(some(40) + moved)} }}; INSERT DATA {{ {quads(moved[:2])} }}",
        ):
            client.update(PREFIX + request)
            self.store.update(PREFIX + request)


def reached(client, query):
    """The placements that the query's plan reads."""

    async def planned():
        generation = await client.engine.current()
        return generation.dictionary, await client.engine.plan(generation, query)

    dictionary, plan = client.loop.run(planned())
    for scan in [node for node in every_node(plan.root) if isinstance(node, RemoteScan)]:
        parts = [each for part in scan.parts.values() for each in walk(part)]
        read = {
            (g.name[1:-1], t[1]) for g in parts if isinstance(g, a.Graph) for t in triples_in(g)
        }
        for pattern in dictionary.patterns.values():
            graphs = {fragment.graph for fragment in pattern.fragments}
            if not (used := {predicate for graph, predicate in read if graph in graphs}):
                continue
            yield {DEFAULT_SCOPE: "default", UNION_SCOPE: "union"}.get(pattern.scope, "named")
            if pattern.centre is not None:
                yield "partitioned"
            if len(pattern.fragments) > len(pattern.originals):
                yield "replicated" if len(pattern.edges) == 1 else "copied"
            if used - {edge[1] for edge in pattern.edges}:
                yield "optional edges"
            if any(isinstance(each, a.LeftJoin | a.Minus) for each in parts):
                yield "whole template"


def triples_in(pattern):
    return [triple for part in walk(pattern) if isinstance(part, a.Bgp) for triple in part.triples]


@pytest.mark.parametrize("kind", ["oxigraph", "fuseki"])
def test_answers_do_not_depend_on_the_placement(kind, request, tmp_path):
    sites, seen = request.getfixturevalue(f"{kind}_sites"), Counter()
    for seed in SEEDS if kind == "oxigraph" else SEEDS[1::3]:
        seen += check(Case(seed, sites, tmp_path / str(seed)), seed, with_cache=seed % 4 == 0)
    assert kind == "fuseki" or seen.keys() == PLACEMENTS | {"default", "named", "union"}


def check(case, seed, with_cache):
    queries, seen = case.queries(), Counter()
    with ExitStack() as stack:
        client = stack.enter_context(opened(case.folder, union_default_graph=case.union))
        flags = ["--union-default-graph"] * case.union
        server = with_cache and stack.enter_context(serving(case.folder, *flags))

        def compare(stage):
            for query in queries:
                expected, place = case.expected(query), f"seed {seed}, {stage}: {query}"
                assert client.loop.run(federated(client.engine, query)) == expected, place
                seen.update(reached(client, query))
                for _ in ("miss", "hit") if server else ():
                    assert comparable(parsed(server.post(query).content)) == expected, place
            check_sites(case.folder)

        compare("loaded")
        case.write(client)
        compare("written")
        if seed % 2:
            sites = case.random.sample(case.sites, case.random.randint(2, 4))
            workload = case.workload(case.templates[1:]) if seed % 4 == 1 else ()
            adapt(dir=case.folder, workload=workload, sites=sites)
            case.write(client)
            compare("adapted")
    return seen
