"""The IRIs by which Jena names the default graph and the union of the named graphs."""

UNION_GRAPH = "<urn:x-arq:UnionGraph>"
DEFAULT_GRAPH_NAMES = frozenset({"<urn:x-arq:DefaultGraph>", "<urn:x-arq:DefaultGraphNode>"})
