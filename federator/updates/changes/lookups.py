"""The reads that a write needs, in rounds: all questions of a round go to a site together."""

import asyncio
from collections.abc import Callable, Collection, Container, Generator, Iterable, Iterator
from contextlib import aclosing
from typing import Any, NamedTuple, TypeAlias, TypeVar

from federator.catalog.dictionary import Dictionary, Edge
from federator.catalog.literals import is_stored_by_value
from federator.execution.context import Cluster
from federator.execution.streams import stop
from federator.sites import dot_segments
from federator.sites.results.marker import Select
from federator.sites.results.rows import parse_rows
from federator.sparql.algebra import Triple
from federator.terms import is_literal
from federator.updates.changes import decimals
from federator.updates.changes.change_set import Place

T = TypeVar("T")
_BRANCHES_PER_REQUEST = 40
_REQUESTS_AT_ONCE = 16


class TripleLookup(NamedTuple):
    """The triples in a graph that have these terms; "" is any subject or object."""

    place: Place
    subject: str
    predicate: str
    object: str


class InMatch(NamedTuple):
    """Whether the graph has a match of the edges with this IRI at this vertex."""

    place: Place
    edges: tuple[Edge, ...]  # each connected to the vertex by those before it
    vertex: int
    iri: str


Question: TypeAlias = TripleLookup | InMatch
# Yields questions, and finds their answers in `Lookups.answers` when it is resumed.
Search: TypeAlias = Generator[Iterable[Question], None, T]


class _FusekiSelect(Select):
    def text(self, found_by_name: Container[str] = ()) -> str:
        return dot_segments.protect(super().text(found_by_name))


def select_for(dictionary: Dictionary, site: str) -> type[Select]:
    return _FusekiSelect if dictionary.sites[site].config.kind == "fuseki" else Select


