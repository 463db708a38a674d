"""A caller's query or update and its arguments, checked and put in the engine's terms."""

from collections.abc import Mapping
from typing import NamedTuple

from rdflib.term import Node

from federator.api.bindings import bind
from federator.api.nodes import checked_iri, to_term
from federator.api.writes import with_values
from federator.errors import InputError
from federator.sparql.algebra import Query
from federator.sparql.deadline import Deadline
from federator.sparql.parser import parse_query
from federator.sparql.update_algebra import Operation
from federator.sparql.update_parser import parse_update


class PreparedQuery(NamedTuple):
    """A query with its arguments applied, ready for the engine."""

    query: str | Query
    timeout: float | None
    given: Mapping[str, str]  # the values of bound variables
    columns: tuple[str, ...] | None = None  # of a parsed SELECT, the bound ones included


def prepare(
    text: str,
    bindings: Mapping[str, Node] | None = None,
    prefixes: Mapping[str, object] | None = None,
    base: str | None = None,
    timeout: float | None = None,
) -> PreparedQuery:
    """Check the arguments of a `query` call, and parse the text if any of them changes it."""
    if not isinstance(text, str):
        raise InputError(f"a query must be a string, not {type(text).__name__}")
    if timeout is not None and not timeout > 0:
        raise InputError(f"a timeout must be a positive number of seconds, not {timeout!r}")
    if not bindings and prefixes is None and not base:
        return PreparedQuery(text, timeout, {})
    query = parse_query(
        text,
        base=checked_iri(base) if base else None,
        prefixes=_namespaces(prefixes),
        deadline=Deadline.after(timeout),
    )
    given = _given(bindings)
    return PreparedQuery(bind(query, given) if given else query, timeout, given, query.columns)


def prepare_update(
    text: str,
    bindings: Mapping[str, Node] | None,
    prefixes: Mapping[str, object] | None,
    base: str | None,
) -> list[Operation]:
    """Parse an update, and give its variables the values in `bindings`."""
    if not isinstance(text, str):
        raise InputError(f"an update must be a string, not {type(text).__name__}")
    base, given = checked_iri(base) if base else None, _given(bindings)
    operations = parse_update(text, base=base, prefixes=_namespaces(prefixes))
    return [with_values(operation, given) for operation in operations]


def _namespaces(prefixes: Mapping[str, object] | None) -> dict[str, str]:
    return {name: str(iri) for name, iri in (prefixes or {}).items()}


def _given(bindings: Mapping[str, Node] | None) -> dict[str, str]:
    return {"?" + name.lstrip("?$"): to_term(node) for name, node in (bindings or {}).items()}
