"""Blazegraph 2.1.

It moves times to UTC and cuts them to milliseconds. It also finds terms by their collation key, so
that strings or IRIs which differ in an invisible character, or in how an accent is written, become
one. So in what we load, datatypes are shielded and all but plain ASCII becomes a code: `~E9~`.
"""

import re

from federator.sites.dialects.base import Dialect, Identity
from federator.sites.dialects.shielding import shield, unshield
from federator.sites.dialects.text import STRING_OR_IRI
from federator.sites.results.rows import Row
from federator.terms import escape, unescape

_NOT_PLAIN = re.compile(r"[^\t\n\r -}]")
_MAYBE_NOT_PLAIN = re.compile(r"[^\t\n\r -}]|\\[uUbf]")
_CODE = re.compile(r"~([0-9A-F]{1,6})~")


class Blazegraph(Dialect):
    """`url` is a namespace's SPARQL endpoint. It can give wrong answers to OPTIONAL."""

    title = "Blazegraph"
    # A query hint is taken out of the pattern, which leaves one that always matches.
    identifying_query = (
        'PREFIX hint: <http://www.bigdata.com/queryHints#> ASK { hint:Query hint:analytic "false" }'
    )
    needs_own_dialect = True

    posts_forms = False  # its Jetty may refuse a form of over 200 kB
    content_charset = "; charset=utf-8"
    query_parameters = {"includeInferred": "false"}
    timeout_parameter = "timeout"
    stable_blank_nodes = True

    # A DELETE with a parameter that it does not know removes every statement.
    has_graph_store = False
    graph_parameter = "context-uri"
    upload_type = "text/turtle"
    downloads_graphs = False

    magic_predicates = ("http://www.bigdata.com/",)

    identity = Identity.TYPED_VALUE

    union_default_graph = True
    union_repeats = False
    unnamed_graph = "http://www.bigdata.com/rdf#nullGraph"

    def configure(self) -> None:
        self.splits_strings = self.is_adopted

    def encode_data(self, text: str) -> str:
        if self.is_adopted:
            return text
        text = shield(text)
        return STRING_OR_IRI.sub(_encoded, text) if _MAYBE_NOT_PLAIN.search(text) else text

    def decode_rows(self, rows: list[Row]) -> list[Row]:
        if self.is_adopted:
            return rows
        return [tuple([unshield(_decoded(term)) for term in row]) for row in rows]


def _encoded(term: re.Match[str]) -> str:
    opening, inside, closing = term[0][0], unescape(term[0][1:-1]), term[0][-1]
    return opening + escape(_NOT_PLAIN.sub(lambda m: f"~{ord(m[0]):X}~", inside)) + closing


def _decoded(term: str) -> str:
    return _CODE.sub(lambda m: escape(chr(int(m[1], 16))), term) if "~" in term else term
