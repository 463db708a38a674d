"""From the quads that a write inserts and deletes to the changes in the base and the fragments."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from federator.catalog.dictionary import AccessPattern
from federator.sparql.algebra import Triple
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Changes, Place, base_of, by_home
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
        # For each fragment, the graph of the base that it copies from; None if it merges several.
        self._sources: dict[Place, str | None] = {}
        # By graph of the base: inserted triples that it lacks, and that its fragments so lack too,
        self._absent: dict[str, set[Triple]] = defaultdict(set)
        # and those that it has in another spelling.
        self._respelled: dict[str, set[Triple]] = defaultdict(set)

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
        for scope in dict.fromkeys(pattern.scope for pattern in patterns):
            graph = Neighbours(self._lookups, scope, inserts, deletes)
            for pattern in (each for each in patterns if each.scope == scope):
                places = [Place(fragment.site, fragment.graph) for fragment in pattern.fragments]
                source = None if graph.is_merge else base_of(scope[0], self._dictionary)
                self._sources |= dict.fromkeys(places, source)
                yield from (self._removal_of_lost(place, pattern, graph) for place in places)
                for edges in pattern.branches():
                    for index, (_, predicate, _) in enumerate(edges):
                        if predicate in graph.inserted:
                            yield Walk(pattern, edges, index, graph).search(self.wanted)

    def filling_fragments(self) -> Iterator[Search[None]]:
        """Searches that add what is `wanted` and missing. Run them once the others have ended."""
        for place, triples in self.wanted.items():
            if (source := self._sources[place]) is None:
                yield self._addition(place, triples, (), self._key)
            else:
                yield self.copy(place, triples - self._respelled[source], self._absent[source])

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
        yield from self._addition(place, triples, absent, key)

    def _addition(
        self,
        place: Place,
        triples: Collection[Triple],
        absent: Collection[Triple],
        key: Callable[[str], str],
    ) -> Search[None]:
        found = yield from self._lookups.stored(place, [t for t in triples if t not in absent], key)
        missing = {(s, p, key(o)): (s, p, o) for s, p, o in triples if not found.get((s, p, o))}
        self.changes.add(place, missing.values())

    def _removal_of_lost(
        self, place: Place, pattern: AccessPattern, graph: Neighbours
    ) -> Search[None]:
        if lost := (yield from graph.lost({edge[1] for edge in pattern.edges + pattern.optional})):
            yield from self.removal(place, lost)

    def _insertion(self, place: Place, triples: list[Triple]) -> Search[None]:
        found = yield from self._lookups.stored(place, triples, self._key)
        missing = [triple for triple, stored in found.items() if not stored]
        self.changes.add(place, missing)
        self._absent[place.graph].update(missing)
        respelled = (triple for triple, stored in found.items() if stored and triple not in stored)
        self._respelled[place.graph].update(respelled)
