"""What a query reads, apart from what it does with it: filters and modifiers are left out."""

from collections.abc import Callable
from typing import NamedTuple

from federator.catalog.dictionary import DEFAULT_SCOPE, Edge, Scope
from federator.catalog.patterns import canonical, code_of, components
from federator.sparql import algebra as a
from federator.sparql.scope import children, expressions, subexpressions
from federator.terms import is_variable
from loader.workload.model import REQUESTED, Block, Component, Form

ANY_PREDICATE = "?"
_ANY_SUBJECT = "?"
_MAX_BLOCK = 200  # triples; a longer pattern is not worth the search for its code
_MAX_TEMPLATE = 40  # triples; a longer query is mined, but not given to the cost model


class Footprint(NamedTuple):
    """The triple patterns of one query."""

    blocks: tuple[Block, ...]  # that fragments could serve; DEFAULT_SCOPE stands for `default`
    base: tuple[tuple[str, str, bool], ...]  # the rest: subject, predicate, outside any GRAPH
    default: Scope = DEFAULT_SCOPE  # the query's default graph

    def vertices(self) -> list[str]:
        """Its distinct subjects and objects."""
        in_blocks = [term for block in self.blocks for s, _, o in block.triples for term in (s, o)]
        return list(dict.fromkeys(in_blocks + [subject for subject, _, _ in self.base]))

    def labels(self) -> list[str]:
        """Its distinct predicates and graph names."""
        labels = [triple[1] for block in self.blocks for triple in block.triples]
        labels += [predicate for _, predicate, _ in self.base]
        labels += [graph for block in self.blocks for graph in block.scope]
        return list(filter(None, dict.fromkeys([*labels, *self.default])))

    def renamed(self, vertex: Callable[[str], str], label: Callable[[str], str]) -> "Footprint":
        """The same, with every vertex, predicate and graph name replaced."""

        def graphs(scope: Scope) -> Scope:
            return tuple(graph and label(graph) for graph in scope)

        return Footprint(
            tuple(
                Block(
                    tuple((vertex(s), label(p), vertex(o)) for s, p, o in each), graphs(g), parent
                )
                for each, g, parent in self.blocks
            ),
            tuple((vertex(s), label(p), default) for s, p, default in self.base),
            graphs(self.default),
        )


class Normalised(NamedTuple):
    """A footprint with its constants taken out."""

    form: Form
    shapes: tuple[tuple[tuple[Edge, ...], Scope], ...]  # of each component
    constants: tuple[tuple[str, ...], ...]  # on each component's fixed vertices
    template: tuple[Block, ...]


def footprint(query: a.Query) -> Footprint:
    """The triple patterns that the query reads, wherever in it they are."""
    blocks: list[Block] = []
    base = [(term, ANY_PREDICATE, True) for term in query.described]
    pending = [(query.pattern, "", -1)]
    while pending:
        pattern, graph, parent = pending.pop()
        leaf, graph, parent, attached = _first_leaf(pattern, graph, parent)
        if isinstance(leaf, a.PathPattern):
            base += [(_ANY_SUBJECT, p, not graph) for p in _path_predicates(leaf.path)]
        elif isinstance(leaf, a.Bgp):
            is_served = len(leaf.triples) <= _MAX_BLOCK and not (graph and is_variable(graph))
            fixed = tuple(t for t in leaf.triples if is_served and not is_variable(t[1]))
            base += [
                (s, ANY_PREDICATE if is_variable(p) else p, not graph)
                for s, p, _ in leaf.triples
                if not is_served or is_variable(p)
            ]
            if fixed:
                blocks.append(Block(fixed, (graph,), parent))
                parent = len(blocks) - 1
        pending += [(part, name, parent if own is None else own) for part, name, own in attached]
    default = DEFAULT_SCOPE if query.dataset is None else query.dataset.default
    return Footprint(tuple(blocks), tuple(base), default)


def normalise(reads: Footprint) -> Normalised:
    """Put each connected component in canonical form."""
    default = tuple(sorted(set(reads.default)))
    blocks = [b._replace(scope=default) if b.scope == DEFAULT_SCOPE else b for b in reads.blocks]
    found = []
    for triples, scope, _ in blocks:
        for _, edges, vertices in map(canonical, components(triples)):
            fixed = {number: term for number, term in enumerate(vertices) if not is_variable(term)}
            component = Component(code_of(edges, scope), tuple(fixed))
            found.append((component, (edges, scope), tuple(fixed.values())))
    found.sort()
    in_default = default == DEFAULT_SCOPE or REQUESTED in default
    known = sorted({(p, is_outside and in_default) for _, p, is_outside in reads.base})
    form = Form(
        parts=tuple(part for part, _, _ in found),
        path_predicates=tuple(p for p, default in known if default and p != ANY_PREDICATE),
        named_predicates=tuple(p for p, default in known if not default and p != ANY_PREDICATE),
        any_predicate=any(predicate == ANY_PREDICATE for predicate, _ in known),
        subject="several",
    )
    subjects = {t[0] for triples in (*(b.triples for b in blocks), reads.base) for t in triples}
    if len(subjects) == 1 and _ANY_SUBJECT not in subjects:
        form = form._replace(subject="variable" if is_variable(*subjects) else "constant")
    is_small = sum(len(block.triples) for block in blocks) <= _MAX_TEMPLATE
    template = tuple(blocks) if is_small else ()
    return Normalised(form, tuple(f[1] for f in found), tuple(f[2] for f in found), template)


def _first_leaf(
    pattern: a.Pattern, graph: str, parent: int
) -> tuple[a.Pattern, str, int, list[tuple[a.Pattern, str, int | None]]]:
    """The leaf whose rows the pattern starts from, with its graph and parent; and the patterns
    passed on the way, last first, each with its graph and parent (None if that is the leaf)."""
    attached: list[tuple[a.Pattern, str, int | None]] = []
    while not isinstance(pattern, a.Service) and (inner := list(children(pattern))):
        if isinstance(pattern, a.Project | a.Union):  # its rows do not all come from one leaf
            attached = [(part, g, parent if own is None else own) for part, g, own in attached]
            parent = -1 if isinstance(pattern, a.Project) else parent
        elif isinstance(pattern, a.Graph):
            graph = pattern.name
        elif isinstance(pattern, a.Join):
            inner.sort(key=lambda part: isinstance(part, a.Values | a.Union | a.Project))
        operands = [part for whole in expressions(pattern) for part in subexpressions(whole)]
        others = [*inner[1:], *(each.pattern for each in operands if isinstance(each, a.Exists))]
        own = parent if isinstance(pattern, a.Union) else None
        attached += [(part, graph, own) for part in reversed(others)]
        pattern = inner[0]
    return pattern, graph, parent, attached


def _path_predicates(path: a.Path) -> list[str]:
    match path:
        case str():
            return [path]
        case a.Inverse(inner) | a.Repeat(inner) | a.Counted(inner):
            return _path_predicates(inner)
        case a.Sequence(parts) | a.Alternative(parts):
            return [predicate for part in parts for predicate in _path_predicates(part)]
    return [ANY_PREDICATE]
