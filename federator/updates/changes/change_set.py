"""What a write does to the sites' graphs, exactly, so that it can be repeated or reversed."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from msgspec import Struct, field

from federator.catalog.dictionary import Dictionary
from federator.sparql.algebra import Triple
from federator.sparql.update_algebra import Quad

ByGraph: TypeAlias = dict[str, list[Triple]]


class Place(NamedTuple):
    """One graph on one site."""

    site: str
    graph: str  # its name on the site


class Changes(Struct, frozen=True):
    """Triples by site and graph. Each removed one is there, as spelled, and no added one is."""

    removed: dict[str, ByGraph] = field(default_factory=dict)
    added: dict[str, ByGraph] = field(default_factory=dict)

    @property
    def sites(self) -> set[str]:
        """The sites on which something changes."""
        return {*self.removed, *self.added}

    def remove(self, place: Place, triples: Iterable[Triple]) -> None:
        """Note triples to remove from a graph on a site."""
        _extend(self.removed, place, triples)

    def add(self, place: Place, triples: Iterable[Triple]) -> None:
        """Note triples to add to a graph on a site."""
        _extend(self.added, place, triples)

    def signed(self) -> Iterator[tuple[int, Place, list[Triple]]]:
        """Each place with its triples: first the removed, with -1, and then the added, with 1."""
        for sign, sites in ((-1, self.removed), (1, self.added)):
            for site, graphs in sites.items():
                for graph, triples in graphs.items():
                    yield sign, Place(site, graph), triples


def by_home(quads: Iterable[Quad], dictionary: Dictionary) -> dict[Place, list[Triple]]:
    """Group quads by the base graph and site where they belong."""
    homes: dict[Place, list[Triple]] = {}
    for subject, predicate, object_, graph in quads:
        place = Place(dictionary.home(subject, predicate), base_of(graph, dictionary))
        homes.setdefault(place, []).append((subject, predicate, object_))
    return homes


def base_of(user_graph: str, dictionary: Dictionary) -> str:
    """The name on the sites of a user's graph, where "" is the default graph."""
    return dictionary.site_graph(user_graph) if user_graph else dictionary.base_graph


def user_graph_of(site_graph: str, dictionary: Dictionary) -> str | None:
    """The user's name for a graph on a site: "" for the default graph, None for a fragment."""
    if site_graph.startswith(dictionary.named_prefix):
        return dictionary.user_graph(site_graph)
    return "" if site_graph == dictionary.base_graph else None


def _extend(sites: dict[str, ByGraph], place: Place, triples: Iterable[Triple]) -> None:
    if listed := list(triples):
        sites.setdefault(place.site, {}).setdefault(place.graph, []).extend(listed)
