"""Virtuoso 7.

It prints doubles with six digits, turns durations into numbers, and takes 1, 1.0 and true for one
term. So the literals that we load are shielded, and those of an adopted store are repaired.
"""

import re
from collections.abc import Callable

from federator.catalog.literals import value_key
from federator.sites.dialects.base import Dialect, Identity
from federator.sites.dialects.shielding import shield, unshield
from federator.sites.results.rows import Row
from federator.terms import FALSE, TRUE, XSD

_ROUNDED = (f"^^<{XSD}double>", f"^^<{XSD}float>")
# Months come back as an integer, and seconds as a decimal.
_DURATION = re.compile(rf'"(-?)(\d+)(\.\d+)?("\^\^<{XSD}(?:d|dayTimeD|yearMonthD)uration>)')
_BOOLEANS = {f'"0"^^<{XSD}boolean>': FALSE, f'"1"^^<{XSD}boolean>': TRUE}
_SYSTEM_GRAPH = re.compile(
    r"http://www\.openlinksw\.com/schemas/.*|http://www\.w3\.org/(ns/ldp|2002/07/owl)#"
    r"|https?://(localuriqaserver|localhost(:\d+)?)/(sparql|DAV/?)"
    r"|urn:(activitystreams-owl:map|core:services:sparql)"
)


class Virtuoso(Dialect):
    """`url` is the server's root. Its expressions are not SPARQL's: "x" > 0 is true."""

    title = "Virtuoso"
    header_sign = "server: virtuoso"
    identifying_query = 'ASK { FILTER(<bif:length>("ab") = 2) }'
    needs_own_dialect = True

    paths = {"query": "/sparql", "update": "/sparql-auth", "store": "/sparql-graph-crud-auth"}
    password_auth = "digest"

    block_size = 1000
    row_cap_header = "X-SPARQL-MaxRows"
    stable_blank_nodes = True

    upload_type = "text/turtle"
    downloads_graphs = False  # its Graph Store stops at the row cap, with no sign
    triples_per_update = 250
    operations_per_update = 1
    mixes_templates = False  # it then deletes no triple with a typed literal

    counts_rightly = True
    magic_predicates = (
        "bif:",
        "sql:",
        "http://www.openlinksw.com/schemas/bif#",
        "http://www.openlinksw.com/schemas/sql#",
    )

    identity = Identity.TYPED_VALUE

    union_default_graph = True
    limits_dataset = True

    def configure(self) -> None:
        self.splits_strings = self.is_adopted
        # By default a query sees all graphs, the store's own and ours included.
        self._dataset = "".join(
            f"DEFINE input:default-graph-uri <{graph}> DEFINE input:named-graph-uri <{graph}> "
            for graph in self.adopted_graphs or ()
            if graph
        )

    def finds(self, literal: str, columns: int, one_kind: bool) -> bool:
        if columns > 1 or (self.is_adopted and literal[-1] in '">'):
            return False  # it can miss a literal in a wide block, and matches in ways of its own
        return super().finds(literal, columns, one_kind)

    @property
    def repeats_triples(self) -> bool:
        return len(set(self.adopted_graphs or ()) - {""}) > 1

    def is_system_graph(self, name: str) -> bool:
        return _SYSTEM_GRAPH.fullmatch(name) is not None

    def encode_data(self, text: str) -> str:
        return text if self.is_adopted else shield(text)

    def encode_query(self, query: str) -> str:
        return self._dataset + self.encode_data(query)

    def decode_rows(self, rows: list[Row]) -> list[Row]:
        decode = _repaired if self.is_adopted else unshield
        return [tuple(map(decode, row)) for row in rows]

    def rounded_columns(self, rows: list[Row]) -> list[int]:
        columns = enumerate(zip(*rows, strict=True)) if self.is_adopted else ()
        return [at for at, terms in columns if any(term.endswith(_ROUNDED) for term in terms)]

    def partial_answer(self, status: int, header: Callable[[str], str | None]) -> str | None:
        if status == 206 or header("X-SQL-State") == "S1TAT" or header("X-SPARQL-Anytime"):
            return "it ran out of time and gave a partial (anytime) answer"
        return None


def _repaired(term: str) -> str:
    """A boolean or a duration in a form that others understand."""
    if not (match := _DURATION.fullmatch(term)):
        return _BOOLEANS.get(term, term)
    sign, whole, fraction, suffix = match.groups()
    in_seconds = fraction or "dayTime" in suffix
    amount = f"T{whole}{fraction or ''}S" if in_seconds else f"{whole}M"
    return value_key(f'"{sign}P{amount}{suffix}')
