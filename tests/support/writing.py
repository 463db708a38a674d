"""A federation that takes writes, and a check of all that the sites must hold afterwards."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, contextmanager

import pyoxigraph as ox
import requests

import loader
from federator.catalog.dictionary import graph_prefix, graphs_in, subject_bucket
from federator.catalog.folder import Folder
from federator.catalog.literals import value_key
from federator.catalog.opening import open_catalog
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.writing import update
from federator.sites.blocking import BlockingClient
from federator.sites.local import running
from federator.terms import is_blank
from federator.updates.changes.change_set import user_graph_of
from federator.updates.log.follower import read_state
from federator.updates.log.marks import mark_graph
from loader.deploy.generations.locking import settled
from tests.support.serving import answer_of, serving

TOKEN = "a-token-for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
PREFIX = "PREFIX : <urn:x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "


def write_workload(folder, queries):
    folder.mkdir(parents=True)
    for number, text in enumerate(queries):
        (folder / f"{number}.rq").write_text(PREFIX + text)
    return folder


def loaded(folder, trig, queries=(), **options):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "data.trig").write_text(PREFIX + trig)
    workload = write_workload(folder / "workload", queries) if queries else ()
    options = {"storage": 20} | options
    loader.load(folder / "data.trig", workload=workload, dir=folder / "federation", **options)
    return folder / "federation"


class Client:
    """An engine in this process, for tests that are not asynchronous."""

    def __init__(self, loop, engine):
        self.loop, self.engine = loop, engine

    def update(self, text, **options):
        self.loop.run(update(self.engine, PREFIX + text, **options))

    def rows(self, query):
        body, _ = self.loop.run(answer_of(self.engine, PREFIX + query))
        return bag(ox.parse_query_results(body, ox.QueryResultsFormat.JSON))

    def count(self, pattern):
        return self.rows(f"SELECT * {{ {pattern} }}").total()


@contextmanager
def opened(folder, **options):
    with asyncio.Runner() as loop:
        stack = AsyncExitStack()
        opening = Engine.open(folder, EngineOptions(**options))
        try:
            yield Client(loop, loop.run(stack.enter_async_context(opening)))
        finally:
            loop.run(stack.aclose())


def bag(solutions):
    def text(term):
        return "_:" if isinstance(term, ox.BlankNode) else value_key(str(term or ""))

    names = sorted(variable.value for variable in solutions.variables)
    return Counter(tuple(text(row[name]) for name in names) for row in solutions)


def writable(folder, *arguments, **options):
    environment = {"SPARQL_FEDERATOR_TOKEN": TOKEN} | options.pop("env", {})
    return serving(folder, "--allow-updates", *arguments, env=environment, **options)


def post_update(server, text, **options):
    options = {"headers": BEARER, "timeout": 60} | options
    return requests.post(f"{server.root}/update", {"update": PREFIX + text}, **options)


def log_state(path):
    return read_state(Folder(path), Folder(path).read())


def check_sites(path):
    """Homes, counts, flags, equal replicas, and matches ⊆ fragment ⊆ its graphs."""
    folder = open_catalog(path)
    with settled(folder) as exact:
        published = folder.read()
        with running(folder, [site.config for site in exact.sites.values()]) as configs:
            held = {name: _held(config, exact) for name, config in configs.items()}
    base, counts = {}, Counter()
    for site, graphs in held.items():
        assert {graph: len(each) for graph, each in graphs.items()} == exact.sites[site].graphs
        assert graphs.keys() == published.sites[site].graphs.keys() - {mark_graph(exact)}
        for graph, triples in graphs.items():
            if (name := user_graph_of(graph, exact)) is None:
                continue
            assert not name or name in published.named_graphs
            base.setdefault(name, set()).update(triples)
            for s, p, o in triples:
                entry = published.predicates[p]
                assert published.home(s, p) == site
                assert entry.blank_subjects >= is_blank(s) and entry.blank_objects >= is_blank(o)
                counts[p, bool(name)] += 1
    for label, entry in exact.predicates.items():
        assert (entry.triples, entry.named_triples) == (counts[label, False], counts[label, True])
    for pattern in exact.patterns.values():
        graphs = graphs_in(pattern.scope, exact.named_graphs)
        _check_fragments(pattern, held, set().union(*[base.get(graph, ()) for graph in graphs]))


def _held(config, dictionary):
    names = {dictionary.base_graph}
    names.update(f.graph for pattern in dictionary.patterns.values() for f in pattern.fragments)
    query = (
        "SELECT * { GRAPH ?g { ?s ?p ?o } "
        f'FILTER(STRSTARTS(STR(?g), "{graph_prefix(dictionary.federation)}")) }}'
    )
    replicas = []
    for endpoint in config.endpoints:
        with BlockingClient(config, endpoint) as client:
            replicas.append(graphs := {})
            rows = client.select(query)
            if config.default_graph:
                base = {"g": f"<{config.default_graph}>"}
                rows += [row | base for row in client.select("SELECT * { ?s ?p ?o }")]
            for row in rows:
                graph = row["g"][1:-1]
                if graph in names or graph.startswith(dictionary.named_prefix):
                    graphs.setdefault(graph, []).append((row["s"], row["p"], value_key(row["o"])))
        for triples in graphs.values():
            triples.sort()
    assert all(replica == replicas[0] for replica in replicas)
    return replicas[0]


def _check_fragments(pattern, held, data):
    contents = {f.site + f.graph: set(held[f.site].get(f.graph, ())) for f in pattern.fragments}
    for triples in contents.values():
        assert triples <= data
    store = ox.Store()
    store.load("".join(" ".join(triple) + " .\n" for triple in data), ox.RdfFormat.N_TRIPLES)
    minterms = [f.equals for f in pattern.fragments]
    for edges in pattern.branches():
        body = " . ".join(f"?v{s} {predicate} ?v{o}" for s, predicate, o in edges)
        for match in store.query(f"SELECT * {{ {body} }}"):
            terms = {v: str(match[f"v{v}"]) for s, _, o in edges for v in (s, o)}
            if pattern.centre is None:
                equals = {v: terms[v] for v, ts in pattern.constants.items() if terms[v] in ts}
                equals = equals if equals in minterms else None
                holders = [f for f in pattern.fragments if f.equals == equals]
            else:
                owner = pattern.buckets[subject_bucket(terms[pattern.centre])]
                holders = [f for f in pattern.fragments if f.site == owner]
            needed = {(terms[s], p, terms[o]) for s, p, o in edges}
            assert holders and all(needed <= contents[f.site + f.graph] for f in holders)
