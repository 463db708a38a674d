"""What a query reads, apart from what it does with it: filters and modifiers are left out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from federator.catalog.dictionary import Edge
from federator.catalog.patterns import canonical, components
from federator.sparql import algebra as a
from federator.sparql.scope import children, expressions, subexpressions
from federator.terms import is_variable
from loader.workload.model import Component, Form

ANY_PREDICATE = "?"
_ANY_SUBJECT = "?"
_MAX_BLOCK = 200  # triples; a longer pattern is not worth the search for its code


class Footprint(NamedTuple):
    """The triple patterns of one query."""

    blocks: tuple[tuple[a.Triple, ...], ...]  # basic graph patterns that fragments could serve
    base: tuple[tuple[str, str, bool], ...]  # the rest: subject, predicate, in the default graph

    def vertices(self) -> list[str]:
        """Its distinct subjects and objects."""
        in_blocks = [term for block in self.blocks for s, _, o in block for term in (s, o)]
        return list(dict.fromkeys(in_blocks + [subject for subject, _, _ in self.base]))

    def predicates(self) -> list[str]:
        """Its distinct predicates."""
        in_blocks = [triple[1] for block in self.blocks for triple in block]
        return list(dict.fromkeys(in_blocks + [predicate for _, predicate, _ in self.base]))

    def renamed(self, vertex: Callable[[str], str], predicate: Callable[[str], str]) -> "Footprint":
        """The same, with every vertex and predicate replaced."""
        return Footprint(
            tuple(
                tuple((vertex(s), predicate(p), vertex(o)) for s, p, o in block)
                for block in self.blocks
            ),
            tuple((vertex(s), predicate(p), default) for s, p, default in self.base),
        )


class Normalised(NamedTuple):
    """A footprint with its constants taken out."""

    form: Form
    edges: tuple[tuple[Edge, ...], ...]  # of each part's shape
    constants: tuple[tuple[str, ...], ...]  # on each part's fixed vertices


def footprint(query: a.Query) -> Footprint:
    """The triple patterns that the query reads, wherever in it they are."""
    blocks = []
    base = [(term, ANY_PREDICATE, True) for term in query.described]
    for leaf, in_default_graph in _leaves(query):
        if isinstance(leaf, a.PathPattern):
            base += [(_ANY_SUBJECT, p, in_default_graph) for p in _path_predicates(leaf.path)]
            continue
        block = []
        for subject, predicate, object_ in leaf.triples:
            if is_variable(predicate):
                base.append((subject, ANY_PREDICATE, in_default_graph))
            elif in_default_graph and len(leaf.triples) <= _MAX_BLOCK:
                block.append((subject, predicate, object_))
            else:
                base.append((subject, predicate, in_default_graph))
        blocks.append(tuple(block))
    return Footprint(tuple(filter(None, blocks)), tuple(base))


def normalise(reads: Footprint) -> Normalised:
    """Put each connected component in canonical form."""
    found = []
    for block in reads.blocks:
        for code, edges, vertices in map(canonical, components(block)):
            fixed = {number: term for number, term in enumerate(vertices) if not is_variable(term)}
            found.append((Component(code, tuple(fixed)), edges, tuple(fixed.values())))
    found.sort()
    known = sorted({(p, default) for _, p, default in reads.base if p != ANY_PREDICATE})
    form = Form(
        parts=tuple(part for part, _, _ in found),
        path_predicates=tuple(predicate for predicate, default in known if default),
        named_predicates=tuple(predicate for predicate, default in known if not default),
        any_predicate=any(predicate == ANY_PREDICATE for _, predicate, _ in reads.base),
        subject="several",
    )
    subjects = {triple[0] for block in (*reads.blocks, reads.base) for triple in block}
    if len(subjects) == 1 and _ANY_SUBJECT not in subjects:
        form = form._replace(subject="variable" if is_variable(*subjects) else "constant")
    return Normalised(form, tuple(f[1] for f in found), tuple(f[2] for f in found))


def _leaves(query: a.Query) -> Iterator[tuple[a.Bgp | a.PathPattern, bool]]:
    pending = [(query.pattern, query.dataset is None)]
    while pending:
        pattern, in_default_graph = pending.pop()
        if isinstance(pattern, a.Bgp | a.PathPattern):
            yield pattern, in_default_graph
        elif not isinstance(pattern, a.Service):
            operands = [part for whole in expressions(pattern) for part in subexpressions(whole)]
            inner = [*children(pattern), *(e.pattern for e in operands if isinstance(e, a.Exists))]
            in_default_graph = in_default_graph and not isinstance(pattern, a.Graph)
            pending += [(child, in_default_graph) for child in inner]


def _path_predicates(path: a.Path) -> list[str]:
    match path:
        case str():
            return [path]
        case a.Inverse(inner) | a.Repeat(inner) | a.Counted(inner):
            return _path_predicates(inner)
        case a.Sequence(parts) | a.Alternative(parts):
            return [predicate for part in parts for predicate in _path_predicates(part)]
    return [ANY_PREDICATE]
