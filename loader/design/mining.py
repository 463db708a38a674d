"""The closed frequent connected patterns of weighted shapes."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from federator.catalog.dictionary import DEFAULT_SCOPE, Edge, Scope
from federator.catalog.patterns import as_triples, canonical, code_of
from loader.workload.model import QueryShape

MAX_EDGES = 20
_MAX_EMBEDDINGS = 48  # of one pattern in one shape
_MAX_STEPS = 1_500_000  # edges looked at; the most frequent patterns are grown first

VertexMap: TypeAlias = tuple[int, ...]  # the shape's vertex for each of the pattern's
Occurrences: TypeAlias = dict[str, list[VertexMap]]  # by the shape's code


class FrequentPattern(NamedTuple):
    """A pattern, and the queries that contain it."""

    code: str
    edges: tuple[Edge, ...]
    support: int
    shapes: dict[str, VertexMap]  # the shapes that contain it, and one place where
    scope: Scope = DEFAULT_SCOPE


def mine(shapes: Mapping[str, QueryShape], threshold: int) -> list[FrequentPattern]:
    """Patterns of two or more edges, in `threshold` queries or more, that cannot grow by an edge
    without losing a query. A frequent shape of up to MAX_EDGES is found whatever the bounds cut."""
    by_scope: dict[Scope, dict[str, QueryShape]] = defaultdict(dict)
    for key, shape in sorted(shapes.items()):
        if len(shape.edges) > 1:
            by_scope[shape.scope][key] = shape
    found = {}
    for scope, joins in by_scope.items():
        for pattern in _Miner(joins, threshold).closed_patterns():
            code = code_of(pattern.edges, scope)
            found[code] = pattern._replace(code=code, scope=scope)
        for key, shape in joins.items():
            if shape.count >= threshold and len(shape.edges) <= MAX_EDGES:
                code, itself = code_of(shape.edges, scope), tuple(range(_vertex_count(shape.edges)))
                places = (found[code].shapes if code in found else {}) | {key: itself}
                support = sum(joins[other].count for other in places)
                found[code] = FrequentPattern(code, shape.edges, support, places, scope)
    return sorted(found.values(), key=lambda pattern: (-pattern.support, pattern.code))


def _vertex_count(edges: Sequence[Edge]) -> int:
    return 1 + max(max(source, target) for source, _, target in edges)


class _Host:
    """A shape, indexed for growing patterns inside it."""

    def __init__(self, edges: Sequence[Edge]) -> None:
        self.incident: dict[int, list[Edge]] = defaultdict(list)
        for edge in edges:
            for vertex in {edge[0], edge[2]}:
                self.incident[vertex].append(edge)
        self.is_tree = len(edges) == len(self.incident) - 1
        # Leaves that hang alike from one vertex are interchangeable, so they are used in order.
        self.earlier_twin: dict[int, int] = {}
        latest: dict[Edge, int] = {}
        for leaf, ((source, label, target), *others) in sorted(self.incident.items()):
            if not others:
                kind = (-1 if source == leaf else source, label, -1 if target == leaf else target)
                if kind in latest:
                    self.earlier_twin[leaf] = latest[kind]
                latest[kind] = leaf

    def steps(self, embedding: VertexMap) -> Iterator[tuple[Edge, VertexMap]]:
        """Each edge that touches the embedding, in the pattern's numbers, and the result."""
        numbers = {vertex: number for number, vertex in enumerate(embedding)}
        new = len(embedding)
        for vertex in embedding:
            for source, label, target in self.incident[vertex]:
                edge = (numbers.get(source, new), label, numbers.get(target, new))
                far = target if source == vertex else source
                if far not in numbers:
                    if self.earlier_twin.get(far, vertex) in numbers:
                        yield edge, (*embedding, far)
                elif source == vertex:
                    yield edge, embedding


class _Miner:
    def __init__(self, shapes: Mapping[str, QueryShape], threshold: int) -> None:
        self.shapes = shapes
        self.threshold = threshold
        self.hosts = {code: _Host(shape.edges) for code, shape in shapes.items()}
        self.queue: list[tuple[int, str, tuple[Edge, ...], Occurrences]] = []
        self.seen: set[str] = set()
        self.steps = 0

    def closed_patterns(self) -> Iterator[FrequentPattern]:
        anywhere: Occurrences = {c: [(v,) for v in h.incident] for c, h in self.hosts.items()}
        for edge, places in self._extensions((), anywhere)[0].items():
            self._enqueue((edge,), places)
        while self.queue and self.steps < _MAX_STEPS:
            _, code, edges, places = heapq.heappop(self.queue)
            full = len(edges) == MAX_EDGES
            extensions, forced = ({}, None) if full else self._extensions(edges, places)
            if len(edges) > 1 and all(len(more) < len(places) for more in extensions.values()):
                first = {shape: embeddings[0] for shape, embeddings in places.items()}
                yield FrequentPattern(code, edges, self._support(places), first)
            for edge in [forced] if forced else extensions:
                self._enqueue((*edges, edge), extensions[edge])

    def _extensions(
        self, edges: tuple[Edge, ...], places: Occurrences
    ) -> tuple[dict[Edge, Occurrences], Edge | None]:
        """Where each further edge occurs, and one that every closed pattern from here must have.

        That is an edge that extends every embedding, unless it leads to a new vertex that a cycle
        could reach another way. Following it alone is what keeps a wide star from blowing up.
        """
        extensions: dict[Edge, Occurrences] = defaultdict(dict)
        forced: set[Edge] | None = None
        for code, embeddings in places.items():
            host = self.hosts[code]
            for embedding in embeddings:
                safe = set()
                for edge, grown in host.steps(embedding):
                    self.steps += 1
                    if edge in edges:
                        continue
                    known = extensions[edge].setdefault(code, [])
                    if len(known) < _MAX_EMBEDDINGS:
                        known.append(grown)
                    if host.is_tree or grown is embedding or len(host.incident[grown[-1]]) == 1:
                        safe.add(edge)
                forced = safe if forced is None else forced & safe
        return extensions, min(forced or (), default=None)

    def _enqueue(self, edges: tuple[Edge, ...], places: Occurrences) -> None:
        support = self._support(places)
        if support < self.threshold:
            return
        self.steps += 10 * len(edges)
        code, ordered, vertices = canonical(as_triples(edges))
        if code not in self.seen:
            self.seen.add(code)
            old = [int(vertex[1:]) for vertex in vertices]
            renumbered = {
                shape: [tuple(embedding[vertex] for vertex in old) for embedding in embeddings]
                for shape, embeddings in places.items()
            }
            heapq.heappush(self.queue, (-support, code, ordered, renumbered))

    def _support(self, places: Occurrences) -> int:
        return sum(self.shapes[code].count for code in places)
