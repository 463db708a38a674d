"""Any other SPARQL 1.1 store. What matters about it is probed, and little is assumed."""

from federator.sites.dialects.base import Dialect, Identity

_TRUSTED_IF_KNOWN = frozenset({"Join", "LeftJoin", "Minus"})


class Generic(Dialect):
    """`url` serves queries, updates and graphs, unless each has a URL of its own."""

    title = "a SPARQL 1.1 store"
    fits_any_store = True

    identity = Identity.VALUE
    identity_varies = True

    def configure(self) -> None:
        traits, known = self.site.traits, self.recognised
        self.stable_blank_nodes = traits.stable_blank_nodes
        if not known:
            return
        self.unnamed_graph, self.union_repeats = known.unnamed_graph, known.union_repeats
        self.union_query = known.union_query
        if self.union_default_graph is None:
            self.union_default_graph = known.union_default_graph
        extra = _TRUSTED_IF_KNOWN if known.trusted is None else _TRUSTED_IF_KNOWN & known.trusted
        self.trusted = extra.union(self.trusted or ())

    def finds(self, literal: str, columns: int, one_kind: bool) -> bool:
        # Of a store that keeps values, we do not know which types it keeps so.
        return super().finds(literal, columns, one_kind and self.identity is Identity.SPELLING)
