"""Public data sets, checked by an independent tool against one store."""

import json
import subprocess
import sys
from collections import Counter

import pytest

import loader
from federator.catalog.folder import Folder
from federator.engine.engine import Engine
from federator.sites.blocking import BlockingClient
from tests.support.needs import shared_path
from tests.support.serving import answer_of, serving

WORKLOADS = {
    "watdiv-100k": "workload.jsonl",
    "swdf": "access.log",
    "brick": "queries.jsonl",
    "traps": "queries.jsonl",
}


def data_files(name):
    return [*shared_path("data", name).glob("*.gz"), *shared_path("data", name).glob("*.trig")]


def assert_no_wrong_answer(folder, name):
    queries = shared_path("data", name, "queries.jsonl")
    with serving(folder) as server:
        command = [sys.executable, shared_path("tools", "compare.py"), server.url]
        result = subprocess.run(
            [*command, "--data", *data_files(name), "--queries", queries],
            capture_output=True,
            text=True,
        )
    assert result.returncode == 0, result.stdout + result.stderr


def load(name, folder, **options):
    workload = shared_path("data", name, WORKLOADS[name])
    loader.load(data_files(name), workload=workload, dir=folder, **options)


@pytest.mark.parametrize(
    ("name", "strategy"), [("swdf", "horizontal"), ("brick", "vertical"), ("traps", "vertical")]
)
def test_real_queries(name, strategy, tmp_path):
    load(name, tmp_path, strategy=strategy)
    assert_no_wrong_answer(tmp_path, name)


@pytest.mark.parametrize(
    ("kind", "strategy", "most"), [("fuseki", "vertical", 1.06), ("oxigraph", "horizontal", 1.10)]
)
async def test_watdiv_on_four_sites(kind, strategy, most, request, tmp_path):
    load("watdiv-100k", tmp_path, strategy=strategy, sites=request.getfixturevalue(f"{kind}_sites"))
    assert_no_wrong_answer(tmp_path, "watdiv-100k")

    dictionary = Folder(tmp_path).read()
    sizes, base = [], 0
    for site in dictionary.sites.values():
        with BlockingClient(site.config) as client:
            sizes.append(sum(client.count(graph) for graph in site.graphs))
            base += client.count(dictionary.base_graph)
    assert sum(sizes) / base <= most
    assert max(sizes) <= 1.25 * sum(sizes) / len(sizes)

    if strategy == "vertical":
        with shared_path("data", "watdiv-100k", "workload.jsonl").open() as log:
            workload = Counter(json.loads(line)["query"] for line in log)
        served = Counter()
        async with Engine.open(tmp_path) as engine:
            for query, times in workload.items():
                _, requests = await answer_of(engine, query)
                if "/trailer>" in query:  # this size has no such triple, so no site is asked
                    assert not requests
                    continue
                assert set(requests.values()) == {1}, query
                if len(requests) == 1:  # a heavy template runs on all sites at once
                    served[next(iter(requests))] += times
        assert served.total() >= 0.9 * workload.total()
        assert max(served.values()) <= 0.4 * workload.total()
