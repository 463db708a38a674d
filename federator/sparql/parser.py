"""Parses SPARQL 1.1 Query into the algebra.

The parser is our own because it is on every query's path, and the libraries fall short there:
rdflib's takes milliseconds a query and overflows the stack on long ones, and pyoxigraph does not
expose its algebra.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from federator.sparql.algebra import Query
from federator.sparql.deadline import NEVER, Deadline
from federator.sparql.grammar.lenient import LenientGrammar
from federator.sparql.grammar.queries import QueryGrammar


def parse_query(
    text: str,
    *,
    base: str | None = None,
    prefixes: Mapping[str, str] | None = None,
    lenient: bool = False,
    jena: bool = False,
    deadline: Deadline = NEVER,
) -> Query:
    """Parse a query into the algebra.

    `prefixes` maps names (with no colon) to namespaces; the query's own declarations win.
    `jena` reads it as Fuseki would, and marks it to be answered so.
    `lenient` is for mining logs: such a query has the right patterns, but may not be fit to run.
    Raises QuerySyntaxError, QueryTimeout, or LimitExceeded past the bounds in grammar/limits.py.
    """
    grammar = (LenientGrammar if lenient else QueryGrammar)(text, base, prefixes, jena, deadline)
    query = grammar.query()
    grammar.expect_end()
    grammar.check_depth_of(query.pattern)
    return replace(query, jena=True) if jena else query
