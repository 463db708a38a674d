"""Which data a query's answer depends on. What is not known to be harmless counts against it."""

import re
from collections.abc import Iterator

from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable
from federator.updates.log.state import ANY_DATA, GRAPH_NAMES

_READ_NOTHING_THEMSELVES = frozenset(
    {a.Values, a.Join, a.Union, a.LeftJoin, a.Minus, a.Filter, a.Extend}
    | {a.Lateral, a.Group, a.OrderBy, a.Project, a.Distinct, a.Slice}
)
# In Jena's dialect these are property functions, which read other predicates.
_COMPUTED_PREDICATES = (
    "<http://jena.apache.org/",
    "<http://jena.hpl.hp.com/",
    "<http://www.w3.org/2000/01/rdf-schema#member>",
)
_VOLATILE = re.compile(
    r"NOW|RAND|UUID|STRUUID|BNODE|<.*[#/][^#/]*(?i:now|rand|uuid|current|zone|apply|eval)[^#/]*>"
)


def dependencies(query: a.Query) -> tuple[str, ...] | None:
    """The names that `data_read` gives, if they alone decide the answer.

    None if the answer can change with no write: the query has SERVICE, or a function like NOW.
    """
    for part in scope.walk(query.pattern):
        if isinstance(part, a.Service):
            return None
        for expression in scope.expressions(part):
            for call in scope.subexpressions(expression):
                if isinstance(call, a.Call) and _VOLATILE.fullmatch(call.name):
                    return None
    return data_read(query)


def data_read(query: a.Query) -> tuple[str, ...]:
    """The predicates whose triples the query may read, with ANY_DATA and GRAPH_NAMES as needed."""
    found = {ANY_DATA} if query.form == "DESCRIBE" else set()
    for part in scope.walk(query.pattern):
        if isinstance(part, a.Bgp):
            found.update([_of_predicate(predicate) for _, predicate, _ in part.triples])
        elif isinstance(part, a.PathPattern):
            found.update(_of_path(part.path))
        elif isinstance(part, a.Graph):
            found.add(GRAPH_NAMES)
        elif type(part) not in _READ_NOTHING_THEMSELVES:
            found.add(ANY_DATA)
    return (ANY_DATA,) if ANY_DATA in found else tuple(sorted(found))


def _of_predicate(predicate: str) -> str:
    is_open = is_variable(predicate) or predicate.startswith(_COMPUTED_PREDICATES)
    return ANY_DATA if is_open else predicate


def _of_path(path: a.Path) -> Iterator[str]:
    match path:
        case str():
            yield _of_predicate(path)
        case a.Inverse(inner) | a.Repeat(inner, "+"):
            yield from _of_path(inner)
        case a.Sequence(parts) | a.Alternative(parts):
            for part in parts:
                yield from _of_path(part)
        case _:  # a negated set, or a path of length zero, which matches every node
            yield ANY_DATA
