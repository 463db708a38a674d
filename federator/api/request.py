"""A caller's query and arguments, checked and put in the engine's terms."""

from collections.abc import Mapping
from typing import NamedTuple

from rdflib.term import Node

from federator.api.bindings import bind
from federator.api.nodes import checked_iri, to_term
from federator.errors import InputError
from federator.sparql.algebra import Query
from federator.sparql.parser import parse_query


class PreparedQuery(NamedTuple):
    """A query with its arguments applied, ready for the engine."""

    query: str | Query  # the plan of a text is cached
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
    namespaces = {name: str(iri) for name, iri in (prefixes or {}).items()}
    query = parse_query(text, base=checked_iri(base) if base else None, prefixes=namespaces)
    given = {"?" + name.lstrip("?$"): to_term(node) for name, node in (bindings or {}).items()}
    return PreparedQuery(bind(query, given) if given else query, timeout, given, query.columns)
