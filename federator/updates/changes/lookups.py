"""The reads that a write needs, in rounds: all questions of a round go to a site together."""

import asyncio
from collections.abc import (
    AsyncGenerator,
    Callable,
    Collection,
    Generator,
    Iterable,
    Iterator,
    Sequence,
)
from contextlib import aclosing
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias, TypeVar

from federator.catalog.dictionary import Dictionary, Edge
from federator.catalog.literals import is_stored_by_value
from federator.execution.context import Cluster
from federator.execution.streams import stop
from federator.sites.results.marker import Select, divisible
from federator.sites.results.rows import parse_rows
from federator.sparql.algebra import Triple
from federator.terms import is_literal
from federator.updates.changes import decimals
from federator.updates.changes.change_set import Place

T = TypeVar("T")
_BRANCHES_PER_REQUEST = 40
_REQUESTS_AT_ONCE = 16
_MANY_LOOKUPS = 6
_ANY_EDGE = ((0, "?p", 1),)


class TripleLookup(NamedTuple):
    """The triples in a graph that have these terms; "" is any subject or object."""

    place: Place
    subject: str
    predicate: str
    object: str


class AnyGraphLookup(TripleLookup):
    """A lookup in all of the user's named graphs on a site. The place's graph is their prefix."""


class InMatch(NamedTuple):
    """Whether the graph has a match of the edges with this IRI at this vertex."""

    place: Place
    edges: tuple[Edge, ...]  # each connected to the vertex by those before it
    vertex: int
    iri: str


Question: TypeAlias = TripleLookup | InMatch
# Yields questions, and finds their answers in `Lookups.answers` when it is resumed.
Search: TypeAlias = Generator[Iterable[Question], None, T]


