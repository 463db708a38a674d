"""The edges of the matches that inserted triples complete, by semi-joins and never one by one.

From each pattern edge that an inserted triple fits, a walk fetches the neighbouring edges, the
cheap ones first, and drops the terms that lead nowhere. On a cycle it may keep too many.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, product
from math import prod
from typing import TypeAlias

from federator.catalog.dictionary import AccessPattern, Edge, Fragment, subject_bucket
from federator.sites.dialects import is_magic
from federator.sparql.algebra import Triple
from federator.terms import is_literal
from federator.updates.changes.change_set import Place
from federator.updates.changes.lookups import InMatch, Search
from federator.updates.fragments.neighbours import Neighbours

# By edge: each triple that may stand for it, with the key of its object.
Rows: TypeAlias = dict[int, dict[Triple, str]]
Domains: TypeAlias = dict[int, set[str]]  # by vertex

_CHEAP_ROWS = 100
_CHEAP_ROWS_PER_TERM = 3
_MOST_CELLS = 200


class Walk:
    """Finds the matches of a pattern's branch that have an inserted triple at edge `start`."""

    def __init__(
        self, pattern: AccessPattern, edges: tuple[Edge, ...], start: int, graph: Neighbours
    ) -> None:
        self._pattern, self._edges, self._start, self._graph = pattern, edges, start, graph
        self._rows: Rows = {start: graph.inserted[self._edges[start][1]]}
        # By edge and vertex: the terms from which that edge need not be followed.
        self._settled: dict[tuple[int, int], set[str]] = {}

    def search(self, wanted: dict[Place, set[Triple]]) -> Search[None]:
        """Adds to `wanted` what each fragment must hold."""
        while True:
            domains = self._reduce(self._rows, {})
            if not self._rows[self._start]:
                return
            if len(self._rows) == len(self._edges):
                break
            yield from self._extend(domains)
        for fragment, rows in self._by_fragment(domains):
            for copy in self._pattern.copies_of(fragment) if rows[self._start] else ():
                wanted.setdefault(Place(copy.site, copy.graph), set()).update(*rows.values())

    def _extend(self, domains: Domains) -> Search[None]:
        costs = sorted(
            (self._graph.expected(predicate, vertex == s, domains[vertex]), index, vertex)
            for index, (s, predicate, o) in enumerate(self._edges)
            for vertex in {s, o}
            if index not in self._rows and vertex in domains
        )
        steps: dict[int, tuple[int, set[str]]] = {}
        for cost, index, vertex in costs:
            if cost <= max(_CHEAP_ROWS, _CHEAP_ROWS_PER_TERM * len(domains[vertex])):
                steps.setdefault(index, (vertex, domains[vertex]))
        if not steps:
            _, index, vertex = costs[0]
            settled = self._settled[index, vertex] = yield from self._in_old_match(vertex, domains)
            steps[index] = vertex, domains[vertex] - settled
        probes = {
            index: self._graph.probes(self._edges[index][1], vertex == self._edges[index][0], terms)
            for index, (vertex, terms) in steps.items()
        }
        yield (probe for each in probes.values() for probe in each)
        for index, asked in probes.items():
            self._rows[index] = self._graph.triples(self._edges[index][1], asked)

    def _in_old_match(self, vertex: int, domains: Domains) -> Search[set[str]]:
        """In a tree, all old edges beyond a term that is in a match are in the fragment already.

        This keeps a write next to a hub, such as a country, from reading all that the hub has. Of
        a partitioned pattern, every site that could own the new matches must have one.
        """
        pattern, lookups = self._pattern, self._graph.lookups
        places = [Place(fragment.site, fragment.graph) for fragment in pattern.originals]
        is_tree = len({v for s, _, o in self._edges for v in (s, o)}) > len(self._edges)
        if (
            pattern.constants
            or not is_tree
            or not all(lookups.cluster.sites[site].dialect.streams for site, _ in places)
            or any(is_magic(edge[1]) for edge in self._edges)
        ):
            return set()
        edges = _outwards(self._edges, vertex)
        asked = {
            term: [
                InMatch(place, edges, vertex, term)
                for place in places
                if vertex != pattern.centre or place.site == self._owner(term)
            ]
            for term in domains[vertex]
            if not is_literal(term)
        }
        yield chain.from_iterable(asked.values())
        return {term for term, each in asked.items() if all(map(lookups.answers.get, each))}

    def _owner(self, term: str) -> str:
        return self._pattern.buckets[subject_bucket(term)]

    def _reduce(self, rows: Rows, allowed: Mapping[int, set[str]]) -> Domains:
        """Semi-join the rows, in place, until nothing more goes."""
        domains = dict(allowed)
        is_shrinking = True
        while is_shrinking:
            is_shrinking = False
            for index, candidates in rows.items():
                s, _, o = self._edges[index]
                subjects, objects = domains.get(s), domains.get(o)
                kept = rows[index] = {
                    triple: key
                    for triple, key in candidates.items()
                    if (subjects is None or triple[0] in subjects)
                    and (objects is None or key in objects)
                    and (s != o or triple[0] == key)
                }
                if not kept and index == self._start:
                    return domains
                for vertex, terms in ((s, {t[0] for t in kept}), (o, set(kept.values()))):
                    if vertex in domains:
                        terms |= domains[vertex] & self._settled.get((index, vertex), set())
                        is_shrinking |= len(terms) < len(domains[vertex])
                    domains[vertex] = terms
        return domains

    def _by_fragment(self, domains: Domains) -> Iterator[tuple[Fragment, Rows]]:
        """Each split vertex is one of its constants or none (""): a cell has one fragment."""
        if self._pattern.centre is not None:
            yield from self._by_partition(self._pattern.centre, domains)
            return
        fragments, constants = self._pattern.originals, self._pattern.constants
        remainder = next(fragment for fragment in fragments if fragment.equals is None)
        minterms = {
            tuple(fragment.equals.get(vertex, "") for vertex in constants): fragment
            for fragment in fragments
            if fragment.equals is not None
        }
        if not minterms:
            yield remainder, self._rows
            return
        classes: list[dict[str, set[str]]] = []
        for vertex, terms in constants.items():
            classes.append({term: {term} for term in domains[vertex].intersection(terms)})
            if rest := domains[vertex].difference(terms):
                classes[-1][""] = rest
        if prod(map(len, classes)) <= _MOST_CELLS:
            cells = list(product(*classes))
        else:
            yield remainder, self._rows
            cells = [cell for cell in minterms if all(map(dict.__contains__, classes, cell))]
        for cell in cells:
            rows = dict(self._rows)
            self._reduce(
                rows, dict(zip(constants, map(dict.__getitem__, classes, cell), strict=True))
            )
            yield minterms.get(cell, remainder), rows

    def _by_partition(self, centre: int, domains: Domains) -> Iterator[tuple[Fragment, Rows]]:
        """A site with no centre here may still gain matches, whose centre lies beyond a hub."""
        owned: dict[str, set[str]] = {fragment.site: set() for fragment in self._pattern.fragments}
        for term in domains[centre]:
            owned[self._owner(term)].add(term)
        for fragment in self._pattern.fragments:
            rows = dict(self._rows)
            self._reduce(rows, {centre: owned[fragment.site]})
            yield fragment, rows


def _outwards(edges: tuple[Edge, ...], vertex: int) -> tuple[Edge, ...]:
    reached, ordered = {vertex}, dict[Edge, None]()
    while len(ordered) < len(edges):
        ordered |= dict.fromkeys(edge for edge in edges if reached & {edge[0], edge[2]})
        reached.update(end for s, _, o in ordered for end in (s, o))
    return tuple(ordered)
