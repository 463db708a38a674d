"""The data around some terms, as it will be once a write is made."""

from collections.abc import Collection, Container, Iterable, Iterator
from functools import cache
from itertools import chain

from federator.catalog.dictionary import ALL_NAMED, Predicate, Scope
from federator.catalog.literals import is_stored_by_value, value_key
from federator.sites.dialects import Identity
from federator.sparql.algebra import Triple
from federator.sparql.update_algebra import Quad
from federator.terms import is_literal
from federator.updates.changes.change_set import Place, base_of
from federator.updates.changes.lookups import AnyGraphLookup, Lookups, Search, TripleLookup


class Neighbours:
    """Looks up adjacent triples in the merge of a scope's graphs. `forward` goes from subjects to
    objects, and literals are given by their `value_key`."""

    def __init__(
        self, lookups: Lookups, scope: Scope, inserts: Iterable[Quad], deletes: Iterable[Quad]
    ) -> None:
        self.lookups = lookups
        self._dictionary = dictionary = lookups.dictionary
        self._scope = scope
        self._key = key = lookups.cluster.term_key
        self.inserted: dict[str, dict[Triple, str]] = {}  # by predicate, with the objects' keys
        for s, p, o, _ in filter(self._is_in_scope, inserts):
            self.inserted.setdefault(p, {})[s, p, o] = value_key(o)
        self._deletes = list(filter(self._is_in_scope, deletes))
        self._deleted = {(s, p, key(o), base_of(g, dictionary)) for s, p, o, g in self._deletes}
        self._graphs = [base_of(graph, dictionary) for graph in scope if graph != ALL_NAMED]
        self._dialects = lookups.cluster.statistics.dialects
        self._from_subject = cache(self._probes_from_subject)
        self._spread = tuple(dict.fromkeys(dictionary.buckets))

    @property
    def is_merge(self) -> bool:
        """Whether a triple can be in the scope through more than one graph."""
        return len(self._scope) > 1

    def lost(self, predicates: Container[str]) -> Search[list[Triple]]:
        """The deleted triples of these predicates that no graph of the scope will have."""
        deleted = {
            (s, p, self._key(o)): (s, p, o) for s, p, o, _ in self._deletes if p in predicates
        }
        if not self.is_merge:
            return list(deleted.values())
        asked = {(s, p): self._from_subject(s, p) for s, p, _ in deleted}
        yield (probe for probes in asked.values() for probe in probes)
        left = [triple for probes in asked.values() for triple in self._found(probes)]
        for s, p, o in chain(left, *self.inserted.values()):
            deleted.pop((s, p, self._key(o)), None)
        return list(deleted.values())

    def expected(self, predicate: str, forward: bool, terms: Collection[str]) -> float:
        """An estimate of the triples that following the predicate from these terms would fetch."""
        entry = self._dictionary.predicates.get(predicate, Predicate())
        triples = entry.triples_in(self._scope)
        if forward:
            return len(terms) * triples / max(entry.subjects, 1)
        share = self.lookups.cluster.statistics.object_share
        return triples * sum(share(predicate, term) for term in terms)

    def probes(self, predicate: str, forward: bool, terms: Collection[str]) -> list[TripleLookup]:
        """The lookups that follow the predicate from these terms."""
        entry = self._dictionary.predicates.get(predicate)
        if entry is None:
            return []
        if forward:
            subjects = (term for term in terms if not is_literal(term))
            return [probe for term in subjects for probe in self._from_subject(term, predicate)]
        objects = terms if all(map(self._is_found_by_key, terms)) else [""]
        sites = entry.sites or self._spread
        return [each for s in sites for o in objects for each in self._lookups(s, "", predicate, o)]

    def triples(self, predicate: str, probes: Iterable[TripleLookup]) -> dict[Triple, str]:
        """What the probes found and all that is inserted: a superset of what was asked for."""
        found = {triple: value_key(triple[2]) for triple in self._found(probes)}
        return self.inserted.get(predicate, {}) | found

    def _found(self, probes: Iterable[TripleLookup]) -> Iterator[Triple]:
        deleted = self._deleted
        for (_, graph), triples in chain.from_iterable(map(self.lookups.found, probes)):
            for s, p, o in triples:
                if not deleted or (s, p, self._key(o), graph) not in deleted:
                    yield s, p, o

    def _is_in_scope(self, quad: Quad) -> bool:
        return quad[3] in self._scope or (bool(quad[3]) and ALL_NAMED in self._scope)

    def _lookups(self, site: str, *terms: str) -> list[TripleLookup]:
        lookups = [TripleLookup(Place(site, graph), *terms) for graph in self._graphs]
        if ALL_NAMED in self._scope and self._dictionary.named_graphs:
            lookups.append(AnyGraphLookup(Place(site, self._dictionary.named_prefix), *terms))
        return lookups

    def _probes_from_subject(self, subject: str, predicate: str) -> list[TripleLookup]:
        return self._lookups(self._dictionary.home(subject, predicate), subject, predicate, "")

    def _is_found_by_key(self, term: str) -> bool:
        """Only a store that merges as much as `value_key` finds every spelling by that key."""
        if is_stored_by_value(term) and self._dialects.identity is not Identity.VALUE:
            return False
        return not is_literal(term) or self._dialects.can_send(term, columns=3)
