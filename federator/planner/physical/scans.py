"""Triple patterns as reads of the graphs on the sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat

from federator.catalog.dictionary import GRAPH_NAME_ESCAPES
from federator.planner.context import GraphScope, PlanningContext
from federator.planner.cost.decomposition import Subquery, decompose
from federator.planner.cost.estimates import Estimate
from federator.planner.cost.fragment_choice import without_empty_minterms
from federator.planner.cost.locality import BASE, Home, Locality
from federator.planner.physical.distinct import Distinct
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.values import Values
from federator.sparql import algebra as a
from federator.sparql.scope import filtered, variables_in
from federator.terms import is_literal, is_variable, literal

_MOST_LISTED_GRAPHS = 8


@dataclass(frozen=True)
class PinnedScope(GraphScope):
    """A graph scope in which one site stands for a home, and each triple has its graph there."""

    site: str = ""
    graphs: Mapping[a.Triple, str] = field(default_factory=dict)


def scans(
    triples: Sequence[a.Triple], graphs: GraphScope, context: PlanningContext, outer: Estimate
) -> list[Node]:
    """The nodes whose join is the basic graph pattern, for joining with the `outer` rows."""
    triples, statistics = list(dict.fromkeys(triples)), context.statistics
    if not all(may_match(triple, graphs, context) for triple in triples):
        return [_no_match(triples)]
    if isinstance(graphs, PinnedScope) and triples:
        read = _read_each({triple: graphs.graphs[triple] for triple in triples}, graphs, context)
        return [_plain(RemoteScan({graphs.site: read}, statistics.bgp(triples)), triples)]
    if graphs.variable or not context.optimise:  # a fragment does not know its triples' graphs
        return [_on_base(triple, graphs, context) for triple in triples]
    apart = [triple for triple in triples if not may_join_on_site(triple, context)]
    nodes = [_on_base(triple, graphs, context) for triple in apart]
    locality = statistics.locality(graphs.default, graphs.named)
    together = [triple for triple in triples if triple not in apart]
    for subquery in decompose(together, locality, statistics, outer.distinct):
        if subquery.reads:
            if not (reads := without_empty_minterms(subquery.reads, context.dictionary)):
                return [_no_match(triples)]
            nodes.append(_on_fragments(subquery._replace(reads=reads), locality))
        elif (home := subquery.home) and any(subquery.graphs.values()):
            read = _read_each(subquery.graphs, graphs, context)
            sites = locality.sites_for(home, subquery.graphs.values())
            nodes.append(scan_at(home, sites, read, subquery.estimate))
        else:
            nodes += [_on_base(triple, graphs, context) for triple in subquery.triples]
    return nodes


def scan_at(home: Home, sites: Sequence[str], part: a.Pattern, estimate: Estimate) -> RemoteScan:
    """A scan of the same pattern on a home's sites: each for its share, or any one for all."""
    parts = dict.fromkeys(sites, part)
    return RemoteScan(parts, estimate, home.key or None, replicated=not home.key)


def may_match(triple: a.Triple, graphs: GraphScope, context: PlanningContext) -> bool:
    """False if the dictionary shows that no triple in the graphs matches."""
    return (
        (graphs.default or bool(graphs.named))
        and bool(context.dictionary.predicates)
        and context.statistics.entry(triple[1]) is not None
        and not is_literal(triple[0])
    )


def may_join_on_site(triple: a.Triple, context: PlanningContext) -> bool:
    """False for a triple like `?x :p ?x`, if the stores get its joins wrong."""
    return context.statistics.dialects.joins_loops or len(set(triple)) == len(triple)


def user_graph_name(variable: str, context: PlanningContext) -> a.Expression:
    """`Dictionary.user_graph` as an expression."""
    if context.dictionary.adopted:
        return variable
    prefix = literal(context.dictionary.named_prefix)
    name = a.Call("STRAFTER", (a.Call("STR", (variable,)), prefix))
    for character, escaped in GRAPH_NAME_ESCAPES.items():
        if any(character in graph for graph in context.named_graphs):
            name = a.Call("REPLACE", (name, literal(escaped), literal(character)))
    return a.Call("IRI", (name,))


def _no_match(triples: Sequence[a.Triple]) -> Values:
    return Values(variables_in(term for triple in triples for term in triple))


def _plain(scan: RemoteScan, triples: Sequence[a.Triple]) -> RemoteScan:
    scan.triples = tuple(triples)
    return scan


def _on_fragments(subquery: Subquery, locality: Locality) -> RemoteScan:
    by_site: dict[str, list[a.Pattern]] = {}
    for fragment, conditions in subquery.reads:
        read = a.Graph(a.Bgp(subquery.triples), f"<{fragment.graph}>")
        by_site.setdefault(fragment.site, []).append(filtered(read, conditions))
    parts = {site: _union(reads) for site, reads in by_site.items()}
    if len(parts) > 1:
        return RemoteScan(parts, subquery.estimate)
    home = Home(*parts)
    sites = locality.sites_for(home, [fragment.graph for fragment, _ in subquery.reads])
    return scan_at(home, sites, parts[home.site], subquery.estimate)