class Lookups:
    """For one state of the sites, which `dictionary` describes."""

    def __init__(self, federation: Cluster, dictionary: Dictionary) -> None:
        self.federation = federation
        self.dictionary = dictionary
        self.answers: dict[Question, list[Triple]] = {}
        self._slots = asyncio.Semaphore(_REQUESTS_AT_ONCE)

    async def run(self, searches: Iterable[Search[Any]]) -> None:
        active = list(searches)
        while active:
            open_questions: dict[Question, None] = {}
            active = [search for search in active if self._advance(search, open_questions)]
            requests = [
                asyncio.ensure_future(self._ask(site, branches))
                for site, branches in self._requests(open_questions)
            ]
            try:
                await asyncio.gather(*requests)
            finally:
                await stop(requests)
            if self.federation.like_jena:
                listings = [
                    q for q in open_questions if isinstance(q, TripleLookup) and not q.object
                ]
                await self.run([self.respell(q.place, self.answers[q]) for q in listings])

    def respell(self, place: Place, triples: list[Triple]) -> Search[None]:
        """Give triples that the site printed the spelling that it holds them in, in place."""
        if self.dictionary.sites[place.site].config.kind != "fuseki":
            return
        unsure: dict[Triple, list[int]] = {}
        for position, triple in enumerate(triples):
            if decimals.may_be_misprinted(triple[2]):
                unsure.setdefault(triple, []).append(position)
        for zeros in decimals.ZEROS_TO_TRY:
            tried = {
                (s, p, o): [
                    TripleLookup(place, s, p, term) for term in decimals.spellings(o, zeros)
                ]
                for s, p, o in unsure
            }
            yield (probe for probes in tried.values() for probe in probes)
            for triple, probes in tried.items():
                held = [probe[1:] for probe in probes if self.answers[probe]]
                if len(held) >= len(unsure[triple]):
                    for position, spelled in zip(unsure.pop(triple), held, strict=False):
                        triples[position] = spelled

    def stored(
        self, place: Place, triples: Collection[Triple], key: Callable[[str], str]
    ) -> Search[dict[Triple, list[Triple]]]:
        """For each triple, those in the graph whose object has the same key.

        A store may not find a value by the spelling that it is sent, nor Virtuoso a tagged string
        in VALUES, so those are compared here.
        """
        is_virtuoso = self.dictionary.sites[place.site].config.kind == "virtuoso"
        is_unsafe = is_literal if is_virtuoso else is_stored_by_value
        probes = {
            (s, p, o): TripleLookup(place, s, p, "" if is_unsafe(o) else o) for s, p, o in triples
        }
        yield probes.values()
        found: dict[Triple, list[Triple]] = {}
        for probe in set(probes.values()):
            for s, p, o in self.answers[probe] if not probe.object else ():
                found.setdefault((s, p, key(o)), []).append((s, p, o))
        return {
            (s, p, o): self.answers[probe] if probe.object else found.get((s, p, key(o)), [])
            for (s, p, o), probe in probes.items()
        }

    def _advance(self, search: Search[Any], open_questions: dict[Question, None]) -> bool:
        """Run the search until it needs a site. False if it has ended."""
        for questions in search:
            is_waiting = False
            for question in questions:
                if question in self.answers:
                    continue
                site, graph = question.place
                if self.dictionary.sites[site].graphs.get(graph):
                    open_questions[question], is_waiting = None, True
                else:
                    self.answers[question] = []
            if is_waiting:
                return True
        return False

    def _requests(
        self, questions: Iterable[Question]
    ) -> Iterator[tuple[str, list[list[Question]]]]:
        """Questions of one form share a branch of a UNION."""
        forms: dict[str, dict[object, list[Question]]] = {}
        for question in questions:
            self.answers[question] = []
            form: object = question[:3]
            if isinstance(question, TripleLookup):
                form = question.place, not question.subject, not question.object
            forms.setdefault(question.place.site, {}).setdefault(form, []).append(question)
        for site, by_form in forms.items():
            most = self.federation.sites[site].dialect.block_size
            branches: list[list[Question]] = []
            for alike in by_form.values():
                for start in range(0, len(alike), most):
                    branch = alike[start : start + most]
                    rows = sum(map(len, branches)) + len(branch)
                    if rows > most or len(branches) == _BRANCHES_PER_REQUEST:
                        yield site, branches
                        branches = []
                    branches.append(branch)
            yield site, branches

    async def _ask(self, site: str, branches: list[list[Question]]) -> None:
        asked: list[Question] = []
        texts = []
        for branch in branches:
            texts.append(_branch(branch, len(asked)))
            asked += branch
        graphs = tuple({branch[0].place.graph: None for branch in branches})
        select = select_for(self.dictionary, site)(
            ("?i", "?s", "?o"), " UNION ".join(texts), graphs
        )
        client = self.federation.sites[site]
        async with self._slots, aclosing(client.select(select, None)) as chunks:
            async for chunk in chunks:
                for number, subject, object_ in parse_rows(chunk):
                    question = asked[int(number[1:-1])]
                    triple = ("", "", "")
                    if isinstance(question, TripleLookup):
                        _, s, p, o = question
                        triple = (s or subject, p, o or object_)
                    self.answers[question].append(triple)


def _branch(questions: list[Question], first_number: int) -> str:
    """Predicates are bound by VALUES, where no store gives them a meaning of its own."""
    model = questions[0]
    if isinstance(model, InMatch):
        columns = f"?v{model.vertex}"
        triples = " . ".join(f"?v{s} {predicate} ?v{o}" for s, predicate, o in model.edges)
        pattern = f"FILTER EXISTS {{ GRAPH <{model.place.graph}> {{ {triples} }} }}"
    else:
        columns = f"{'?a' if model.subject else ''} ?p {'?b' if model.object else ''}"
        triples = f"{'?a' if model.subject else '?s'} ?p {'?b' if model.object else '?o'}"
        pattern = f"GRAPH <{model.place.graph}> {{ {triples} }}"
    rows = " ".join(
        f'("{number}" {each.iri if isinstance(each, InMatch) else " ".join(each[1:])})'
        for number, each in enumerate(questions, first_number)
    )
    return f"{{ VALUES (?i {columns}) {{ {rows} }} {pattern} }}"
