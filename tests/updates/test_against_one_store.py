"""Updates, queries and `adapt` in any order give what one store gives."""

import random
import tempfile
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pyoxigraph as ox
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from federator.catalog.folder import Folder
from federator.errors import QueryRefused
from federator.updates.fragments import matches
from loader.adapt.adaptation import adapt
from loader.deploy.tasks import in_parallel
from tests.support.writing import PREFIX, bag, check_sites, loaded, opened, write_workload

SHAPES = [
    "?a :p ?b . ?b :q ?c",
    "?a :p ?b ; :q ?c ; :r ?d",
    "?a :p ?b . ?b :p ?c . ?c :r ?d",
    "?a :p ?b . ?b :q ?c . ?c :r ?a",
    "?a :r ?v . ?b :q ?v",
    "?a :p ?a ; :q ?b",
    "?a :p :n0 ; :q ?c",
    "?a :p :n1 ; :q ?c",
    "?a :p :n1 ; :q :n2",
    ":n0 :q ?b . ?b :r ?c",
    "?a :new ?b . ?b :p ?c",
]
QUERIES = [f"SELECT * {{ {shape} }}" for shape in SHAPES]
OTHER_QUERIES = [
    "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }",
    "SELECT ?g { GRAPH ?g {} }",
    "SELECT ?s (isBlank(?s) AS ?blank) (isIRI(?o) AS ?iri) { ?s :q ?o }",
]

nodes = st.sampled_from([f":n{number}" for number in range(5)])
predicates = st.sampled_from([":p", ":p", ":q", ":q", ":r", ":r", ":new"])
values = st.sampled_from(["1", "01", "1.5", "true", '"x"', '"x"@en', r'"a\\u0041\t\""'])
triples = st.tuples(nodes, predicates, st.one_of(nodes, nodes, nodes, values)).map(" ".join)
named = st.sampled_from(["GRAPH :g1", "GRAPH <urn:x:g#2%25>"])
blocks = st.lists(triples, min_size=1, max_size=10).map(" . ".join)
quads = st.one_of(blocks, blocks, blocks, st.builds("{} {{ {} }}".format, named, blocks))
operations = st.one_of(
    st.builds("INSERT DATA {{ {} }}".format, quads),
    st.builds("INSERT DATA {{ {} . {} }}".format, blocks, blocks),
    st.builds("DELETE DATA {{ {} }}".format, quads),
    st.builds("DELETE WHERE {{ {} {} ?o }}".format, nodes, predicates),
    st.builds("INSERT DATA {{ {} :p [ :q {} ] }}".format, nodes, nodes),
    st.builds(
        "DELETE {{ ?s {0} ?o }} INSERT {{ ?o {1} ?s }} WHERE {{ ?s {0} ?o }}".format,
        predicates,
        predicates,
    ),
    st.builds("INSERT {{ ?b {} ?a }} WHERE {{ {} }}".format, predicates, st.sampled_from(SHAPES)),
    st.builds("CREATE SILENT {0}; CREATE SILENT {1}; ADD {0} TO {1}".format, named, named),
    st.builds("CREATE SILENT {0}; ADD {0} TO DEFAULT".format, named),
    # Oxigraph leaves no target if the source is empty.
    st.builds(
        "{0} DEFAULT TO {1}; CREATE SILENT {1}".format, st.sampled_from(["COPY", "MOVE"]), named
    ),
    st.builds("{} SILENT {}".format, st.sampled_from(["CLEAR", "DROP"]), named),
)
requests = st.lists(operations, min_size=1, max_size=3)
workloads = st.lists(st.sampled_from(QUERIES), min_size=4, max_size=12)
strategies = st.sampled_from(["vertical", "horizontal"])


