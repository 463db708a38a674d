"""Chooses an answer's format as Fuseki does, which never answers 406."""

from collections.abc import Mapping
from functools import lru_cache

from federator.errors import InputError
from federator.execution.results import graph_writers, table_writers
from federator.execution.results.formats import (
    GRAPH_FORMATS,
    RESULTS_FORMATS,
    Format,
    GraphFormat,
    ResultsFormat,
)
from federator.server.negotiation import name_of_format, score, weights

_RESULTS = RESULTS_FORMATS | {
    "csv": RESULTS_FORMATS["csv"]._replace(
        booleans=(b"_askResult\r\nfalse\r\n", b"_askResult\r\ntrue\r\n")
    ),
    "tsv": RESULTS_FORMATS["tsv"]._replace(
        booleans=(b"?_askResult\nfalse\n", b"?_askResult\ntrue\n")
    ),
    "text": ResultsFormat("text/plain", table_writers.text, (b"no\n", b"yes\n")),
}
_GRAPHS = GRAPH_FORMATS | {"turtle": GraphFormat("text/turtle", graph_writers.trig)}
# Other media types, under which Fuseki gives the same content.
_OTHER_TYPES = {
    "json": ("application/json",),
    "xml": ("application/xml",),
    "turtle": ("application/x-turtle", "application/turtle"),
    "ntriples": ("text/plain",),
    "trig": ("text/trig",),
    "nquads": ("text/n-quads", "text/nquads"),
}


@lru_cache(maxsize=256)
def negotiate(form: str, parameter: str | None, accept: str) -> Format:
    """The format for an answer, from the `output` parameter or else the Accept header."""
    is_table = form in ("SELECT", "ASK")
    formats: dict[str, Format] = dict(_RESULTS) if is_table else dict(_GRAPHS)
    if form == "ASK":
        del formats["thrift"]
    if not parameter:
        if best := _accepted(formats, accept):
            return formats[best[0]]._replace(media_type=best[1])
        return formats["xml" if is_table else "turtle"]
    if is_table and parameter.lower() in ("text", "text/plain"):
        return formats["text"]
    if not (name := name_of_format(form, parameter)):
        raise InputError(f"a {form} answer cannot be written as {parameter}")
    return formats[name]


def negotiate_graph(accept: str, *, is_dataset: bool) -> GraphFormat:
    """The format for one stored graph, or for all of them."""
    names = ("trig", "nquads") if is_dataset else ("turtle", "ntriples", "rdfxml")
    formats = {name: _GRAPHS[name] for name in (*names, "jsonld", "rdfthrift")}
    best = _accepted(formats, accept)
    return formats[best[0] if best else names[-1]]


def _accepted(formats: Mapping[str, Format], accept: str) -> tuple[str, str] | None:
    """The name of the format that the client likes best, and the media type that it asked for."""
    ranges = weights(accept)
    offers = [(name, each.media_type) for name, each in formats.items()]
    offers += [(name, other) for name in formats for other in _OTHER_TYPES.get(name, ())]
    best = max(offers, key=lambda offer: score(offer[1], (), ranges))
    return best if score(best[1], (), ranges)[0] > 0 else None
