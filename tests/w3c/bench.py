"""What the suites run on: federations over sites of one kind, and one store of that kind."""

import asyncio
from itertools import count

import pyoxigraph as ox
import requests

import loader
from federator.engine.engine import Engine
from tests.support.serving import answer_of
from tests.w3c import answers

_JSON, _N_TRIPLES = "application/sparql-results+json", "application/n-triples"


class Bench:
    def __init__(self, sites, one_store, folder):
        self.kind = one_store.kind
        self.sites = sites
        self.one_store = OneStore(one_store)
        self._folders = (folder / str(number) for number in count())

    def load(self, quads, workload=(), strategy="vertical"):
        """The folder of a new federation. The budget lets every frequent pattern be a fragment."""
        folder = next(self._folders)
        (folder / "workload").mkdir(parents=True)
        for number, text in enumerate(workload):
            (folder / "workload" / f"{number}.rq").write_text(text, encoding="utf-8")
        ox.serialize(_relabelled(quads), folder / "data.nq")
        loader.load(
            folder / "data.nq",
            workload=folder / "workload" if workload else (),
            dir=folder / "federation",
            sites=self.sites,
            strategy=strategy,
            storage=10,
        )
        return folder / "federation"


def _relabelled(quads):
    """The parser's random labels would send blank subjects to other sites on each run."""
    labels = {}

    def stable(term):
        if not isinstance(term, ox.BlankNode):
            return term
        return labels.setdefault(term, ox.BlankNode(f"b{len(labels)}"))

    return [ox.Quad(*map(stable, quad)) for quad in quads]


def ask(folder, test, options=None):
    """The federator's answer, and the sites that it asked."""

    async def run():
        async with Engine.open(folder, options) as engine:
            return await answer_of(engine, test.text)

    body, requests_per_site = asyncio.run(run())
    media_type = _JSON if test.query.form in ("SELECT", "ASK") else _N_TRIPLES
    return answers.from_response(body, media_type), frozenset(+requests_per_site)


class OneStore:
    """A server that holds all of a test's data, and is sent the test's own text."""

    def __init__(self, store):
        url = store.endpoint().url
        paths = ("/query", "/update", "/store") if store.kind == "oxigraph" else ("",) * 3
        self._query_url, self._update_url, self._data_url = (url + path for path in paths)

    def hold(self, quads):
        self.update("DROP ALL").raise_for_status()
        body = ox.serialize(quads, format=ox.RdfFormat.N_QUADS)
        headers = {"Content-Type": "application/n-quads"}
        if body:
            requests.post(self._data_url, body, headers=headers, timeout=60).raise_for_status()

    def update(self, text):
        return requests.post(self._update_url, {"update": text}, timeout=60)

    def query(self, text, accept=f"{_JSON}, {_N_TRIPLES}"):
        headers = {"Accept": accept}
        return requests.post(self._query_url, {"query": text}, headers=headers, timeout=60)

    def answer(self, text):
        """The answer, or None if the store refuses the query as invalid."""
        response = self.query(text)
        if response.status_code == 400:
            return None
        response.raise_for_status()
        return answers.from_response(response.content, response.headers["Content-Type"])
