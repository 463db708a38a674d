"""Which fragments and base predicates the workload's queries read, wherever those are placed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from federator.catalog.dictionary import AccessPattern, Edge, Predicate
from federator.catalog.patterns import as_triples, homomorphisms
from loader.design.minterms import fragments_for
from loader.workload.model import Component, Form, QueryShape, Workload

_MAPS_PER_PATTERN = 8

FragmentKey: TypeAlias = tuple[str, int]  # the pattern's key, and an index into its originals
Item: TypeAlias = str | FragmentKey  # what is read: a predicate of the base, or a fragment


class Cover(NamedTuple):
    """Edges of a shape that can be answered from the union of these fragments."""

    edges: frozenset[Edge]
    fragments: tuple[FragmentKey, ...]


class PartRead(NamedTuple):
    """One component of a query, and the fragments that could answer parts of it."""

    code: str  # of its shape
    edges: tuple[Edge, ...]
    covers: tuple[Cover, ...]  # widest first

    def items(self) -> Iterator[Item]:
        """The widest fragments that do not overlap, and the base for the rest."""
        left = set(self.edges)
        for cover in self.covers:
            if cover.edges <= left:
                left -= cover.edges
                yield from cover.fragments
        yield from (edge[1] for edge in self.edges if edge in left)

    def is_one_fragment(self) -> bool:
        """Whether one pattern covers the whole component."""
        return bool(self.covers) and len(self.covers[0].edges) == len(self.edges)


class Read(NamedTuple):
    """Queries of one form that go to the same minterms. What the data lacks is left out."""

    form: Form
    queries: float
    parts: tuple[PartRead, ...]
    base_predicates: tuple[str, ...]

    def items(self) -> tuple[Item, ...]:
        """The fragments and base predicates that are read."""
        in_parts = [item for part in self.parts for item in part.items()]
        return tuple(dict.fromkeys([*in_parts, *self.base_predicates]))

    def reads_nothing(self) -> bool:
        """Whether the data has nothing that the queries ask for."""
        return not (self.parts or self.base_predicates or self.form.any_predicate)

    def joins(self) -> list[PartRead]:
        """The components of two or more edges."""
        return [part for part in self.parts if len(part.edges) > 1]

    def has_fragments_for_joins(self) -> bool:
        """Whether there are joins, and one pattern covers each."""
        return bool(self.joins()) and all(part.is_one_fragment() for part in self.joins())


def can_match(shape: QueryShape, predicates: Mapping[str, Predicate]) -> bool:
    """Whether the data has every predicate of the shape."""
    entries = (predicates.get(label, Predicate()) for _, label, _ in shape.edges)
    return all(entry.triples_in(shape.scope) for entry in entries)


def workload_reads(
    workload: Workload, patterns: Mapping[str, AccessPattern], predicates: Mapping[str, Predicate]
) -> list[Read]:
    """What each form of query reads, split by the minterms that its constants lead to."""
    labels = {code: {edge[1] for edge in pattern.edges} for code, pattern in patterns.items()}
    options: dict[Component, list[tuple[float, PartRead]]] = {}
    reads = []
    for form, usage in workload.forms.items():
        parts = [part for part in form.parts if can_match(workload.shapes[part.code], predicates)]
        for part in parts:
            if part not in options:
                shape = workload.shapes[part.code]
                present = {edge[1] for edge in shape.edges}
                fitting = {
                    code: pattern
                    for code, pattern in patterns.items()
                    if labels[code] <= present and pattern.scope == shape.scope
                }
                options[part] = _part_reads(shape, part, fitting)
        base = (
            *(p for p in form.path_predicates if p in predicates and predicates[p].triples),
            *(p for p in form.named_predicates if p in predicates and predicates[p].named_triples),
        )
        for share, together in _side_by_side([options[part] for part in parts]):
            reads.append(Read(form, share * usage.count, together, base))
    return reads


def _part_reads(
    shape: QueryShape, part: Component, patterns: Mapping[str, AccessPattern]
) -> list[tuple[float, PartRead]]:
    """Each way that a part is read, with its share of the queries, the largest first."""
    maps: list[tuple[frozenset[Edge], str, list[int]]] = []
    triples = as_triples(shape.edges)
    for code, pattern in patterns.items():
        if len(pattern.edges) > len(triples):
            continue
        for terms in homomorphisms(pattern.edges, triples, limit=_MAPS_PER_PATTERN):
            image = [int(term[1:]) for term in terms]
            edges = frozenset((image[s], label, image[o]) for s, label, o in pattern.edges)
            if len(edges) > 1 or len(triples) == 1:
                maps.append((edges, code, image))
    maps.sort(key=lambda found: (-len(found[0]), -len(patterns[found[1]].edges), found[1]))

    counts: Counter[tuple[Cover, ...]] = Counter()
    for binding, count in shape.bindings.items():
        constants = dict(binding)
        if tuple(constants) != part.fixed:
            continue
        covers = []
        for edges, code, image in maps:
            known = {v: constants[place] for v, place in enumerate(image) if place in constants}
            indexes = fragments_for(patterns[code], known)
            covers.append(Cover(edges, tuple((code, index) for index in indexes)))
        counts[tuple(covers)] += count
    total = counts.total()
    return [
        (n / total, PartRead(part.code, shape.edges, covers)) for covers, n in counts.most_common()
    ]


def _side_by_side(
    options: Sequence[Sequence[tuple[float, PartRead]]],
) -> Iterator[tuple[float, tuple[PartRead, ...]]]:
    """Pair the parts' ways by rank, as a constant that is popular in one part is in the others."""
    ends: list[list[float]] = []
    for ways in options:
        reached = 0.0
        ends.append([reached := round(reached + share, 12) for share, _ in ways[:-1]] + [1.0])
    start = 0.0
    for end in sorted({1.0}.union(*ends)):
        chosen = (
            ways[sum(bound < end for bound in bounds)][1]
            for ways, bounds in zip(options, ends, strict=True)
        )
        yield end - start, tuple(chosen)
        start = end
