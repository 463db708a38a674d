"""What the design needs to know about the data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from federator.catalog.dictionary import Edge, Predicate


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

    def bucket_sizes(self, predicate: str) -> Sequence[int]:
        """The predicate's triples, in all graphs, per subject bucket."""

    def measure(self, edges: Sequence[Edge]) -> FragmentSize:
        """The pattern's vertical fragment."""

    def measure_minterms(
        self,
        edges: Sequence[Edge],
        constants: Mapping[int, Sequence[str]],
        minterms: Sequence[Mapping[int, str]],
    ) -> Sequence[FragmentSize]:
        """Each minterm's fragment, and last the remainder's (see `Fragment`)."""
