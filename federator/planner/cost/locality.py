"""Which triple patterns a site can match alone, and in which of its graphs.

A triple pattern is local if the site has every triple that could match it in a solution: in its
base, if it owns the subject; in a fragment whose pattern maps onto the query; or on an optional
edge of such a fragment. Both the planner and the loader's cost model ask this module.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from federator.catalog.dictionary import AccessPattern, Edge, Predicate, subject_bucket
from federator.catalog.patterns import homomorphisms
from federator.planner.cost.fragment_choice import choose_fragments
from federator.sparql.algebra import Triple
from federator.sparql.deadline import planning_deadline
from federator.terms import is_variable

BASE = ""  # in place of a fragment's graph
_MAPPINGS_PER_PATTERN = 64

# What is known of a term's value: a fragment's graph, and a vertex at which it occurs there.
Anchor: TypeAlias = tuple[str, int]
Anchors: TypeAlias = Mapping[str, frozenset[Anchor]]
_OWNED: Anchor = (BASE, 0)  # its hash names the site


class Home(NamedTuple):
    """Where a pattern is matched: on one `site`, or on each site for the values of `key` that
    hash to it."""

    site: str = ""
    key: str = ""

    @property
    def anchors(self) -> Anchors:
        """What is known before any triple is matched."""
        return {self.key: frozenset([_OWNED])} if self.key else {}


class Embedding(NamedTuple):
    """A stored pattern, mapped onto some of a query's triple patterns."""

    pattern: AccessPattern
    terms: tuple[str, ...]  # for each vertex
    triples: tuple[Triple, ...]


class LocalReads(NamedTuple):
    """Triple patterns that are local to a home, if they are matched together."""

    graphs: Mapping[Triple, str]
    anchors: Anchors = MappingProxyType({})
    # Whether a site finds only the solutions whose key it owns, so that none comes twice.
    is_disjoint: bool = False


