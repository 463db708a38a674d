"""Cut a basic graph pattern into subqueries on fragments and the base (the paper's Algorithm 3)."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from federator.catalog.dictionary import AccessPattern
from federator.catalog.patterns import canonical, components, homomorphisms
from federator.planner.cost.estimates import Estimate, Statistics
from federator.planner.cost.fragment_choice import FragmentRead, choose_fragments
from federator.sparql.algebra import Triple
from federator.terms import is_variable

EXACT_UP_TO = 14
_MAPPINGS_PER_PATTERN = 64
# Another subquery must at least halve the product of cardinalities to be worth its join.
_SUBQUERY_PENALTY = math.log(2)


class Subquery(NamedTuple):
    """Triple patterns that are matched together, and the fragments that they are matched on."""

    triples: tuple[Triple, ...]
    estimate: Estimate
    reads: Sequence[FragmentRead] = ()  # none: one triple on the base

    @property
    def cost(self) -> float:
        """The paper multiplies cardinalities; these are their logarithms, to be added."""
        return math.log(max(self.estimate.rows, 1.0) * max(len(self.reads), 1)) + _SUBQUERY_PENALTY


def decompose(triples: Sequence[Triple], statistics: Statistics) -> list[Subquery]:
    """Subqueries that share no triple and together have them all."""
    fixed = [triple for triple in triples if not is_variable(triple[1])]
    subqueries = [_on_base(triple, statistics) for triple in triples if is_variable(triple[1])]
    if len(fixed) < 2 or not statistics.dictionary.patterns:
        return subqueries + [_on_base(triple, statistics) for triple in fixed]
    for part in components(fixed):
        if whole := _by_canonical_code(part, statistics):
            subqueries.append(whole)
        else:
            subqueries += cheapest_cover(part, list(candidates(part, statistics)))
    return subqueries


def candidates(triples: Sequence[Triple], statistics: Statistics) -> Iterator[Subquery]:
    """Each triple on the base, and each set of triples that a whole pattern maps onto."""
    for triple in triples:
        yield _on_base(triple, statistics)
    present = dict.fromkeys(triple[1] for triple in triples)
    for predicate in present:
        for needed, pattern in statistics.patterns_by_predicate.get(predicate, ()):
            if needed <= present.keys():
                for terms in homomorphisms(pattern.edges, triples, limit=_MAPPINGS_PER_PATTERN):
                    subquery = _on_fragments(pattern, terms, statistics)
                    if len(subquery.triples) > 1:
                        yield subquery


def cheapest_cover(triples: Sequence[Triple], options: Sequence[Subquery]) -> list[Subquery]:
    """The options of least total cost that have each triple exactly once."""
    bit = {triple: 1 << index for index, triple in enumerate(triples)}
    by_mask: dict[int, Subquery] = {}
    for option in options:
        mask = sum(bit[triple] for triple in option.triples)
        if mask not in by_mask or option.cost < by_mask[mask].cost:
            by_mask[mask] = option
    everything = (1 << len(triples)) - 1
    # One request to one site beats any join, whatever the estimates say.
    if everything in by_mask and len(by_mask[everything].reads) <= 1:
        return [by_mask[everything]]
    if len(triples) > EXACT_UP_TO:
        return _greedy_cover(by_mask)

    @cache
    def cover(uncovered: int) -> tuple[float, list[Subquery]]:
        if not uncovered:
            return 0.0, []
        first = uncovered & -uncovered
        choices = []
        for mask, option in by_mask.items():
            if mask & first and not mask & ~uncovered:
                cost, rest = cover(uncovered ^ mask)
                choices.append((cost + option.cost, [option, *rest]))
        return min(choices, key=lambda choice: choice[0])

    return cover(everything)[1]


def _greedy_cover(by_mask: dict[int, Subquery]) -> list[Subquery]:
    chosen, covered = [], 0
    for mask, option in sorted(by_mask.items(), key=lambda m: (-m[0].bit_count(), m[1].cost)):
        if not mask & covered:
            chosen.append(option)
            covered |= mask
    return chosen


def _by_canonical_code(triples: Sequence[Triple], statistics: Statistics) -> Subquery | None:
    if not 1 < len(triples) <= statistics.largest_pattern:
        return None
    form = canonical(triples)
    pattern = statistics.dictionary.patterns.get(form.code)
    subquery = pattern and _on_fragments(pattern, form.vertices, statistics)
    return subquery if subquery and len(subquery.reads) == 1 else None


def _on_base(triple: Triple, statistics: Statistics) -> Subquery:
    return Subquery((triple,), statistics.triple(triple))


def _on_fragments(
    pattern: AccessPattern, terms: tuple[str, ...], statistics: Statistics
) -> Subquery:
    triples = tuple(
        dict.fromkeys((terms[s], predicate, terms[o]) for s, predicate, o in pattern.edges)
    )
    reads = choose_fragments(pattern, terms)
    rows = float(sum(read.fragment.matches for read in reads))
    settled = reads[0].fragment.equals or {} if len(reads) == 1 else {}
    distinct: dict[str, float] = {}
    for vertex, term in enumerate(terms):
        values = float(max(pattern.distinct[vertex], 1))
        if is_variable(term) and term not in distinct:
            distinct[term] = values
        elif vertex not in settled:
            rows /= values
    most = math.prod(max(statistics.triple(triple).rows, 1.0) for triple in triples)
    return Subquery(triples, Estimate(max(rows, 0.1), distinct).capped(most), reads)
