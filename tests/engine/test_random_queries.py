"""A random graph, workload, site count, strategy and query give the answer of one store."""

import json
import os
from collections import Counter
from random import Random

import pytest

import loader
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.planner.physical import broadcast, partial_aggregation, remote_scan, sort
from federator.planner.physical.dictionary_scan import DictionaryScan
from federator.planner.physical.group import Group
from federator.planner.physical.join import Join
from federator.planner.physical.node import every_node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.pushdown import join_methods
from federator.sites.blocking import BlockingClient
from federator.sparql import algebra as a
from federator.sparql.scope import walk
from tests.engine import generate
from tests.support.answers import comparable, federated, one_store

SEEDS = range(*map(int, os.environ.get("SPARQL_FEDERATOR_SEEDS", "0:8").split(":")))
QUERIES_PER_SEED = 54
AGGREGATIONS_PER_SEED = 9


class Case:
    def __init__(self, seed, sites, folder):
        self.random = random = Random(seed)
        folder.mkdir()
        data, log = folder / "data.trig", folder / "workload.jsonl"
        data.write_text(generate.graph(random))
        self.shapes = [generate.template(random) for _ in range(3)]
        self.workload = generate.workload(random, self.shapes)
        log.write_text("".join(json.dumps({"query": query}) + "\n" for query in self.workload))
        self.folder, self.reference = folder / "federation", one_store(data)
        loader.load(
            data,
            workload=[log] if seed % 4 != 3 else [],
            dir=self.folder,
            sites=sites[: random.choice([1, 2, 3, 3, 4, 4])],
            strategy="vertical" if seed % 2 else "horizontal",
            storage=random.choice([1.5, 20, 20]),
        )

    async def wrong_answers(self, engine, queries):
        return [
            query
            for query, ordered in queries
            if await federated(engine, query, ordered, all_places=False)
            != comparable(self.reference.query(query), ordered, all_places=False)
        ]


def reached(query_plan, dictionary):
    """Which of the hard cases a plan has."""
    nodes = list(every_node(query_plan.root))
    remotes = [node for node in nodes if isinstance(node, RemoteScan)]
    patterns = [p for remote in remotes for part in remote.parts.values() for p in walk(part)]
    graphs = {pattern.name[1:-1] for pattern in patterns if isinstance(pattern, a.Graph)}
    if any(isinstance(n, Join) for n in nodes) and len({s for r in remotes for s in r.parts}) > 1:
        yield "multi-site join"
    if any(isinstance(node, DictionaryScan) for node in nodes):
        yield "dictionary scan"
    if any(isinstance(node, broadcast.Broadcast) for node in nodes):
        yield "broadcast"
    for join in [node for node in nodes if isinstance(node, Join)]:
        if isinstance(join.right, Group):
            yield "grouping below a join"
    for pattern in dictionary.patterns.values():
        for fragment in [each for each in pattern.fragments if each.graph in graphs]:
            if len({edge[1] for edge in pattern.edges}) < len(pattern.edges):
                yield "repeated predicate"
            if len(pattern.fragments) > 1:
                yield "remainder" if fragment.equals is None else "minterm"


@pytest.mark.parametrize("kind", ["oxigraph", "fuseki"])
async def test_the_answer_is_that_of_one_store(kind, request, tmp_path, monkeypatch):
    # On graphs this small, these would seldom pay.
    monkeypatch.setattr(sort, "FEWEST_MERGED", 3)
    monkeypatch.setattr(remote_scan, "FIRST_TRY_ROWS", 1)
    monkeypatch.setattr(partial_aggregation, "WORTHWHILE_SHARE", 1.0)
    sites, seen, wrong = request.getfixturevalue(f"{kind}_sites"), Counter(), []
    for seed in SEEDS:
        for name in ("LEAST_SAVED", "LEAST_SAVED_SHARE"):  # wherever it can be done, or never
            monkeypatch.setattr(broadcast, name, -1e9 if seed % 3 else 1e9)
        monkeypatch.setattr(join_methods, "HASHED_ROWS", (0 if seed % 4 < 2 else 1e9, 1e9))
        case = Case(seed, sites, tmp_path / str(seed))
        source = generate.Queries(case.random, case.shapes)
        queries = [source.query(depth % 4) for depth in range(QUERIES_PER_SEED)]
        queries += [source.aggregation(depth % 3) for depth in range(AGGREGATIONS_PER_SEED)]
        queries += [source.census() for _ in range(3)]
        queries += [(generate.with_other_constants(case.random, q), o) for q, o in queries[::3]]
        for optimise in (True, False):
            async with Engine.open(case.folder, EngineOptions(optimise=optimise)) as engine:
                found = await case.wrong_answers(engine, queries)
                wrong += [f"seed {seed}, {optimise=}: {query}" for query in found]
                generation = await engine.current()
                for query, _ in queries:
                    seen.update(
                        reached(await engine.plan(generation, query), generation.dictionary)
                    )
    assert not wrong, "\n".join(sorted(wrong, key=len)[:10])
    assert seen.keys() == {
        "grouping below a join",
        "dictionary scan",
        "broadcast",
        "multi-site join",
        "repeated predicate",
        "minterm",
        "remainder",
    }


@pytest.mark.parametrize(("kind", "turn"), [("oxigraph", 1), ("fuseki", 2)])
async def test_so_it_is_with_every_operator_spilled(kind, turn, request, tmp_path):
    sites, wrong = request.getfixturevalue(f"{kind}_sites"), []
    for seed in SEEDS if "SPARQL_FEDERATOR_SEEDS" in os.environ else [turn]:
        case = Case(seed, sites, tmp_path / str(seed))
        source = generate.Queries(case.random, case.shapes)
        queries = [source.query(depth % 4) for depth in range(QUERIES_PER_SEED)]
        queries += [source.aggregation(depth % 3) for depth in range(AGGREGATIONS_PER_SEED)]
        case.random.shuffle(queries)
        halves = queries[::2], queries[1::2]
        for half, optimise in enumerate((True, False)):
            options = EngineOptions(spill_threshold=0, optimise=optimise, spill_dir=str(tmp_path))
            async with Engine.open(case.folder, options) as engine:
                found = await case.wrong_answers(engine, halves[half])
                wrong += [f"seed {seed}, {optimise=}: {query}" for query in found]
                assert engine.spill.written
    assert not wrong, "\n".join(sorted(wrong, key=len)[:10])


async def test_a_broken_fragment_invariant_is_noticed(oxigraph_sites, tmp_path):
    case = Case(1, oxigraph_sites, tmp_path / "case")
    queries = [(f"{generate.PREFIX}SELECT * {{ {text} }}", False) for text, _ in case.shapes]
    async with Engine.open(case.folder) as engine:
        assert not await case.wrong_answers(engine, queries)
        dictionary = (await engine.current()).dictionary
        for pattern in dictionary.patterns.values():
            for fragment in pattern.fragments:
                graph = f"GRAPH <{fragment.graph}> {{ ?s ?p ?o }}"
                BlockingClient(dictionary.sites[fragment.site].config).update(
                    f"DELETE {{ {graph} }} WHERE {{ SELECT * {{ {graph} }} LIMIT 1 }}"
                )
        assert await case.wrong_answers(engine, queries)