def _read_each(
    stored_in: Mapping[a.Triple, str], graphs: GraphScope, context: PlanningContext
) -> a.Pattern:
    parts = [_read(triple, graphs, context) for triple, name in stored_in.items() if name == BASE]
    for name in dict.fromkeys(filter(None, stored_in.values())):
        triples = tuple(triple for triple, other in stored_in.items() if other == name)
        parts.append(a.Graph(a.Bgp(triples), f"<{name}>"))
    return parts[0] if len(parts) == 1 else a.Join(tuple(parts))


def _on_base(triple: a.Triple, graphs: GraphScope, context: PlanningContext) -> Node:
    sites, partition_key = _sites(triple, context)
    if context.dictionary.adopted:
        return _on_adopted(triple, sites, graphs, context)
    read = dict.fromkeys(sites, _read(triple, graphs, context))
    remote = RemoteScan(read, context.statistics.triple(triple), partition_key)
    remote.triples = () if graphs.variable else (triple,)
    return remote


def _on_adopted(
    triple: a.Triple, sites: Sequence[str], graphs: GraphScope, context: PlanningContext
) -> Node:
    """Stores may overlap, and each has its own ways with the default graph and with strings."""
    reads, may_repeat = {}, False
    for site in sites:
        dialect = context.dialect(site)
        if not (dialect.has_named_graphs or graphs.default):
            continue
        own = graphs if dialect.has_named_graphs else GraphScope()
        spelled = [(triple[0], triple[1], term) for term in dialect.spellings(triple[2])]
        default = [dialect.default_graph(each, context.names.fresh) for each in spelled]
        reads[site] = _union(list(map(_read, spelled, repeat(own), repeat(context), default)))
        may_repeat |= len(spelled) > 1 or (dialect.repeats_triples and graphs.default)
    if not reads:
        return Values(variables_in((*triple, graphs.variable or "")))
    remote = RemoteScan(reads, context.statistics.triple(triple))
    remote.triples = () if graphs.variable else (triple,)
    return Distinct(remote) if may_repeat or len(reads) > 1 else remote


def _sites(triple: a.Triple, context: PlanningContext) -> tuple[tuple[str, ...], str | None]:
    """The sites that may hold a match, and the variable whose hash tells which one does."""
    subject, predicate, _ = triple
    dictionary, statistics = context.dictionary, context.statistics
    if is_variable(predicate):
        whole = statistics.whole_sites
    elif whole := dictionary.predicates[predicate].sites:
        return whole, None
    if dictionary.adopted:
        return whole, None
    if not is_variable(subject):
        return tuple(dict.fromkeys((dictionary.subject_site(subject), *whole))), None
    return tuple(dict.fromkeys(statistics.spread_sites + whole)), None if whole else subject


def _read(
    triple: a.Triple, graphs: GraphScope, context: PlanningContext, default: a.Pattern | None = None
) -> a.Pattern:
    bgp = a.Bgp((triple,))
    if graphs.variable:
        return _in_any_graph(bgp, graphs.variable, graphs.named, context)
    reads: list[a.Pattern] = []
    if graphs.default:
        base = context.dictionary.base_graph
        reads.append(a.Graph(bgp, f"<{base}>") if base else default or bgp)
    if len(graphs.named) > _MOST_LISTED_GRAPHS:
        reads.append(_in_any_graph(bgp, context.names.fresh(), graphs.named, context))
    else:
        reads += [a.Graph(bgp, f"<{context.dictionary.site_graph(g)}>") for g in graphs.named]
    if graphs.default + len(graphs.named) == 1:
        return reads[0]
    # A triple has the same home in every graph, so each site can merge its own copies.
    return a.Distinct(a.Project(_union(reads), variables_in(triple)))


def _in_any_graph(
    bgp: a.Bgp, variable: str, named: tuple[str, ...], context: PlanningContext
) -> a.Pattern:
    dictionary, read = context.dictionary, a.Graph(bgp, variable)
    if len(named) <= _MOST_LISTED_GRAPHS:
        names = tuple((f"<{dictionary.site_graph(graph)}>",) for graph in named)
        return a.Join((a.Values((variable,), names), read))
    if dictionary.adopted or len(named) < len(dictionary.named_graphs):
        listed = (f"<{dictionary.site_graph(graph)}>" for graph in named)
        return a.Filter(read, a.Call("IN", (variable, *listed)))
    prefix = literal(dictionary.named_prefix)
    return a.Filter(read, a.Call("STRSTARTS", (a.Call("STR", (variable,)), prefix)))


def _union(parts: list[a.Pattern]) -> a.Pattern:
    return parts[0] if len(parts) == 1 else a.Union(tuple(parts))
