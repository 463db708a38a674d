"""Which of a store's graphs are its user's, and how to read its default graph without ours."""

import re
from itertools import count
from typing import NamedTuple

from federator.catalog.site_config import DefaultView, SiteConfig
from federator.errors import SiteError
from federator.sites.dialects import union_graph
from federator.sites.probes.traits import with_traits
from federator.sites.replica import ReplicaClient
from federator.sparql.writer import write_expression, write_pattern
from federator.terms import RESERVED_PREFIX, literal_parts

_UNWRITABLE = re.compile(r'[\x00-\x20<>"{}|^`\\]')
_TRIPLE = "?s ?p ?o"
_IN_A_GRAPH = f"GRAPH ?g {{ {_TRIPLE} }}"
_IN_NO_GRAPH = f"{_TRIPLE} FILTER NOT EXISTS {{ {_IN_A_GRAPH} }}"


class Indistinct(SiteError):
    """The store's default graph cannot be read without the graphs of a loaded federation."""


class UserGraphs(NamedTuple):
    """The graphs of one store, less those of loaded federations and the store's own."""

    site: SiteConfig  # with the traits of its default graph
    named: dict[str, int]  # the sizes, by bare IRI
    default_pattern: str  # matches ?s ?p ?o in the default graph, perhaps more than once
    named_pattern: str  # matches ?s ?p ?o in each named graph ?g; "" if the store has no graphs


def number(term: str) -> int:
    """The value of an integer literal."""
    return int(literal_parts(term).lexical)


async def read_graphs(client: ReplicaClient, site: SiteConfig) -> UserGraphs:
    """Look at the store as it is now. `Indistinct` if our graphs cannot be told from the user's."""
    dialect = client.dialect
    if not dialect.has_named_graphs:
        return UserGraphs(site, {}, _TRIPLE, "")
    query = f"SELECT ?g (COUNT(*) AS ?n) WHERE {{ {_IN_A_GRAPH} }} GROUP BY ?g"
    # Some stores make one group of no rows.
    sizes = {r["g"]: number(r["n"]) for r in await client.table(query, "g", "n") if "g" in r}
    pattern = f"{_IN_A_GRAPH} FILTER(!{write_expression(union_graph.is_ours('?g'))})"
    named, has_ours = {}, False
    for term, size in sizes.items():
        name = term[1:-1]
        if name.startswith(f"{RESERVED_PREFIX}graph:"):
            has_ours = True
        elif dialect.is_system_graph(name):
            pattern += f" FILTER(?g != {term})"
        else:
            named[name] = size
    if dialect.limits_dataset:  # it has no default graph but the union of the others
        union = f"{{ SELECT {_TRIPLE} WHERE {{ {pattern} }} }}"
        return UserGraphs(with_traits(site, union_default_graph=True), named, union, pattern)
    is_union = bool(sizes) and await _is_union(client, has_ours, bool(named))
    view: DefaultView = "plain"
    if is_union and has_ours:
        view = await _view_without_ours(client, sum(sizes.values()))
    elif is_union and dialect.union_repeats:
        if len(sizes) > 1 or await client.count(_TRIPLE) != sum(sizes.values()):
            view = "distinct"
    fresh = map("?_{}".format, count()).__next__
    default = union_graph.view(view, ("?s", "?p", "?o"), dialect.unnamed_graph, fresh)
    is_union = is_union or (not sizes and bool(dialect.union_default_graph))
    site = with_traits(site, union_default_graph=is_union, default_view=view)
    return UserGraphs(site, named, write_pattern(default), pattern)


def check_names(client: ReplicaClient, graphs: UserGraphs) -> None:
    """Refuse a store with a graph that the planner could not ask for."""
    for name in graphs.named:
        if name.startswith(RESERVED_PREFIX) or _UNWRITABLE.search(name):
            raise client.error(f"has a graph that no query can name: <{name}>")


async def _is_union(client: ReplicaClient, has_ours: bool, has_named: bool) -> bool:
    dialect = client.dialect
    if dialect.union_default_graph is False:
        return False
    if dialect.union_default_graph and dialect.is_tested:
        return True
    if not (has_ours or dialect.union_repeats):
        return False  # it makes no difference
    if await client.ask(f"ASK {{ {_IN_A_GRAPH} FILTER NOT EXISTS {{ {_TRIPLE} }} }}"):
        return False
    # All named triples are in the default graph, which may still be a graph with copies of them.
    if dialect.union_query:
        return await client.ask(dialect.union_query)
    if dialect.union_default_graph or has_named or not has_ours:
        return True
    distinct = f"SELECT DISTINCT * WHERE {{ {_TRIPLE} }}"
    if await client.ask(union_graph.IGNORES_FROM):
        return True
    if await client.count(_TRIPLE) > await client.count(distinct):
        return True
    raise Indistinct(
        client.site,
        "its default graph has every triple of a federation that was loaded there, and no query "
        "tells whether those are copies: set union_default_graph to true or false in sites.toml",
    )


async def _view_without_ours(client: ReplicaClient, in_graphs: int) -> DefaultView:
    dialect = client.dialect
    if dialect.unnamed_graph:
        unseen = f"FILTER NOT EXISTS {{ GRAPH <{dialect.unnamed_graph}> {{ {_TRIPLE} }} }}"
        if dialect.is_tested or not await client.ask(f"ASK {{ {_IN_NO_GRAPH} {unseen} }}"):
            return "graphs"
    in_no_graph = await client.count(_IN_NO_GRAPH)
    unnamed = await client.count(_TRIPLE) - in_graphs  # if the union repeats
    if unnamed > 0 and unnamed >= in_no_graph:
        return "counts"
    if not in_no_graph:
        return "graphs"
    raise Indistinct(
        client.site,
        "its default graph mixes its own triples with those of a federation that was loaded "
        "there, and no query tells them apart: move that federation to another store",
    )
