"""Oxigraph aborts when its stack runs out, so the deep part of a query must stay here."""

import pytest

import loader
from federator.engine.engine import Engine
from tests.support.answers import federated
from tests.support.stores import Store

KEYS = " ".join(f"(?x + {n})" for n in range(8))
SUMS = " ".join(f"(SUM(?x + {n}) AS ?sum{n})" for n in range(900))
QUERIES = {
    "many aggregates": f"SELECT ?s {SUMS} {{ ?s ?p ?x }} GROUP BY ?s",
    "many sort keys": f"SELECT * {{ ?s ?p ?x }} ORDER BY {KEYS * 40}",
    "nested orders": f"SELECT * {'{ SELECT * ' * 30}{{ ?s ?p ?x }}"
    + f" ORDER BY {KEYS} LIMIT 9 }}" * 30,
}


@pytest.mark.parametrize("name", QUERIES)
async def test_a_deep_query_stops_no_site(name, tmp_path):
    (tmp_path / "data.ttl").write_text("<urn:a> <urn:p> 1 . <urn:b> <urn:p> 2 .")
    with Store("oxigraph", tmp_path / "store", persistent=False) as store:
        loader.load(tmp_path / "data.ttl", dir=tmp_path / "f", sites=[store.site("s")])
        async with Engine.open(tmp_path / "f") as engine:
            assert (await federated(engine, QUERIES[name])).total() == 2
