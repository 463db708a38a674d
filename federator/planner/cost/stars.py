"""How many subjects have several predicates together, from the characteristic sets.

Predicates of one subject are far from independent: every offer has a price, and no review has.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary


class Star(NamedTuple):
    """The subjects that have all of some predicates."""

    subjects: float
    per_subject: dict[str, float]  # their mean number of triples with each predicate


class Stars:
    """The characteristic sets of one dictionary, indexed by predicate."""

    def __init__(self, dictionary: Dictionary) -> None:
        self._predicates, self._sets = dictionary.predicates, dictionary.characteristic_sets
        self._with_predicate: dict[str, set[int]] = {}
        for number, each in enumerate(self._sets):
            for predicate in each.triples:
                self._with_predicate.setdefault(predicate, set()).add(number)
        self.star = lru_cache(maxsize=4096)(self._star)

    def _star(self, predicates: frozenset[str]) -> Star:
        sets = set.intersection(*[self._with_predicate.get(p, set()) for p in predicates])
        # Of the subjects that no listed set has, the rarest predicate's may have all the others.
        unlisted = min(
            max(self._predicates[p].subjects - self._subjects(self._with_predicate.get(p, ())), 0)
            for p in predicates
        )
        subjects = self._subjects(sets) + unlisted
        per_subject = {}
        for predicate in predicates:
            entry = self._predicates[predicate]
            mean = (entry.triples + entry.named_triples) / max(entry.subjects, 1)
            triples = math.fsum(self._sets[number].triples[predicate] for number in sets)
            per_subject[predicate] = (triples + unlisted * mean) / subjects if subjects else 1.0
        return Star(float(subjects), per_subject)

    def _subjects(self, sets: Iterable[int]) -> int:
        return sum(self._sets[number].subjects for number in sets)
