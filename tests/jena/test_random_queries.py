"""Generated queries that mix Jena's operators. FUZZ_EXAMPLES sets the length of a run."""

import os
import random

import pytest

from tests.jena.support import PREFIXES, jena_answer, unordered
from tests.support.writing import loaded, opened

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 30))
NODES = [f":n{number}" for number in range(7)]
COUNTS = ["{2}", "{1,2}", "{2,3}", "{,2}", "{1,}", "+", ""]


def data():
    rng = random.Random(1)
    lines = [
        f"{rng.choice(NODES)} {p} {rng.choice(NODES)} ." for p in (":p", ":q") for _ in range(9)
    ]
    for node in NODES[:5]:
        members = rng.choices(NODES, k=rng.randrange(4))
        numbered = "".join(f"; rdf:_{n} {each}" for n, each in enumerate(members, 1))
        lines.append(f"{node} :list ( {' '.join(members)} ) ; :bag [ a rdf:Bag {numbered} ] .")
    return PREFIXES + "\n".join(lines)


class Generator:
    """Every variable holds one of NODES, but for those of lists, bags and counts."""

    def __init__(self, seed):
        self.rng, self.names = random.Random(seed), 0

    def fresh(self):
        self.names += 1
        return f"?v{self.names}"

    def query(self):
        return f"SELECT * {{ ?a :p ?b . {self.elements(['?a', '?b'], 2)} }}"

    def elements(self, known, depth):
        known = list(known)
        return " ".join(self.element(known, depth) for _ in range(self.rng.randint(1, 2)))

    def element(self, known, depth):
        rng, new = self.rng, self.fresh()
        start, other = rng.choice(known), rng.choice(known)
        end = rng.choice([new, new, new, other, rng.choice(NODES)])
        step = rng.choice([":p", ":q", "^:q", "(:p|:q)"]) + rng.choice(COUNTS)
        simple = [
            f"{start} {step} {end} .",
            f"{start} :list/list:member {end} .",
            f"{start} :bag/rdfs:member {end} .",
            f"{start} :list {new}l . {new}l list:index ({rng.choice(['1', new + 'i'])} {new}) .",
            f"LATERAL {{ SELECT * {{ {start} {step} {new} }} ORDER BY {new} LIMIT 2 }}",
            f"LATERAL {{ SELECT {start} (COUNT(*) AS {new}n) {{ {start} :q [] }} "
            f"GROUP BY {start} }}",
            f"LATERAL {{ {start} :q {new} FILTER({new} != {other}) }}",
        ]
        if not depth or rng.random() < 0.5:
            chosen = rng.choice(simple)
            known += [new] * (f"{new} " in chosen or f"{new})" in chosen)
            return chosen
        inner = self.elements(known, depth - 1)
        return rng.choice(
            [
                f"LATERAL {{ {inner} }}",
                f"LATERAL {{ OPTIONAL {{ {inner} }} }}",
                f"LATERAL {{ {{ {inner} }} UNION {{ {start} :p {new} }} }}",
                f"{start} :list {new}l OPTIONAL {{ {new}l list:member {new} }}",
                f"{start} :bag {new}b FILTER NOT EXISTS {{ {new}b rdfs:member {other} }}",
                f"SEMIJOIN {{ {start} {step} {new} }}",
            ]
        )


@pytest.fixture(scope="module")
def client(sites, one_fuseki, tmp_path_factory):
    one_fuseki.hold(data())
    workload = ["SELECT * { ?a :p ?b . ?b :q ?c }"]
    with opened(loaded(tmp_path_factory.mktemp("jena"), data(), workload, sites=sites)) as client:
        yield client


def test_random_queries_get_fusekis_answer(client, one_fuseki):
    different, answered = [], 0
    for seed in range(EXAMPLES):
        query = Generator(seed).query()
        expected = one_fuseki.answer(PREFIXES + query)
        found = client.loop.run(jena_answer(client.engine, PREFIXES + query))
        answered += bool(expected[1])
        if unordered(found) != unordered(expected):
            different.append(f"{len(found[1])} rows, not {len(expected[1])}: {query}")
    assert not different, "\n".join(sorted(different, key=len)[:12])
    assert answered > EXAMPLES / 2
