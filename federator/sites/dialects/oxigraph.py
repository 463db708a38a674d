"""The Oxigraph server."""

from federator.expressions.pushdown.oxigraph import OxigraphEvaluator
from federator.sites.dialects.base import MEGABYTE, Dialect, Identity
from federator.sites.dialects.text import without_graph
from federator.sites.dialects.union_graph import IGNORES_FROM


class Oxigraph(Dialect):
    """`url` is the server's root."""

    title = "Oxigraph"
    header_sign = "server: oxigraph"

    paths = {"query": "/query", "update": "/update", "store": "/store"}

    posts_forms = False
    block_size = 2000
    streams = True
    stable_blank_nodes = True

    upload_bytes = 32 * MEGABYTE
    triples_per_update = 5000

    trusted = None
    joins_loops = True
    counts_rightly = True
    is_told_how_to_join = True
    evaluator = OxigraphEvaluator

    identity = Identity.VALUE

    union_query = IGNORES_FROM  # as it does with --union-default-graph

    def encode_query(self, query: str) -> str:
        return without_graph(self.site.default_graph, query)

    def upload_parameters(self, graph: str, size: int) -> dict[str, str]:
        bulk_loader = {"no_transaction": ""} if size > 4 * MEGABYTE else {}
        return super().upload_parameters(graph, size) | bulk_loader
