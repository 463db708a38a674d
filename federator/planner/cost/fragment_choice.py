"""Which of a pattern's fragments a subquery must read, and with what filter on each."""

from collections.abc import Iterable
from typing import NamedTuple

from federator.catalog.dictionary import AccessPattern, Dictionary, Fragment
from federator.sparql import algebra as a
from federator.sparql.scope import all_of
from federator.terms import is_variable


class FragmentRead(NamedTuple):
    """A fragment to read, and the conditions that its rows must pass."""

    fragment: Fragment
    # A fragment may hold other minterms' matches too. The filter makes each match count once.
    conditions: list[a.Expression]


def choose_fragments(pattern: AccessPattern, terms: tuple[str, ...]) -> list[FragmentRead]:
    """The fragments that can hold a match. `terms` has the subquery's term for each vertex."""
    reads = []
    for fragment in pattern.originals:
        if fragment.equals is None:
            remainder = fragment
        elif (conditions := _residue(pattern, fragment.equals, terms)) is not None:
            if not conditions:
                return [FragmentRead(fragment, [])]
            reads.append(FragmentRead(fragment, conditions))
    in_no_minterm: list[a.Expression] = [a.Call("!", (all_of(read.conditions),)) for read in reads]
    return [*reads, FragmentRead(remainder, in_no_minterm)]


def without_empty_minterms(
    reads: Iterable[FragmentRead], dictionary: Dictionary
) -> list[FragmentRead]:
    """Drop the reads of empty minterms. A write that fills one brings new plans."""

    def is_empty_minterm(part: Fragment) -> bool:
        stored = dictionary.sites[part.site].graphs.get(part.graph)
        return part.equals is not None and not part.triples and not stored

    return [read for read in reads if not is_empty_minterm(read.fragment)]


def _residue(
    pattern: AccessPattern, equals: dict[int, str], terms: tuple[str, ...]
) -> list[a.Expression] | None:
    """What is left of a minterm once the constants are put in; None if they contradict it."""
    open_vertices = []
    for vertex, constants in pattern.constants.items():
        term = terms[vertex]
        if is_variable(term):
            open_vertices.append(vertex)
        elif term != equals[vertex] if vertex in equals else term in constants:
            return None
    conditions: list[a.Expression] = []
    for vertex in open_vertices:
        if vertex in equals:
            conditions.append(a.Call("SAMETERM", (terms[vertex], equals[vertex])))
        else:
            conditions += [
                a.Call("!", (a.Call("SAMETERM", (terms[vertex], constant)),))
                for constant in pattern.constants[vertex]
            ]
    return conditions
