"""Queries on which other engines differ from Fuseki, from the shared `data/jena`."""

import json

import loader
from federator.engine.engine import Engine
from tests.jena.support import jena_answer, unordered
from tests.support.needs import shared_path


async def test_each_answer_is_that_of_one_fuseki(one_fuseki, sites, tmp_path):
    folder = shared_path("data", "jena")
    one_fuseki.hold((folder / "data.trig").read_text(encoding="utf-8"))
    loader.load(folder / "data.trig", workload=folder / "workload.rq", dir=tmp_path, sites=sites)
    lines = (folder / "queries.jsonl").read_text(encoding="utf-8").splitlines()
    queries = {entry["template"]: entry["query"] for entry in map(json.loads, lines)}
    if sites[0].kind != "fuseki":  # these depend on how TDB2 keeps its literals
        queries = {name: text for name, text in queries.items() if not name.startswith("stored-")}
    async with Engine.open(tmp_path) as engine:
        found = {name: unordered(await jena_answer(engine, text)) for name, text in queries.items()}
    assert found == {name: unordered(one_fuseki.answer(text)) for name, text in queries.items()}
    assert len(found) >= 28
