"""Cardinality estimates from the dictionary. Beyond a star, variables count as independent."""

from collections.abc import Container, Iterable, Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

from federator.catalog.dictionary import AccessPattern, Dictionary, Predicate, graphs_in
from federator.planner.cost.locality import Locality
from federator.planner.cost.stars import Stars
from federator.sites.dialects import Dialects
from federator.sparql.algebra import Triple
from federator.sparql.deadline import planning_deadline
from federator.terms import is_variable

# Costs are in rows moved. A request takes about as long as moving this many.
REQUEST_COST = 200.0
# Sending one binding and looking it up on the site.
BINDING_COST = 3.0
# A row that a site finds and does not send.
SITE_ROW_COST = 0.25
_MOST_ROWS = 1e30
_NOTABLE_SKEW = 2.0


class Estimate(NamedTuple):
    """How many rows an operator yields, and how many values each variable has in them."""

    rows: float
    distinct: Mapping[str, float]  # per variable; may exceed `rows`
    # For a variable whose values are unevenly used: how many times more pairs of rows agree on it.
    skew: Mapping[str, float] = MappingProxyType({})

    def join(self, other: "Estimate") -> "Estimate":
        """Commutative and associative, which dynamic programming over subsets relies on.

        Where both sides are skewed, the same values are taken to be the popular ones.
        """
        planning_deadline.get().check()
        rows, distinct, skew = self.rows * other.rows, dict(self.distinct), dict(self.skew)
        for variable, factor in other.skew.items():
            rows *= min(skew.get(variable, 1.0), factor)
            skew[variable] = max(skew.get(variable, 1.0), factor)
        for variable, values in other.distinct.items():
            if variable in distinct:
                rows /= max(distinct[variable], values, 1.0)
                values = min(distinct[variable], values)
            distinct[variable] = values
        return Estimate(min(rows, _MOST_ROWS), distinct, skew)

    def scaled(self, factor: float) -> "Estimate":
        """The estimate for a share of the rows."""
        return self.capped(self.rows * factor)

    def capped(self, most: float) -> "Estimate":
        """The estimate for at most so many of the rows."""
        rows = min(self.rows, most)
        distinct = {v: max(1.0, min(n, rows)) for v, n in self.distinct.items()}
        return Estimate(rows, distinct, self.skew)

    def narrowed(self, variables: Container[str]) -> "Estimate":
        """The same rows with only these columns."""
        distinct = {v: n for v, n in self.distinct.items() if v in variables}
        return Estimate(self.rows, distinct, {v: n for v, n in self.skew.items() if v in variables})

    def combinations(self, variables: Iterable[str]) -> float:
        """How many distinct values these variables take together."""
        total = 1.0
        for variable in variables:
            total = min(total * self.distinct.get(variable, self.rows), self.rows)
        return total


ONE_ROW = Estimate(1.0, {})


def union_of(estimates: Iterable[Estimate]) -> Estimate:
    """The estimate for the rows of several operators together."""
    rows = 0.0
    distinct: dict[str, float] = {}
    for estimate in estimates:
        rows += estimate.rows
        for variable, values in estimate.distinct.items():
            distinct[variable] = distinct.get(variable, 0.0) + values
    return Estimate(rows, distinct)


