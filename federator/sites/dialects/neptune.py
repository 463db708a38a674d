"""Amazon Neptune, from its documentation. Tested on a stand-in only."""

from federator.sites.dialects.base import Dialect, Identity
from federator.sites.dialects.shielding import shield, unshield
from federator.sites.results.rows import Row


class Neptune(Dialect):
    """`url` is the cluster's root. It keeps numbers and times by value, so ours are shielded."""

    title = "Neptune"
    is_tested = False

    paths = {"query": "/sparql", "update": "/sparql", "store": "/sparql/gsp/"}
    url_endings = ("/sparql/gsp", "/sparql")
    default_auth = "sigv4"

    downloads_graphs = False

    magic_predicates = ("http://aws.amazon.com/neptune/",)

    identity = Identity.TYPED_VALUE

    union_default_graph = True
    union_repeats = False
    unnamed_graph = "http://aws.amazon.com/neptune/vocab/v01/DefaultNamedGraph"

    def encode_data(self, text: str) -> str:
        return text if self.is_adopted else shield(text)

    def decode_rows(self, rows: list[Row]) -> list[Row]:
        return rows if self.is_adopted else [tuple(map(unshield, row)) for row in rows]
