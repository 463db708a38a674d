"""Patterns as directed, edge-labelled multigraphs: canonical codes and maps into queries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from federator.catalog.dictionary import DEFAULT_SCOPE, AccessPattern, Edge, Scope
from federator.sparql.algebra import Triple

_MAX_TIES_TRIED = 500
_STEPS_PER_MAP_AND_EDGE = 20


class Canonical(NamedTuple):
    """A pattern in the one spelling that all patterns of its shape share."""

    code: str
    edges: tuple[Edge, ...]  # each one after the first touches an earlier one
    vertices: tuple[str, ...]  # the term that each vertex number stands for


def components(triples: Iterable[Triple]) -> list[tuple[Triple, ...]]:
    """The distinct triples, grouped by connection through subjects and objects."""
    distinct = dict.fromkeys(triples)
    leaders: dict[str, str] = {}

    def leader(term: str) -> str:
        while leaders.setdefault(term, term) != term:
            leaders[term] = leaders[leaders[term]]
            term = leaders[term]
        return term

    for subject, _, object_ in distinct:
        leaders[leader(subject)] = leader(object_)
    groups = defaultdict(list)
    for triple in distinct:
        groups[leader(triple[0])].append(triple)
    return [tuple(group) for group in groups.values()]


def as_triples(edges: Iterable[Edge]) -> tuple[Triple, ...]:
    """The pattern as a query in which vertex n is the variable `?n`."""
    return tuple((f"?{source}", label, f"?{target}") for source, label, target in edges)


def canonical(triples: Iterable[Triple]) -> Canonical:
    """The minimum DFS code of connected triples, whose every subject and object is a vertex.

    Equal codes always mean equal shapes. Equal shapes get equal codes, short of a large and highly
    symmetric tangle of cycles, for which the search stops at the least code it has found.
    """
    distinct = tuple(dict.fromkeys(triples))
    if len(components(distinct)) != 1:
        raise ValueError("a pattern must be one connected graph")
    edges, vertices = _CodeSearch(distinct).minimum()
    return Canonical(code_of(edges), edges, vertices)


def code_of(edges: Iterable[Edge], scope: Scope = DEFAULT_SCOPE) -> str:
    """Edges as text, with their scope unless that is the default graph."""
    code = " . ".join(f"{s} {p} {o}" for s, p, o in edges)
    graphs = " ".join(graph or "default" for graph in scope)
    return code if scope == DEFAULT_SCOPE else f"{code} in {graphs}"


def pattern_key(pattern: AccessPattern) -> str:
    """The pattern's key in the dictionary: its code, optional edges and centre."""
    key = code_of(pattern.edges, pattern.scope)
    key += f" optional {code_of(pattern.optional)}" if pattern.optional else ""
    return key if pattern.centre is None else f"{key} by {pattern.centre}"


def homomorphisms(
    edges: Sequence[Edge], triples: Iterable[Triple], *, limit: int
) -> Iterator[tuple[str, ...]]:
    """Maps from a pattern's vertices to a query's terms that put every edge on one of its triples.

    Two edges may land on one triple, but unused triples are tried first. There are at most `limit`
    maps, and the search gives up after work in proportion to that.
    """
    by_label: dict[str, list[Triple]] = defaultdict(list)
    for triple in dict.fromkeys(triples):
        by_label[triple[1]].append(triple)
    if not edges or limit < 1 or any(label not in by_label for _, label, _ in edges):
        return

    def landings(bound: dict[int, str], used: tuple[Triple, ...]) -> list[Triple]:
        source, label, target = edges[len(used)]
        fitting = [
            triple
            for triple in by_label[label]
            if bound.get(source, triple[0]) == triple[0]
            and bound.get(target, triple[2]) == triple[2]
            and (source != target or triple[0] == triple[2])
        ]
        return sorted(fitting, key=used.__contains__)

    stack: list[tuple[dict[int, str], tuple[Triple, ...]]] = [({}, ())]
    for _ in range(limit * len(edges) * _STEPS_PER_MAP_AND_EDGE):
        if not stack or not limit:
            return
        bound, used = stack.pop()
        if len(used) == len(edges):
            limit -= 1
            yield tuple(bound[vertex] for vertex in range(len(bound)))
            continue
        source, target = edges[len(used)][::2]
        for triple in reversed(landings(bound, used)):
            stack.append((bound | {source: triple[0], target: triple[2]}, (*used, triple)))


