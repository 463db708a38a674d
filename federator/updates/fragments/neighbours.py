"""The default graph around some terms, as it will be once a write is made."""

from collections.abc import Collection, Iterable
from functools import cache

from federator.catalog.dictionary import Predicate
from federator.catalog.literals import is_stored_by_value, value_key
from federator.sites.dialects import Identity
from federator.sparql.algebra import Triple
from federator.terms import is_literal
from federator.updates.changes.change_set import Place
from federator.updates.changes.lookups import Lookups, TripleLookup


class Neighbours:
    """Looks up adjacent triples. `forward` goes from subjects to objects, and literals are given by
    their `value_key`."""

    def __init__(
        self, lookups: Lookups, inserted: Iterable[Triple], deleted: Iterable[Triple]
    ) -> None:
        self.lookups = lookups
        self.inserted: dict[str, dict[Triple, str]] = {}  # by predicate, with the objects' keys
        for triple in inserted:
            self.inserted.setdefault(triple[1], {})[triple] = value_key(triple[2])
        self._dictionary = dictionary = lookups.dictionary
        self._key = key = lookups.cluster.term_key
        self._deleted = {(s, p, key(o)) for s, p, o in deleted}
        self._dialects = lookups.cluster.statistics.dialects
        self._from_subject = cache(self._probe_from_subject)
        self._spread = tuple(dict.fromkeys(dictionary.buckets))

    def expected(self, predicate: str, forward: bool, terms: Collection[str]) -> float:
        """An estimate of the triples that following the predicate from these terms would fetch."""
        entry = self._dictionary.predicates.get(predicate, Predicate())
        if forward:
            return len(terms) * entry.triples / max(entry.subjects, 1)
        share = self.lookups.cluster.statistics.object_share
        return entry.triples * sum(share(predicate, term) for term in terms)

    def probes(self, predicate: str, forward: bool, terms: Collection[str]) -> list[TripleLookup]:
        """The lookups that follow the predicate from these terms."""
        dictionary, graph = self._dictionary, self._dictionary.base_graph
        if predicate not in dictionary.predicates:
            return []
        if forward:
            return [self._from_subject(term, predicate) for term in terms if not is_literal(term)]
        objects = terms if all(map(self._is_found_by_key, terms)) else [""]
        places = [Place(s, graph) for s in dictionary.predicates[predicate].sites or self._spread]
        return [TripleLookup(place, "", predicate, term) for place in places for term in objects]

    def triples(self, predicate: str, probes: Iterable[TripleLookup]) -> dict[Triple, str]:
        """What the probes found and all that is inserted: a superset of what was asked for."""
        found = dict(self.inserted.get(predicate, ()))
        for probe in probes:
            for triple in self.lookups.answers[probe]:
                if not self._deleted or (*triple[:2], self._key(triple[2])) not in self._deleted:
                    found[triple] = value_key(triple[2])
        return found

    def _probe_from_subject(self, subject: str, predicate: str) -> TripleLookup:
        place = Place(self._dictionary.home(subject, predicate), self._dictionary.base_graph)
        return TripleLookup(place, subject, predicate, "")

    def _is_found_by_key(self, term: str) -> bool:
        """Only a store that merges as much as `value_key` finds every spelling by that key."""
        if is_stored_by_value(term) and self._dialects.identity is not Identity.VALUE:
            return False
        return not is_literal(term) or self._dialects.can_send(term, columns=3)