class Lookups:
    """Asks questions of the sites, in the state that `dictionary` describes."""

    def __init__(self, cluster: Cluster, dictionary: Dictionary) -> None:
        self.cluster = cluster
        self.dictionary = dictionary
        self.answers: dict[Question, list[Triple]] = {}
        self.answers_by_graph: dict[AnyGraphLookup, dict[str, list[Triple]]] = {}
        self._contacts: set[str] = set()
        self._slots = asyncio.Semaphore(_REQUESTS_AT_ONCE)

    async def run(self, searches: Iterable[Search[Any]]) -> None:
        """Run the searches to their ends, a round of requests at a time."""
        active = list(searches)
        while active:
            open_questions: dict[Question, None] = {}
            active = [search for search in active if self._advance(search, open_questions)]
            await self._answer(open_questions)
            if any(site.dialect.misprints_decimals for site in self.cluster.sites.values()):
                listings = [
                    q for q in open_questions if isinstance(q, TripleLookup) and not q.object
                ]
                await self.run([self.respell(*each) for q in listings for each in self.found(q)])

    async def scan(self, place: Place) -> AsyncGenerator[list[Triple], None]:
        """All triples of a graph that is not empty, in batches, as the site holds them."""
        body = f"{{ GRAPH <{place.graph}> {{ ?s ?p ?o }} }}"
        select = Select(("?s", "?p", "?o"), body, (place.graph,))
        async with aclosing(self.cluster.sites[place.site].select(select, None)) as chunks:
            async for chunk in chunks:
                triples = [(s, p, o) for s, p, o in parse_rows(chunk)]
                lookups = Lookups(self.cluster, self.dictionary)
                await lookups.run([lookups.respell(place, triples)])
                yield triples

    def contact(self, site: str) -> Search[None]:
        """Have the site answer in this round, which shows that it is up and not behind."""
        self._contacts.add(site)
        yield ()

    def found(self, lookup: TripleLookup) -> list[tuple[Place, list[Triple]]]:
        """The answer to a lookup, by the graph that the triples are in."""
        if not isinstance(lookup, AnyGraphLookup):
            return [(lookup.place, self.answers[lookup])]
        by_graph = self.answers_by_graph.get(lookup, {})
        return [(Place(lookup.place.site, graph), triples) for graph, triples in by_graph.items()]

    def respell(self, place: Place, triples: list[Triple]) -> Search[None]:
        """Give triples that the site printed the spelling that it holds them in, in place."""
        if not self.cluster.sites[place.site].dialect.misprints_decimals:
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

        An object that a site may not find as it is sent is compared here.
        """
        can_send = self.cluster.statistics.dialects.can_send

        def is_unsafe(term: str) -> bool:
            # A write needs a value as the store spells it, which only a listing shows.
            return is_stored_by_value(term) or (is_literal(term) and not can_send(term, columns=3))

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

    async def _answer(self, questions: Collection[Question]) -> None:
        """Many lookups from one subject wait for one that tells whether it is new, as is usual."""
        by_subject: dict[tuple[Place, str], list[Question]] = {}
        for question in questions:
            if type(question) is TripleLookup and question.subject:
                by_subject.setdefault(question[:2], []).append(question)
        waiting = {
            known: alike
            for (place, subject), alike in by_subject.items()
            if len(alike) >= _MANY_LOOKUPS
            and self.cluster.sites[place.site].dialect.streams
            and (known := InMatch(place, _ANY_EDGE, 0, subject)) not in self.answers
        }
        later = {question for alike in waiting.values() for question in alike}
        await self._send([*(each for each in questions if each not in later), *waiting])
        self.answers |= {question: [] for question in later}
        if old := [
            each for known, alike in waiting.items() if self.answers[known] for each in alike
        ]:
            await self._send(old)

    async def _send(self, questions: Collection[Question]) -> None:
        silent = self._contacts - {question.place.site for question in questions}
        self._contacts.clear()
        work = [self._ask(site, branches) for site, branches in self._requests(questions)]
        work += [self.cluster.sites[site].ping() for site in silent]
        requests = [asyncio.ensure_future(each) for each in work]
        try:
            await asyncio.gather(*requests)
        finally:
            await stop(requests)

    def _advance(self, search: Search[Any], open_questions: dict[Question, None]) -> bool:
        """Run the search until it needs a site. False if it has ended."""
        for questions in search:
            is_waiting = False
            for question in questions:
                if question in self.answers:
                    continue
                site, graph = question.place
                stored = self.dictionary.sites[site].graphs
                if stored.get(graph) or (stored and isinstance(question, AnyGraphLookup)):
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
            most = self.cluster.sites[site].dialect.block_size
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
        asked = [question for branch in branches for question in branch]
        stored = self.dictionary.sites[site].graphs
        branch_of = [number for number, branch in enumerate(branches) for _ in branch]

        def select_of(numbers: Sequence[int]) -> Select:
            runs = [list(run) for _, run in groupby(numbers, branch_of.__getitem__)]
            texts = [_branch(asked[run[0] : run[-1] + 1], run[0]) for run in runs]
            names = dict.fromkeys(asked[run[0]].place.graph for run in runs)
            # Any one graph shows that the site was not emptied.
            graphs = tuple(name for name in names if name in stored) or (next(iter(stored)),)
            return Select(("?i", "?s", "?o", "?g"), " UNION ".join(texts), graphs)

        select = divisible(range(len(asked)), select_of)
        client = self.cluster.sites[site]
        async with self._slots, aclosing(client.select(select, None)) as chunks:
            async for chunk in chunks:
                for number, subject, object_, graph in parse_rows(chunk):
                    question = asked[int(number[1:-1])]
                    triple = ("", "", "")
                    if isinstance(question, TripleLookup):
                        _, s, p, o = question
                        triple = (s or subject, p, o or object_)
                    if isinstance(question, AnyGraphLookup):
                        by_graph = self.answers_by_graph.setdefault(question, {})
                        by_graph.setdefault(graph[1:-1], []).append(triple)
                    else:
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
        if isinstance(model, AnyGraphLookup):
            pattern = f'GRAPH ?g {{ {triples} }} FILTER(STRSTARTS(STR(?g), "{model.place.graph}"))'
    rows = " ".join(
        f'("{number}" {each.iri if isinstance(each, InMatch) else " ".join(each[1:])})'
        for number, each in enumerate(questions, first_number)
    )
    return f"{{ VALUES (?i {columns}) {{ {rows} }} {pattern} }}"