class _CodeSearch:
    """Depth-first walks of one graph. Colour refinement labels the vertices, so that most steps
    have one least choice, and only ties that symmetry does not explain are tried in turn."""

    def __init__(self, triples: Sequence[Triple]) -> None:
        self.triples = triples
        labels: dict[str, dict[str, list[tuple[bool, str]]]] = {}
        for subject, label, object_ in triples:
            labels.setdefault(subject, {}).setdefault(object_, []).append((False, label))
            labels.setdefault(object_, {}).setdefault(subject, []).append((True, label))
        ranks = _ranks(tuple(sorted(link)) for row in labels.values() for link in row.values())
        self.links = {
            vertex: {other: ranks[tuple(sorted(link))] for other, link in row.items()}
            for vertex, row in labels.items()
        }
        self.colours = self._refine({v: row.get(v, -1) for v, row in self.links.items()})

    def minimum(self) -> tuple[tuple[Edge, ...], tuple[str, ...]]:
        walks: dict[tuple[Edge, ...], list[str]] = {}
        pending: list[list[str]] = [[]]
        for _ in range(_MAX_TIES_TRIED):
            if not pending:
                break
            order = pending.pop()
            while len(order) < len(self.links):
                first, *others = self._choices(order)
                pending.extend([*order, other] for other in others)
                order.append(first)
            earlier = walks.setdefault(self._edges(order), order)
            if earlier is not order:
                # A symmetry: all that lies past the step where the walks part has been seen.
                shared = next(i for i, vertex in enumerate(order) if vertex != earlier[i])
                pending = [start for start in pending if len(start) <= shared + 1]
        edges = min(walks)
        return edges, tuple(walks[edges])

    def _choices(self, order: list[str]) -> list[str]:
        numbers = {vertex: number for number, vertex in enumerate(order)}
        keys = {vertex: (0, colour) for vertex, colour in self.colours.items()}
        for parent in reversed(order):
            row = self.links[parent]
            if fresh := {v: (row[v], self.colours[v]) for v in row if v not in numbers}:
                keys = fresh
                break
        least = min(keys.values())
        tied = [vertex for vertex, key in keys.items() if key == least]
        if all(self.links[vertex] == self.links[tied[0]] for vertex in tied):
            return tied[:1]
        colours = self._refine(self.colours | {v: ~number for v, number in numbers.items()})
        lowest = min(colours[vertex] for vertex in tied)
        tied = [vertex for vertex in tied if colours[vertex] == lowest]
        # In a forest, vertices of one colour are interchangeable.
        return tied[:1] if self._is_forest(self.links.keys() - numbers.keys()) else tied

    def _refine(self, colours: dict[str, int]) -> dict[str, int]:
        while True:
            views = {
                vertex: (colours[vertex], *sorted((link, colours[v]) for v, link in row.items()))
                for vertex, row in self.links.items()
            }
            ranks = _ranks(views.values())
            stable = len(ranks) == len(set(colours.values()))
            colours = {vertex: ranks[view] for vertex, view in views.items()}
            if stable or len(ranks) == len(colours):
                return colours

    def _is_forest(self, vertices: set[str]) -> bool:
        pairs = [(a, "", b) for a in vertices for b in self.links[a] if b in vertices and a < b]
        touched = {vertex for a, _, b in pairs for vertex in (a, b)}
        return len(pairs) == len(touched) - len(components(pairs))

    def _edges(self, order: list[str]) -> tuple[Edge, ...]:
        numbers = {vertex: number for number, vertex in enumerate(order)}
        edges = [(numbers[s], p, numbers[o]) for s, p, o in self.triples]
        # By newest vertex: the edge that reaches it, then its backward edges, then its loops.
        return tuple(sorted(edges, key=lambda e: (max(e[::2]), e[0] == e[2], -min(e[::2]), e)))


def _ranks(values: Iterable[tuple[object, ...]]) -> dict[tuple[object, ...], int]:
    return {value: rank for rank, value in enumerate(sorted(set(values)))}
