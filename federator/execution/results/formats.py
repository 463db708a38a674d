"""The formats that an answer can be written in."""

from collections.abc import AsyncGenerator, Callable, Mapping
from typing import NamedTuple

from federator import rdf_thrift
from federator.execution.results import graph_writers, table_writers
from federator.execution.results.answer import Answer
from federator.execution.streams import Batches

Chunks = AsyncGenerator[bytes, None]


class ResultsFormat(NamedTuple):
    """A format for SELECT and, unless it is RDF Thrift, for ASK."""

    media_type: str
    write: Callable[[Answer], Chunks]
    booleans: tuple[bytes, bytes] | None  # the whole answer to an ASK: false, then true


class GraphFormat(NamedTuple):
    """A format for CONSTRUCT and DESCRIBE. One without `has_graphs` gets the default graph only."""

    media_type: str
    write: Callable[[Batches, Answer], Chunks]
    has_graphs: bool = False


Format = ResultsFormat | GraphFormat


def _standard(media_type: str, table: table_writers.Table) -> ResultsFormat:
    return ResultsFormat(media_type, table.write, (table.boolean(False), table.boolean(True)))


RESULTS_FORMATS = {
    "json": _standard("application/sparql-results+json", table_writers.JSON),
    "xml": _standard("application/sparql-results+xml", table_writers.XML),
    "csv": _standard("text/csv", table_writers.CSV),
    "tsv": _standard("text/tab-separated-values", table_writers.TSV),
    "thrift": ResultsFormat(rdf_thrift.RESULTS_MEDIA_TYPE, table_writers.thrift, None),
}
GRAPH_FORMATS = {
    "turtle": GraphFormat("text/turtle", graph_writers.lines),
    "ntriples": GraphFormat("application/n-triples", graph_writers.lines),
    "rdfxml": GraphFormat("application/rdf+xml", graph_writers.xml),
    "jsonld": GraphFormat("application/ld+json", graph_writers.json_ld, has_graphs=True),
    "trig": GraphFormat("application/trig", graph_writers.trig, has_graphs=True),
    "nquads": GraphFormat("application/n-quads", graph_writers.lines, has_graphs=True),
    "rdfthrift": GraphFormat(rdf_thrift.GRAPH_MEDIA_TYPE, graph_writers.thrift, has_graphs=True),
}
_BOOLEAN_FORMATS = {name: each for name, each in RESULTS_FORMATS.items() if each.booleans}


def formats_for(form: str) -> Mapping[str, Format]:
    """The formats for a form of query, by name. The first is the default."""
    if form in ("SELECT", "ASK"):
        return RESULTS_FORMATS if form == "SELECT" else _BOOLEAN_FORMATS
    return GRAPH_FORMATS


def serialise(answer: Answer, chosen: Format) -> Chunks:
    """Run the query, and give its answer piece by piece. The first comes with the first rows."""
    if isinstance(chosen, GraphFormat):
        has_graphs = chosen.has_graphs and answer.plan.query.constructs_quads
        return chosen.write(answer.quads() if has_graphs else answer.triples(), answer)
    return _boolean(answer, chosen) if answer.form == "ASK" else chosen.write(answer)


async def _boolean(answer: Answer, chosen: ResultsFormat) -> Chunks:
    assert chosen.booleans
    yield chosen.booleans[await answer.boolean()]
