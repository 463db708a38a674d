"""From the quads that a write inserts and deletes to the changes in the base and the fragments."""

from collections.abc import Collection, Iterator

from federator.catalog.dictionary import AccessPattern
from federator.sparql.algebra import Triple
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Changes, Place, by_home
from federator.updates.changes.lookups import Lookups, Search
from federator.updates.fragments.matches import Walk
from federator.updates.fragments.neighbours import Neighbours


class WritePlacement:
    """Works out where a write's quads go. Its searches only read the sites, and gather
    `changes`."""

    def __init__(self, lookups: Lookups) -> None:
        self.changes = Changes()
        self.wanted: dict[Place, set[Triple]] = {}  # in fragments, where they may be already
        self._lookups = lookups
        self._dictionary = lookups.dictionary
        self._key = lookups.cluster.term_key
        self._absent: set[Triple] = set()  # from the default graph, and so from every fragment
        self._respelled: set[Triple] = set()  # there already, in another spelling

    def in_base(self, inserts: list[Quad], deletes: list[Quad]) -> Iterator[Search[None]]:
        """Searches that add each new quad at its home, and remove each deleted one there."""
        for place, triples in by_home(deletes, self._dictionary).items():
            yield self.removal(place, triples)
        for place, triples in by_home(inserts, self._dictionary).items():
            yield self._insertion(place, triples)

    def in_fragments(
        self, patterns: Collection[AccessPattern], inserts: list[Quad], deletes: list[Quad]
    ) -> Iterator[Search[None]]:
        """Searches that remove deleted triples from fragments, and note new matches in `wanted`."""
        inserted, deleted = (
            [quad[:3] for quad in quads if not quad[3]] for quads in (inserts, deletes)
        )
        graph = Neighbours(self._lookups, inserted, deleted)
        for pattern in patterns:
            predicates = {edge[1] for edge in pattern.edges}
            if doomed := [triple for triple in deleted if triple[1] in predicates]:
                for fragment in pattern.fragments:
                    yield self.removal(Place(fragment.site, fragment.graph), doomed)
            for index, (_, predicate, _) in enumerate(pattern.edges):
                if predicate in graph.inserted:
                    yield Walk(pattern, index, graph).search(self.wanted)

    def filling_fragments(self) -> Iterator[Search[None]]:
        """Searches that add what is `wanted` and missing. Run them once the others have ended."""
        for place, triples in self.wanted.items():
            yield self.copy(place, triples - self._respelled, self._absent)

    def removal(self, place: Place, triples: Collection[Triple]) -> Search[None]:
        """Remove those of the triples that the graph holds."""
        found = yield from self._lookups.stored(place, triples, self._key)
        self.changes.remove(place, {stored for each in found.values() for stored in each})

    def copy(
        self, place: Place, triples: Collection[Triple], absent: Collection[Triple] = ()
    ) -> Search[None]:
        """Add those of the triples that the graph lacks. They are spelled as a site spells them,
        which a store of the same kind keeps apart too."""
        key = str if self._lookups.cluster.statistics.dialects.is_one_kind else self._key
        found = yield from self._lookups.stored(place, [t for t in triples if t not in absent], key)
        missing = {(s, p, key(o)): (s, p, o) for s, p, o in triples if not found.get((s, p, o))}
        self.changes.add(place, missing.values())

    def _insertion(self, place: Place, triples: list[Triple]) -> Search[None]:
        found = yield from self._lookups.stored(place, triples, self._key)
        missing = [triple for triple, stored in found.items() if not stored]
        self.changes.add(place, missing)
        if place.graph == self._dictionary.base_graph:
            self._absent.update(missing)
            self._respelled.update(t for t, stored in found.items() if stored and t not in stored)