class Locality:
    """The base and the fragments of one graph scope."""

    def __init__(
        self,
        predicates: Mapping[str, Predicate],
        buckets: Sequence[str],
        patterns: Iterable[AccessPattern],
    ) -> None:
        self._predicates = predicates
        self._buckets = buckets
        self.sites = tuple(dict.fromkeys(buckets))
        self._all_hashed = not any(entry.sites for entry in predicates.values())
        # While a rebalance is under way, a partitioned fragment is not aligned with the base.
        self.patterns = [p for p in patterns if p.centre is None or p.buckets == tuple(buckets)]
        self._by_predicate: dict[str, list[tuple[frozenset[str], AccessPattern]]] = {}
        self._optional: dict[tuple[Anchor, str, bool], int] = {}  # True: from subject to object
        self._copies: dict[str, set[str]] = {}
        for pattern in self.patterns:
            for fragment in pattern.fragments if pattern.centre is None else ():
                self._copies.setdefault(fragment.graph, set()).add(fragment.site)
            needed = frozenset(edge[1] for edge in pattern.edges)
            self._by_predicate.setdefault(min(needed), []).append((needed, pattern))
            for graph in {fragment.graph for fragment in pattern.fragments}:
                for s, predicate, o in pattern.optional:
                    self._optional[(graph, min(s, o)), predicate, s < o] = max(s, o)

    def embeddings(self, triples: Sequence[Triple]) -> list[Embedding]:
        """The ways in which whole patterns map onto the triples, the widest first."""
        planning_deadline.get().check()
        present = dict.fromkeys(triple[1] for triple in triples)
        found = [
            Embedding(
                pattern,
                tuple(triples[n][end] for n, end in terms),
                tuple(triples[n] for n in image),
            )
            for predicate in present
            for needed, pattern in self._by_predicate.get(predicate, ())
            if needed <= present.keys()
            for terms, image in _mappings(pattern.edges, tuple(triples))
        ]
        return sorted(found, key=lambda each: (-len(each.triples), -len(each.pattern.edges)))

    def homes(self, triples: Sequence[Triple]) -> list[Home]:
        """The homes that some of the triples are local to."""
        terms = [subject for subject, _, _ in triples]
        sites = []
        for pattern, mapped, _ in self.embeddings(triples):
            if pattern.centre is not None:
                terms.append(mapped[pattern.centre])
            else:
                sites += self._holders(pattern, mapped)[1]
        homes = [Home(key=t) if is_variable(t) else Home(self._site_of(t)) for t in terms]
        return list(dict.fromkeys([*homes, *map(Home, sites)]))

    def reads(self, triples: Sequence[Triple], home: Home, given: Anchors) -> LocalReads:
        """All of the triples that are local, given what is known of their terms already."""
        anchors = dict(given)
        graphs: dict[Triple, str] = {}
        replicated: dict[Triple, str] = {}
        is_disjoint = False

        def owns(term: str) -> bool:
            if _OWNED in anchors.get(term, ()):
                return True
            return not is_variable(term) and self._site_of(term) == home.site

        def anchor(term: str, graph: str, vertex: int) -> bool:
            known = anchors.get(term, frozenset())
            anchors[term] = known | {(graph, vertex)}
            return (graph, vertex) not in known

        for pattern, terms, image in self.embeddings(triples):
            if pattern.centre is not None:
                graph, is_here = pattern.fragments[0].graph, owns(terms[pattern.centre])
                is_disjoint |= is_here
            else:
                graph, sites = self._holders(pattern, terms)
                is_here = home.site in sites if home.site else set(sites) >= set(self.sites)
            if is_here:
                # The base is read before a copy that every site has, as it settles ownership.
                is_last = pattern.centre is None and (bool(home.key) or len(image) == 1)
                for triple in image:
                    (replicated if is_last else graphs).setdefault(triple, graph)
                for vertex, term in enumerate(terms if pattern.optional else ()):
                    anchor(term, graph, vertex)
        for triple in triples:
            if triple not in graphs and self._in_base(triple, home, owns(triple[0])):
                graphs[triple] = BASE
                is_disjoint |= owns(triple[0])
        is_growing = bool(self._optional)
        while is_growing:
            is_growing = False
            for triple in triples:
                for graph, vertex, term in self._optional_edges(triple, anchors):
                    graphs.setdefault(triple, graph)
                    is_growing |= anchor(term, graph, vertex)
        return LocalReads(replicated | graphs, anchors, is_disjoint)

    def subqueries(self, triples: Sequence[Triple], home: Home) -> Iterator[LocalReads]:
        """The largest connected sets of the triples that the home can match alone."""
        found = self.reads(triples, home, home.anchors)
        groups = _connected([t for t in triples if t in found.graphs], bool(home.site))
        for group in groups:
            if len(groups) > 1:  # a triple may have been local thanks to another group
                yield from self.subqueries(group, home)
            elif home.site or found.is_disjoint:
                yield found

    def sites_for(self, home: Home, graphs: Iterable[str]) -> tuple[str, ...]:
        """For a key, the sites that each match their share. For a site, it and any other with
        copies of all these graphs."""
        if home.key:
            return self.sites
        copies = [self._copies.get(graph, ()) for graph in set(graphs)]
        others = [site for site in self.sites if copies and all(site in each for each in copies)]
        return tuple(dict.fromkeys([home.site, *others]))

    def _site_of(self, term: str) -> str:
        return self._buckets[subject_bucket(term)]

    def _in_base(self, triple: Triple, home: Home, owns_subject: bool) -> bool:
        if is_variable(triple[1]):
            return owns_subject and self._all_hashed
        entry = self._predicates.get(triple[1])
        return entry.sites == (home.site,) if entry and entry.sites else owns_subject

    def _optional_edges(self, triple: Triple, anchors: Anchors) -> list[tuple[str, int, str]]:
        """Each optional edge that the triple lies on: its graph, far vertex and far term."""
        subject, predicate, object_ = triple
        return [
            (near[0], self._optional[near, predicate, forward], far)
            for term, far, forward in ((subject, object_, True), (object_, subject, False))
            for near in sorted(anchors.get(term, ()))
            if (near, predicate, forward) in self._optional
        ]

    @staticmethod
    def _holders(pattern: AccessPattern, terms: tuple[str, ...]) -> tuple[str, list[str]]:
        """The one fragment that has all matches with these terms, and the sites of its copies."""
        (fragment, _), *others = choose_fragments(pattern, terms)
        return fragment.graph, [] if others else [f.site for f in pattern.copies_of(fragment)]


@lru_cache(maxsize=4096)
def _mappings(
    edges: tuple[Edge, ...], triples: tuple[Triple, ...]
) -> list[tuple[list[tuple[int, int]], list[int]]]:
    """For each map, where the terms of the vertices and the triples of the edges are.

    Positions, because the caller's own terms may be parameters that equal those of another query.
    """
    places = {triple[end]: (n, end) for n, triple in enumerate(triples) for end in (0, 2)}
    return [
        (
            [places[term] for term in terms],
            list(dict.fromkeys(triples.index((terms[s], p, terms[o])) for s, p, o in edges)),
        )
        for terms in homomorphisms(edges, triples, limit=_MAPPINGS_PER_PATTERN)
    ]


def _connected(triples: Sequence[Triple], through_constants: bool) -> list[list[Triple]]:
    groups: list[tuple[set[str], list[Triple]]] = []
    for triple in triples:
        terms = {term for term in triple[::2] if through_constants or is_variable(term)}
        touched = [group for group in groups if group[0] & terms]
        groups = [group for group in groups if not group[0] & terms]
        members = [member for _, each in touched for member in each]
        groups.append((terms.union(*[each for each, _ in touched]), [*members, triple]))
    return [members for _, members in groups]
