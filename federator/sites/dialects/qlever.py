"""QLever, from its documentation. Tested on a stand-in only."""

from federator.sites.dialects.base import Dialect, Identity


class QLever(Dialect):
    """`url` is the endpoint. It is only adopted: by default its writes are lost at a restart."""

    title = "QLever"
    is_loadable = False
    is_tested = False

    magic_predicates = (
        "http://qlever.cs.uni-freiburg.de/builtin-functions/",
        "https://qlever.cs.uni-freiburg.de/",
    )

    identity = Identity.VALUE

    union_default_graph = True
    unnamed_graph = "http://qlever.cs.uni-freiburg.de/builtin-functions/default-graph"
