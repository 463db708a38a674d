"""Horizontal fragmentation: split a pattern's matches by the constants that queries ask for."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern
from federator.terms import is_blank, is_literal
from loader.design.measures import GraphMeasures, measured
from loader.design.mining import FrequentPattern
from loader.workload.model import OTHER, Binding, QueryShape

_MINTERM_LIMITS = (32, 8, 2)  # tried in turn, until a split pays
_WORTH_REBUILDING = 1.25


def fragments_for(pattern: AccessPattern, binding: Mapping[int, str]) -> list[int]:
    """The indexes of the original fragments that can hold a match with these constants."""
    known = {
        vertex: binding[vertex] if binding[vertex] in terms else None
        for vertex, terms in pattern.constants.items()
        if vertex in binding
    }
    originals = pattern.originals
    minterms = [
        index
        for index, fragment in enumerate(originals)
        if fragment.equals is not None
        and all(fragment.equals.get(vertex) == term for vertex, term in known.items())
    ]
    if minterms and len(known) == len(pattern.constants):
        return minterms
    return minterms + [i for i, fragment in enumerate(originals) if fragment.equals is None]


def bindings_of(
    pattern: FrequentPattern, shapes: Iterable[tuple[str, QueryShape]]
) -> Counter[Binding]:
    """The constants of the shapes' queries, on the pattern's vertices."""
    counts: Counter[Binding] = Counter()
    for code, shape in shapes:
        numbers = {vertex: number for number, vertex in enumerate(pattern.shapes[code])}
        for binding, count in shape.bindings.items():
            pairs = [
                (numbers[v], t if _is_stable(t) else OTHER) for v, t in binding if v in numbers
            ]
            counts[tuple(sorted(pairs))] += count
    return counts


def split(
    whole: AccessPattern,
    bindings: Counter[Binding],
    measures: GraphMeasures,
    threshold: int,
    room: int,
    current: AccessPattern | None = None,
) -> AccessPattern:
    """The pattern cut into minterms and a remainder, or `whole` if no cut pays.

    Minterms share edges. A cut pays if it duplicates no more triples than it spares the pattern's
    average query from reading, and those fit in `room`.
    """

    def worth(option: AccessPattern) -> float:
        duplicated = stored_triples(option) - stored_triples(whole)
        spared = stored_triples(whole) - _mean_read(option, bindings)
        return spared if duplicated <= min(spared, room) else 0

    if not stored_triples(whole) or not bindings:
        return whole
    best, tried = whole, []
    for limit in _MINTERM_LIMITS:
        minterms = _frequent_minterms(bindings, threshold, limit)
        if minterms and minterms not in tried:
            tried.append(minterms)
            if worth(option := _measured(whole, minterms, measures)) > 0:
                best = option
                break
    if current and current.constants:
        minterms = [f.equals for f in current.originals if f.equals is not None]
        existing = _measured(whole, minterms, measures)
        if worth(existing) * _WORTH_REBUILDING > worth(best):
            return existing
    return best


def stored_triples(pattern: AccessPattern) -> int:
    """The triples in all of the pattern's fragments."""
    return sum(fragment.triples for fragment in pattern.fragments)


def _is_stable(term: str) -> bool:
    """Whether every store spells the term as we do: typed literals are respelled."""
    return not term.endswith(">") if is_literal(term) else not is_blank(term)


def _frequent_minterms(
    bindings: Counter[Binding], threshold: int, limit: int
) -> list[dict[int, str]]:
    """Only the combinations that queries use, never all those of the simple predicates."""
    simple: Counter[tuple[int, str]] = Counter()
    for binding, count in bindings.items():
        simple.update({pair: count for pair in binding if pair[1] != OTHER})
    frequent = {pair for pair, count in simple.items() if count >= threshold}
    minterms: Counter[Binding] = Counter()
    for binding, count in bindings.items():
        minterms[tuple(pair for pair in binding if pair in frequent)] += count
    ranked = sorted((-n, equals) for equals, n in minterms.items() if equals and n >= threshold)
    return [dict(equals) for _, equals in ranked[:limit]]


def _measured(
    whole: AccessPattern, minterms: Sequence[dict[int, str]], measures: GraphMeasures
) -> AccessPattern:
    constants = {
        vertex: tuple(sorted({equals[vertex] for equals in minterms if vertex in equals}))
        for vertex in sorted({vertex for equals in minterms for vertex in equals})
    }
    fragments = tuple(replace(whole.fragments[0], equals=equals) for equals in [*minterms, None])
    return measured(replace(whole, constants=constants, fragments=fragments), measures)


def _mean_read(pattern: AccessPattern, bindings: Counter[Binding]) -> float:
    read = sum(
        count * pattern.fragments[index].triples
        for binding, count in bindings.items()
        for index in fragments_for(pattern, dict(binding))
    )
    return read / bindings.total()
