"""Finds Jena's property functions among the triple patterns of a block.

    ?s :tags ?all . ?tag apf:strSplit (?all ",") . ?tag :label ?l

is a Bgp, a PropertyFunction over it, and another Bgp: a function sees what is written before it.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from federator.errors import Unsupported
from federator.sparql import algebra as a
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.scope import map_steps
from federator.terms import RDF_FIRST, RDF_NIL, RDF_REST, RDFS_MEMBER

_IS_FUNCTION = re.compile(
    rf"{re.escape(RDFS_MEMBER)}|<java:|<http://jena\.(apache\.org|hpl\.hp\.com)/"
    r"(ARQ/(list|property)#|text#query>|spatial#|function/spatial#)"
).match
_NAMESPACES = {
    f"<{namespace}": prefix
    for host in ("jena.apache.org", "jena.hpl.hp.com")
    for namespace, prefix in (
        (f"http://{host}/ARQ/list#", "list:"),
        (f"http://{host}/ARQ/property#", "apf:"),
        (f"http://{host}/text#", "text:"),
        (f"http://{host}/spatial#", "spatial:"),
    )
}
_SYNONYMS = {
    RDFS_MEMBER: "rdfs:member",
    "apf:container": "rdfs:member",
    "apf:splitURI": "apf:splitIRI",
    "apf:listMember": "list:member",
    "apf:listIndex": "list:index",
    "apf:listLength": "list:length",
}
# The length of the list that is each function's object: 0 for a single term, None for any length.
_OBJECT_LISTS = {
    **dict.fromkeys(("list:member", "list:length", "rdfs:member"), 0),
    **dict.fromkeys(("apf:bag", "apf:seq", "apf:alt", "apf:assign", "apf:str"), 0),
    **dict.fromkeys(("list:index", "apf:strSplit", "apf:splitIRI"), 2),
    "apf:concat": None,
}
_LIST_MEMBER_PATH = a.Sequence((a.Repeat(RDF_REST, "*"), RDF_FIRST))


class FunctionCall(NamedTuple):
    """A property function as written, before it has its input."""

    name: str
    subject: str
    objects: tuple[str, ...]


def is_property_function(predicate: str) -> bool:
    """Whether Jena computes this predicate, be it one of ours or not."""
    return _IS_FUNCTION(predicate) is not None


def calls_a_function(block: TripleBlock) -> bool:
    """Whether any predicate in the block is a property function."""
    return any(_IS_FUNCTION(predicate) for _, predicate, _ in block.triples) or any(
        _mentions_a_function(each.path) for each in block.paths
    )


def in_written_order(
    block: TripleBlock, hidden: Callable[[], str]
) -> Iterator[a.Pattern | FunctionCall]:
    """The block's patterns and calls. Raises Unsupported for a function that we do not have."""
    steps = [step for each in block.in_order() for step in _flattened(*each, hidden)]
    firsts = {s: o for s, p, o in steps if p == RDF_FIRST}
    rests = {s: o for s, p, o in steps if p == RDF_REST}
    argument_cells: set[str] = set()

    @cache
    def members(cell: str) -> tuple[str, ...] | None:
        """The items, if the term is a whole list that is written out in this block."""
        cells: dict[str, str] = {}
        while cell in firsts and cell in rests and cell not in cells:
            cells[cell], cell = firsts[cell], rests[cell]
        if cell != RDF_NIL or not cells:
            return None
        argument_cells.update(cells)
        return tuple(cells.values())

    calls = {
        index: _call(_name(p), s, members(s), o, members(o))
        for index, (s, p, o) in enumerate(steps)
        if isinstance(p, str) and _IS_FUNCTION(p)
    }
    triples: list[a.Triple] = []
    for index, (s, p, o) in enumerate(steps):
        if index in calls:
            yield a.Bgp(tuple(triples))
            yield calls[index]
            triples = []
        elif not isinstance(p, str):
            yield a.PathPattern(s, map_steps(p, _as_step), o)
        elif s not in argument_cells or p not in (RDF_FIRST, RDF_REST):
            triples.append((s, p, o))
    yield a.Bgp(tuple(triples))


def _name(iri: str) -> str:
    """Raises Unsupported unless it is one of ours."""
    namespace, _, local = iri[:-1].partition("#")
    prefix = _NAMESPACES.get(namespace + "#")
    name = prefix + local if prefix else iri
    if (name := _SYNONYMS.get(name, name)) not in _OBJECT_LISTS:
        raise Unsupported(f"the property function {name}{f' ({iri})' if prefix else ''}")
    return name


def _call(
    name: str,
    subject: str,
    subjects: tuple[str, ...] | None,
    object_: str,
    objects: tuple[str, ...] | None,
) -> FunctionCall:
    wanted = _OBJECT_LISTS[name]
    if subjects:
        raise Unsupported(f"{name} with a list as its subject")
    if wanted == 0:
        if objects:
            raise Unsupported(f"{name} with a list as its object")
        return FunctionCall(name, subject, (object_,))
    if not objects or wanted not in (None, len(objects)):
        raise Unsupported(f"{name} with an object other than a list of {wanted or 'some'} terms")
    return FunctionCall(name, subject, objects)


def _flattened(
    subject: str, path: a.Path, object_: str, hidden: Callable[[], str]
) -> Iterator[tuple[str, a.Path, str]]:
    """A sequence that has a function in it, as single steps that start from a known end."""
    match path:
        case a.Inverse(inner) if _mentions_a_function(inner):
            yield from _flattened(object_, inner, subject, hidden)
        case a.Sequence(parts) if _mentions_a_function(path):
            stops = [subject, *[hidden() for _ in parts[1:]], object_]
            order = range(len(parts))
            for i in reversed(order) if subject[0] == "?" != object_[0] else order:
                yield from _flattened(stops[i], parts[i], stops[i + 1], hidden)
        case _:
            yield subject, path, object_


def _mentions_a_function(path: a.Path) -> bool:
    match path:
        case a.Inverse(inner) | a.Repeat(inner) | a.Counted(inner):
            return _mentions_a_function(inner)
        case a.Sequence(parts) | a.Alternative(parts):
            return any(map(_mentions_a_function, parts))
    return isinstance(path, str) and bool(_IS_FUNCTION(path))


def _as_step(predicate: str) -> a.Path:
    """Under `|`, `*` and the like, list:member is a path too. The planner sees to rdfs:member."""
    if predicate == RDFS_MEMBER or not _IS_FUNCTION(predicate):
        return predicate
    if (name := _name(predicate)) != "list:member":
        raise Unsupported(f"{name} in an alternative or a repetition of a path")
    return _LIST_MEMBER_PATH
