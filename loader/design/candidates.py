"""What could be stored for a query template: its own fragments, partitions, replicated predicates.

An option is a set of pieces. Options of different templates share pieces, which are paid for once.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from federator.catalog.dictionary import AccessPattern, Edge, Fragment, Predicate, Scope
from federator.catalog.patterns import canonical, components, homomorphisms
from federator.sparql.algebra import Triple
from federator.terms import is_literal, is_variable
from loader.design.mining import MAX_EDGES
from loader.workload.model import Block

ANY_SITE = "?"  # of a single-site fragment, until it is allocated

_MOST_CENTRES = 6
_SMALL_TRIPLES = 1000
_SMALL_SHARE = 0.1  # of the data, for all copies of a replicated predicate
_CENTRES_PER_SITE = 8  # with fewer values, a partition is uneven

Placement: TypeAlias = Literal["single site", "partitioned", "replicated"]
PathStep: TypeAlias = tuple[str, bool]  # a predicate; True from subject to object


class Core(NamedTuple):
    """A pattern's required edges, and how its matches are placed."""

    edges: tuple[Edge, ...]
    scope: Scope
    placement: Placement
    centre: int = -1  # if partitioned


class Piece(NamedTuple):
    """A core, or with a `path` from one of its vertices, the optional edge that ends the path."""

    core: Core
    vertex: int = 0
    path: tuple[PathStep, ...] = ()

    def with_prefixes(self) -> list["Piece"]:
        """The piece and all that it hangs from."""
        paths = (self.path[:length] for length in range(1, len(self.path) + 1))
        return [Piece(self.core), *(Piece(self.core, self.vertex, path) for path in paths)]


Option: TypeAlias = frozenset[Piece]


def patterns_of(pieces: Iterable[Piece], buckets: tuple[str, ...]) -> dict[Core, AccessPattern]:
    """One pattern for each core, with its optional edges. It has no sizes or graph names yet."""
    optional: dict[Core, list[Edge]] = {}
    ends: dict[Piece, int] = {}
    for piece in sorted(pieces):
        core, vertex, path = piece
        edges = optional.setdefault(core, [])
        if path:
            near = ends.get(Piece(core, vertex, path[:-1]), vertex)
            far = ends[piece] = 1 + max(max(s, o) for s, _, o in (*core.edges, *edges))
            predicate, forward = path[-1]
            edges.append((near, predicate, far) if forward else (far, predicate, near))
    patterns = {}
    for core, edges in optional.items():
        sites = [ANY_SITE] if core.placement == "single site" else sorted(set(buckets))
        patterns[core] = AccessPattern(
            edges=core.edges,
            fragments=tuple(Fragment(graph="", site=site) for site in sites),
            optional=tuple(edges),
            scope=core.scope,
            centre=core.centre if core.placement == "partitioned" else None,
            buckets=buckets if core.placement == "partitioned" else (),
        )
    return patterns