class Federation(RuleBasedStateMachine):
    adaptations = 0

    def __init__(self, sites):
        super().__init__()
        self.sites, self.stack, self.numbers = sites, ExitStack(), count()
        self.root = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.store = ox.Store()

    @initialize(data=st.lists(triples, min_size=12, max_size=30), log=workloads, how=strategies)
    def load(self, data, log, how):
        trig = " . ".join(data).replace("01", "1") + " ."
        self.folder = loaded(self.root, trig, log * 3, sites=self.sites[:3], strategy=how)
        self.store.load(PREFIX + trig, ox.RdfFormat.TRIG)
        self.client = self.stack.enter_context(opened(self.folder))

    @rule(request=requests)
    def update(self, request):
        self.client.update(" ; ".join(request))
        for operation in request:
            self.store.update(PREFIX + operation)

    @rule(first=requests, second=requests)
    def update_twice(self, first, second):
        self.update(first)
        self.update(second)

    @rule(request=requests)
    def fail_at_the_end(self, request):
        with pytest.raises(QueryRefused, match="no graph"):
            self.client.update(" ; ".join([*request, "CLEAR DEFAULT", "DROP GRAPH :absent"]))

    @rule(
        log=workloads,
        how=strategies,
        storage=st.sampled_from([1.5, 20]),
        sites=st.sets(st.integers(0, 3), min_size=2),
        meanwhile=st.lists(requests, min_size=3, max_size=3),
    )
    def adapt(self, log, how, storage, sites, meanwhile):
        """Writes fall before the copy is used, before the switch, and between the moves."""
        during = dict(zip(["Choosing", "Catching", "Moving"], meanwhile, strict=True))

        def progress(step, *_):
            if request := during.pop(step.split()[0], None):
                in_another_thread(self.update, request)
                in_another_thread(self.agrees_with_one_store)

        result = adapt(
            workload=write_workload(self.root / f"log{next(self.numbers)}", log * 3),
            dir=self.folder,
            sites=[self.sites[number] for number in sorted(sites)],
            strategy=how,
            storage=storage,
            progress=progress,
        )
        assert result.redundancy <= storage
        Federation.adaptations += 1
        assert set(Folder(self.folder).read().sites) == {f"s{number}" for number in sites}

    @invariant()
    def agrees_with_one_store(self):
        for query in QUERIES + OTHER_QUERIES:
            assert self.client.rows(query) == bag(self.store.query(PREFIX + query)), query
        check_sites(self.folder)

    def teardown(self):
        self.stack.close()


def in_another_thread(work, *arguments):
    in_parallel(lambda _: work(*arguments), [None])


@pytest.fixture(autouse=True)
def costly_edges(monkeypatch):
    """The data is so small that no edge would otherwise count as costly to follow."""
    monkeypatch.setattr(matches, "_CHEAP_ROWS", 0)
    monkeypatch.setattr(matches, "_CHEAP_ROWS_PER_TERM", 1)


@pytest.mark.parametrize(
    ("strategy", "most_cells"), [("vertical", 0), ("horizontal", 200), ("horizontal", 0)]
)
def test_fragments_of_a_sparse_graph_stay_complete(
    strategy, most_cells, oxigraph_sites, tmp_path, monkeypatch
):
    monkeypatch.setattr(matches, "_MOST_CELLS", most_cells)
    rng = random.Random(most_cells)

    def edges(number):
        ends = [
            (rng.randrange(25), rng.choice([0, 1, 2, rng.randrange(25)])) for _ in range(number)
        ]
        return [f":n{s} :{rng.choice('pqr')} :n{o} ." for s, o in ends]

    held = edges(40)
    log = QUERIES + QUERIES[6:10] * 10
    folder = loaded(tmp_path, " ".join(held), log, sites=oxigraph_sites[:2], strategy=strategy)
    is_split = any(pattern.constants for pattern in Folder(folder).read().patterns.values())
    assert is_split == (strategy == "horizontal")
    with opened(folder) as client:
        for _ in range(25):
            rng.shuffle(held)
            gone, new = [held.pop() for _ in range(rng.randrange(6))], edges(rng.randrange(1, 6))
            held += new
            client.update(f"DELETE DATA {{ {' '.join(gone)} }}; INSERT DATA {{ {' '.join(new)} }}")
            check_sites(folder)


@pytest.mark.parametrize(("kind", "examples"), [("oxigraph", 6), ("fuseki", 2)])
def test_any_interleaving_agrees_with_one_store(kind, examples, request):
    Federation.adaptations = 0
    sites = request.getfixturevalue(f"{kind}_sites")
    run_state_machine_as_test(
        lambda: Federation(sites),
        settings=settings(
            max_examples=examples,
            stateful_step_count=10,
            deadline=None,
            derandomize=True,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
    assert Federation.adaptations
