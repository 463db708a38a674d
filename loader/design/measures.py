"""What the design needs to know about the data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern, CharacteristicSet, Edge, Predicate, Scope


class FragmentSize(NamedTuple):
    """What one fragment would hold."""

    triples: int
    matches: int
    distinct: tuple[int, ...] = ()  # per vertex; not needed for minterms


class GraphMeasures(Protocol):
    """The questions that the design asks of the data."""

    @property
    def predicates(self) -> Mapping[str, Predicate]:
        """Statistics of every predicate in the data; `sites` and `frequency` are not set."""

    @property
    def named_graphs(self) -> Mapping[str, int]:
        """The size of every named graph."""

    @property
    def characteristic_sets(self) -> tuple[CharacteristicSet, ...]:
        """The largest groups of subjects with the same predicates."""

    def bucket_sizes(self, predicate: str) -> Sequence[int]:
        """The predicate's triples, in all graphs, per subject bucket."""

    def measure(self, edges: Sequence[Edge], scope: Scope = ...) -> FragmentSize:
        """The size of the pattern's vertical fragment."""

    def measure_fragments(self, pattern: AccessPattern) -> Sequence[FragmentSize]:
        """The size of each of the pattern's fragments."""


def measured(pattern: AccessPattern, measures: GraphMeasures) -> AccessPattern:
    """The pattern with its counts, and those of its fragments, filled in."""
    whole = measures.measure(pattern.edges, pattern.scope)
    is_plain = pattern.centre is None and not (pattern.optional or pattern.constants)
    sizes = [whole] * len(pattern.fragments) if is_plain else measures.measure_fragments(pattern)
    fragments = tuple(
        replace(fragment, triples=size.triples, matches=size.matches)
        for fragment, size in zip(pattern.fragments, sizes, strict=True)
    )
    return replace(pattern, fragments=fragments, matches=whole.matches, distinct=whole.distinct)