class Statistics:
    """A dictionary, with what planning derives from it once."""

    def __init__(self, dictionary: Dictionary) -> None:
        self.dictionary = dictionary
        entries = dictionary.predicates.values()
        self.spread_sites = tuple(dict.fromkeys(dictionary.buckets))
        self.whole_sites = tuple(dict.fromkeys(site for each in entries for site in each.sites))
        self.dialects = Dialects(dictionary)
        self.any_predicate = Predicate(
            triples=sum(each.triples for each in entries),
            named_triples=sum(each.named_triples for each in entries),
            subjects=max((each.subjects for each in entries), default=1),
            objects=sum(each.objects for each in entries),
            blank_subjects=any(each.blank_subjects for each in entries),
            blank_objects=any(each.blank_objects for each in entries),
            object_kinds=tuple({kind for each in entries for kind in each.object_kinds})
            if all(each.object_kinds for each in entries)
            else (),
        )
        by_scope: dict[frozenset[str], list[AccessPattern]] = {}
        for pattern in dictionary.patterns.values():
            graphs = graphs_in(pattern.scope, dictionary.named_graphs)
            by_scope.setdefault(graphs, []).append(pattern)
        self._localities = {
            graphs: Locality(dictionary.predicates, dictionary.buckets, patterns)
            for graphs, patterns in by_scope.items()
        }
        self._base_alone = Locality(dictionary.predicates, dictionary.buckets, ())
        # A constant beside one of these predicates may name a site, as a subject does.
        self.partitioned_predicates = frozenset(
            predicate
            for pattern in dictionary.patterns.values()
            for s, predicate, o in pattern.edges
            if pattern.centre in (s, o)
        )
        self.unpartitioned_graphs = frozenset(
            f"<{fragment.graph}>"
            for pattern in dictionary.patterns.values()
            for fragment in (pattern.fragments if pattern.centre is None else ())
        )
        self.minterm_constants = frozenset(
            term
            for pattern in dictionary.patterns.values()
            for terms in pattern.constants.values()
            for term in terms
        )
        self.frequent_objects: dict[str, int] = {}  # each one's uses with its commonest predicate
        for entry in entries:
            for term, uses in entry.frequent_objects.items():
                self.frequent_objects[term] = max(uses, self.frequent_objects.get(term, 0))
        self._stars = Stars(dictionary)
        self._other_objects: dict[str, float] = {}

    def locality(self, default: bool, named: Iterable[str]) -> Locality:
        """What is stored for the merge of these graphs."""
        return self._localities.get(frozenset([*[""] * default, *named]), self._base_alone)

    def entry(self, predicate: str) -> Predicate | None:
        """The counts of a predicate, or of all for a variable. None if no triple has it."""
        if is_variable(predicate):
            return self.any_predicate
        return self.dictionary.predicates.get(predicate)

    def outgrows_data(self, estimate: Estimate) -> bool:
        """Whether it has so many more rows than the graph that holding them could end a store."""
        stored = self.any_predicate.triples + self.any_predicate.named_triples
        return estimate.rows > max(10 * stored, 1_000_000)

    def triple(self, triple: Triple) -> Estimate:
        """The estimate for one triple pattern."""
        planning_deadline.get().check()
        subject, predicate, object_ = triple
        entry = self.entry(predicate) or Predicate()
        total = rows = float(max(entry.triples + entry.named_triples, 1))
        if not is_variable(subject):
            rows /= max(entry.subjects, 1)
        if not is_variable(object_):
            rows *= self.object_share(predicate, object_)
        elif object_ == subject:
            rows /= max(entry.subjects, entry.objects, 1)
        counts = (entry.subjects, len(self.dictionary.predicates), entry.objects)
        distinct = {
            term: max(1.0, min(float(values), rows, total))
            for term, values in zip(triple, counts, strict=True)
            if is_variable(term)
        }
        if is_variable(object_) and (skew := _object_skew(entry)) >= _NOTABLE_SKEW:
            return Estimate(rows, distinct, {object_: skew})
        return Estimate(rows, distinct)

    def bgp(self, triples: Iterable[Triple]) -> Estimate:
        """The estimate for the join of triple patterns, star by star."""
        stars: dict[str, list[Triple]] = {}
        estimates = []
        for triple in dict.fromkeys(triples):
            subject, predicate, object_ = triple
            if subject[0] == "?" and predicate in self.dictionary.predicates and object_ != subject:
                stars.setdefault(subject, []).append(triple)
            else:
                estimates.append(self.triple(triple))
        joined = reduce(Estimate.join, [*estimates, *map(self._star, stars.values())], ONE_ROW)
        return joined.capped(joined.rows)

    def _star(self, triples: Sequence[Triple]) -> Estimate:
        alone = [self.triple(triple) for triple in triples]
        if len(alone) == 1:
            return alone[0]
        subjects, per_subject = self._stars.star(frozenset(triple[1] for triple in triples))
        subjects, rows_each = max(subjects, 0.1), 1.0
        shares, distinct = [], {}
        skew: dict[str, float] = {}
        for (_, predicate, object_), estimate in zip(triples, alone, strict=True):
            if not is_variable(object_):
                shares.append(min(estimate.rows / subjects, 1.0))
            elif object_ not in distinct:  # two edges to one object mostly exist to go together
                rows_each *= per_subject[predicate]
                distinct[object_] = estimate.distinct[object_]
                skew.update(estimate.skew)
        # Tests on one subject tend to agree, so each further one counts for less.
        for rank, share in enumerate(sorted(shares)):
            subjects *= share ** (0.5**rank)
        distinct[triples[0][0]] = subjects
        return Estimate(subjects * rows_each, distinct, skew).capped(_MOST_ROWS)

    def object_share(self, predicate: str, object_: str) -> float:
        """The share of the predicate's triples that have this object."""
        entry = self.entry(predicate) or Predicate()
        total = max(entry.triples + entry.named_triples, 1)
        if object_ in entry.frequent_objects:
            return entry.frequent_objects[object_] / total
        if predicate not in self._other_objects:
            rest = max(total - sum(entry.frequent_objects.values()), 1)
            self._other_objects[predicate] = rest / max(
                entry.objects - len(entry.frequent_objects), 1
            )
        return self._other_objects[predicate] / total


def _object_skew(entry: Predicate) -> float:
    """Pairs of triples with one object, over the number if all objects were used equally."""
    total, frequent = entry.triples + entry.named_triples, entry.frequent_objects.values()
    if not frequent or not total:
        return 1.0
    rest, others = max(total - sum(frequent), 0), max(entry.objects - len(frequent), 1)
    return (sum(uses * uses for uses in frequent) + rest * rest / others) * entry.objects / total**2
