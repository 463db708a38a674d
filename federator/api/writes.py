"""rdflib's ways to change a graph, as update operations."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace
from rdflib.term import BNode, Node, URIRef

from federator.api.bindings import bind
from federator.api.nodes import to_term
from federator.errors import InputError
from federator.sparql import algebra as a
from federator.sparql import update_algebra as u

_VARIABLES = ("?s", "?p", "?o")


def quad_of(triple: tuple[Node, Node, Node], graph: str) -> u.Quad:
    """The triple in our terms. Raises InputError unless it is valid RDF."""
    subject, predicate, object_ = triple
    if not isinstance(subject, URIRef | BNode) or not isinstance(predicate, URIRef):
        raise InputError(f"{triple!r} is not an RDF triple")
    return to_term(subject), to_term(predicate), to_term(object_), graph


def removal(pattern: Iterable[Node | None], graph: str) -> u.Operation:
    """Delete what matches in a graph, which may be a variable. None matches any term."""
    s, p, o = (v if n is None else to_term(n) for v, n in zip(_VARIABLES, pattern, strict=True))
    if not any(term[:1] == "?" for term in (s, p, o, graph)):
        return u.DeleteData(((s, p, o, graph),))
    triples = a.Bgp(((s, p, o),))
    return u.Modify(((s, p, o, graph),), (), a.Graph(triples, graph) if graph else triples)


def with_values(operation: u.Operation, values: Mapping[str, str]) -> u.Operation:
    """The operation with some of its variables given values, as `bind` does for a query."""
    if not values or not isinstance(operation, u.Modify):
        return operation

    def filled(quads: tuple[u.Quad, ...]) -> tuple[u.Quad, ...]:
        get = values.get
        return tuple((get(s, s), get(p, p), get(o, o), get(g, g)) for s, p, o, g in quads)

    template = operation.delete + operation.insert
    pattern = bind(a.Query("CONSTRUCT", operation.pattern, template=template), values).pattern
    delete, insert = filled(operation.delete), filled(operation.insert)
    return replace(operation, delete=delete, insert=insert, pattern=pattern)


def in_graph(operation: u.Operation, graph: str) -> u.Operation:
    """The operation with `graph` in place of the default graph."""

    def moved(quads: tuple[u.Quad, ...]) -> tuple[u.Quad, ...]:
        return tuple((s, p, o, name or graph) for s, p, o, name in quads)

    if not graph:
        return operation
    match operation:
        case u.InsertData(quads) | u.DeleteData(quads):
            return replace(operation, quads=moved(quads))
        case u.Modify(delete, insert, with_graph=None):
            return replace(operation, delete=moved(delete), insert=moved(insert), with_graph=graph)
        case u.Load(graph=""):
            return replace(operation, graph=graph)
        case u.Clear("") | u.Drop(""):
            return u.Clear(graph, silent=True)
        case u.Transfer(_, source, target):
            return replace(operation, source=source or graph, target=target or graph)
    return operation