class Candidates:
    """Makes the options for trees of blocks: a basic graph pattern, then those that hang on it."""

    def __init__(self, predicates: Mapping[str, Predicate], sites: int) -> None:
        self._predicates, self._sites = predicates, sites
        total = sum(entry.triples + entry.named_triples for entry in predicates.values())
        self._small = max(_SMALL_TRIPLES, _SMALL_SHARE * total / sites)

    def own(self, blocks: Sequence[Block]) -> Iterator[Option]:
        """Fragments of the tree's own shape: on one site, or partitioned by one of its vertices."""
        root, scope = blocks[0], blocks[0].scope
        rest = [triple for block in blocks[1:] for triple in block.triples]
        parts = [canonical(part) for block in blocks for part in components(block.triples)]
        if any(len(part.edges) > MAX_EDGES for part in parts):
            return
        yield frozenset(Piece(Core(part.edges, scope, "single site")) for part in parts)
        parts = parts[: len(components(root.triples))]
        at = {
            term: Piece(Core(part.edges, scope, "single site"), vertex)
            for part in parts
            for vertex, term in enumerate(part.vertices)
        }
        yield self._grown(rest, at, scope).union(Piece(each.core) for each in at.values())
        if len(parts) == 1 and len((part := parts[0]).edges) > 1:
            for centre in self._centres(root.triples):
                core = Core(part.edges, scope, "partitioned", part.vertices.index(centre))
                at = {term: Piece(core, vertex) for vertex, term in enumerate(part.vertices)}
                if _settles_ownership(Piece(core)):
                    yield self._grown(rest, at, scope, centre) | {Piece(core)}

    def shared(self, blocks: Sequence[Block]) -> Iterator[Option]:
        """For each centre, what brings the other triples to its site: paths in partitions of one
        edge, which many templates can use, and replicas of small predicates."""
        root, scope = blocks[0], blocks[0].scope
        everything = tuple(triple for block in blocks for triple in block.triples)
        branches = [
            root.triples + _triples_from(blocks, number)
            for number, block in enumerate(blocks)
            if block.parent == 0 and len(block.triples) > 1
        ]
        small = {
            p for _, p, _ in everything if self._predicates[p].triples_in(scope) <= self._small
        }
        for centre in self._centres(root.triples) if self._sites > 1 else ():
            for triples in dict.fromkeys([everything, root.triples, *branches]):
                yield self._grown(triples, {}, scope, centre)
                yield (mixed := self._grown(triples, {}, scope, centre, small))
                yield frozenset(each for each in mixed if each.core.placement == "replicated")

    def around(self, edges: tuple[Edge, ...], blocks: Sequence[Block]) -> Iterator[Option]:
        """A pattern that templates have in common, on one site: alone, and with the rest of this
        tree as optional edges."""
        root = blocks[0]
        core = Core(edges, root.scope, "single site")
        maps = list(homomorphisms(edges, root.triples, limit=_MOST_CENTRES))
        if maps:
            matched = {(terms[s], p, terms[o]) for terms in maps for s, p, o in edges}
            rest = [triple for triple in root.triples if triple not in matched]
            rest += [triple for block in blocks[1:] for triple in block.triples]
            at = {term: Piece(core, vertex) for vertex, term in enumerate(maps[0])}
            yield frozenset([Piece(core)])
            yield self._grown(rest, at, root.scope) | {Piece(core)}

    def _centres(self, triples: Sequence[Triple]) -> list[str]:
        """The terms that are known to be no literals, and that would spread the matches evenly."""
        subjects = {subject for subject, _, _ in triples}
        degrees: dict[str, int] = {}
        for term in (term for triple in triples for term in triple[::2]):
            if term in subjects or not (is_variable(term) or is_literal(term)):
                degrees[term] = degrees.get(term, 0) + 1
        uneven = {o for _, p, o in triples if not self._has_even_objects(self._predicates[p])}
        ranked = sorted(degrees, key=lambda term: (is_variable(term), -degrees[term]))
        return [term for term in ranked if term not in uneven][:_MOST_CENTRES]

    def _has_even_objects(self, entry: Predicate) -> bool:
        triples = entry.triples + entry.named_triples
        return triples <= _SMALL_TRIPLES or (
            entry.objects >= _CENTRES_PER_SITE * self._sites
            and max(entry.frequent_objects.values(), default=0) * 2 * self._sites <= triples
        )

    @staticmethod
    def _grown(
        triples: Sequence[Triple],
        at: Mapping[str, Piece],
        scope: Scope,
        centre: str = "",
        replicated: Container[str] = (),
    ) -> Option:
        """Walk outwards from the centre and from the terms that are `at` the end of some piece."""
        at, waiting = dict(at), list(triples)
        pieces: set[Piece] = set()
        while reached := [t for t in waiting if {t[0], t[2]} & {centre, *at}]:
            # Edges at the centre come first, then those that lead forward and so do not fan out.
            triple = min(reached, key=lambda t: (centre not in t[::2], t[0] not in at))
            waiting.remove(triple)
            subject, predicate, object_ = triple
            edge = ((0, predicate, 1),)
            forward = subject == centre or (object_ != centre and subject in at)
            near, far = (subject, object_) if forward else (object_, subject)
            if near in at:
                piece = at[near]._replace(path=(*at[near].path, (predicate, forward)))
            else:
                piece = Piece(Core(edge, scope, "partitioned", int(not forward)), int(forward))
            if far != centre:
                at.setdefault(far, piece)
            if subject == centre:
                continue  # it is in the base
            if predicate in replicated:
                pieces.add(Piece(Core(edge, scope, "replicated")))
            elif _settles_ownership(piece) and not _repeats_base(piece, centre):
                pieces.update(piece.with_prefixes())
        return frozenset(pieces)


def _triples_from(blocks: Sequence[Block], number: int) -> tuple[Triple, ...]:
    """Those of a block, and of all that hang on it."""
    below = (child for child, block in enumerate(blocks) if block.parent == number)
    return sum((_triples_from(blocks, child) for child in below), blocks[number].triples)


def _repeats_base(piece: Piece, centre: str) -> bool:
    """Whether it hangs on one edge partitioned by its subject, as the base has it. That pays for
    a constant, which then names one site; a variable does better with the object as its centre."""
    is_by_subject = len(piece.core.edges) == 1 and piece.core.centre == piece.core.edges[0][0]
    return is_by_subject and is_variable(centre)


def _settles_ownership(piece: Piece) -> bool:
    """Whether a partition keeps an edge at its centre whose predicate it has nowhere else."""
    core = piece.core
    if core.placement != "partitioned":
        return True
    labels = [label for _, label, _ in core.edges]
    unique = [p for s, p, o in core.edges if core.centre in (s, o) and labels.count(p) == 1]
    # Always the same edge, so that no two pieces of one core can spoil one each.
    return bool(unique) and all(predicate != unique[0] for predicate, _ in piece.path)
