"""Which of the stored graphs a query sees, as its default graph and as its named graphs."""

from collections.abc import Collection, Mapping

from federator.planner.context import GraphScope, QueryDataset
from federator.sparql import algebra as a
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES, UNION_GRAPH


def dataset_of(query: a.Query, sizes: Mapping[str, int], union_default_graph: bool) -> QueryDataset:
    """FROM only ever names graphs that were loaded: any other is empty, and is not fetched."""
    # TDB2 has no empty graphs.
    stored: Collection[str] = {g: n for g, n in sizes.items() if n} if query.jena else sizes
    if query.dataset is None:
        named = tuple(stored)
        return QueryDataset(GraphScope(True, named if union_default_graph else ()), named)
    merged, listed = dict.fromkeys(query.dataset.default), dict.fromkeys(query.dataset.named)
    default, named = (tuple(name for name in names if name in stored) for names in (merged, listed))
    if not query.jena:
        return QueryDataset(GraphScope(False, default), named, is_whole=False)
    has_default = not DEFAULT_GRAPH_NAMES.isdisjoint(merged)
    if UNION_GRAPH in merged or (has_default and union_default_graph):
        default = tuple(stored)
    special = {UNION_GRAPH, *DEFAULT_GRAPH_NAMES}
    empty = tuple(name for name in listed if name not in stored and name not in special)
    return QueryDataset(GraphScope(has_default, default), named, empty, is_whole=False)


def jena_scope(graph: a.Graph, dataset: QueryDataset) -> GraphScope | None:
    """Where Jena matches the pattern of a GRAPH whose IRI is not one of `dataset.named`."""
    if graph.name in DEFAULT_GRAPH_NAMES:
        return dataset.default
    if graph.name == UNION_GRAPH:
        return GraphScope(False, dataset.named)
    # On its own dataset, TDB2 checks that a graph exists only for `GRAPH <name> {}`.
    is_empty = graph.name in dataset.empty or (dataset.is_whole and graph.pattern != a.Bgp())
    return GraphScope(False) if is_empty else None
