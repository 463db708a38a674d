"""An answer as bytes in a standard format, piece by piece."""

import asyncio
import re
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import lru_cache
from typing import NamedTuple

import pyoxigraph as ox

from federator.errors import QueryRefused
from federator.execution.results.answer import Answer
from federator.sites.results.rows import Row, parse_rows, write_rows
from federator.terms import BLANK_PREFIX, repair_term


class ResultsFormat(NamedTuple):
    media_type: str
    codec: ox.QueryResultsFormat
    tail: bytes = b""  # what follows the last row
    separator: bytes = b""  # what stands between two rows


class GraphFormat(NamedTuple):
    media_type: str
    codec: ox.RdfFormat | None = None  # None: N-Triples lines serve, and can be streamed


RESULTS_FORMATS = {
    "json": ResultsFormat(
        "application/sparql-results+json", ox.QueryResultsFormat.JSON, b"]}}", b","
    ),
    "xml": ResultsFormat(
        "application/sparql-results+xml", ox.QueryResultsFormat.XML, b"</results></sparql>"
    ),
    "csv": ResultsFormat("text/csv", ox.QueryResultsFormat.CSV),
    "tsv": ResultsFormat("text/tab-separated-values", ox.QueryResultsFormat.TSV),
}
GRAPH_FORMATS = {
    "turtle": GraphFormat("text/turtle"),
    "ntriples": GraphFormat("application/n-triples"),
    "rdfxml": GraphFormat("application/rdf+xml", ox.RdfFormat.RDF_XML),
    "jsonld": GraphFormat("application/ld+json", ox.RdfFormat.JSON_LD),
}

_STORED_BLANK = f"<{BLANK_PREFIX}".encode()
_STORED_BLANK_CELL = re.compile(rb"(?<![^\t\n])" + re.escape(_STORED_BLANK) + rb"(\w+)>")


def formats_for(form: str) -> dict[str, ResultsFormat] | dict[str, GraphFormat]:
    """By name; the first is the default."""
    return RESULTS_FORMATS if form in ("SELECT", "ASK") else GRAPH_FORMATS


def serialise(answer: Answer, chosen: ResultsFormat | GraphFormat) -> AsyncGenerator[bytes, None]:
    if isinstance(chosen, GraphFormat):
        return _graph(answer, chosen)
    return _boolean(answer, chosen) if answer.form == "ASK" else _solutions(answer, chosen)


def restore_blank_nodes(lines: bytes) -> bytes:
    return _STORED_BLANK_CELL.sub(rb"_:\1", lines) if _STORED_BLANK in lines else lines


async def _solutions(answer: Answer, chosen: ResultsFormat) -> AsyncGenerator[bytes, None]:
    header, empty = _without_rows(answer.variables, chosen)
    head, tail = len(empty) - len(chosen.tail), len(chosen.tail)
    started = False
    async with aclosing(answer.lines()) as chunks:
        async for chunk in chunks:
            try:
                text = _converted(header + restore_blank_nodes(chunk), chosen)
            except SyntaxError:
                text = _converted(
                    header + restore_blank_nodes(_repaired(parse_rows(chunk))), chosen
                )
            rows_end = len(text) - tail
            yield chosen.separator + text[head:rows_end] if started else text[:rows_end]
            if started:
                await asyncio.sleep(0)
            started = True
    yield chosen.tail if started else empty


@lru_cache(maxsize=1024)
def _without_rows(variables: tuple[str, ...], chosen: ResultsFormat) -> tuple[bytes, bytes]:
    """In TSV, and in the chosen format."""
    header = "\t".join(variables).encode() + b"\n"
    return header, _converted(header, chosen)


def _converted(tsv: bytes, chosen: ResultsFormat) -> bytes:
    results = ox.parse_query_results(tsv, ox.QueryResultsFormat.TSV)
    return results.serialize(format=chosen.codec) or b""


def _repaired(rows: list[Row]) -> bytes:
    """Adopted stores and SERVICE endpoints may hold invalid IRIs."""
    return write_rows([tuple(map(repair_term, row)) for row in rows])


async def _boolean(answer: Answer, chosen: ResultsFormat) -> AsyncGenerator[bytes, None]:
    yield _converted(b"true" if await answer.boolean() else b"false", chosen)


async def _graph(answer: Answer, chosen: GraphFormat) -> AsyncGenerator[bytes, None]:
    collected = []
    foreign = answer.context.cluster.statistics.dictionary.adopted
    async with aclosing(answer.triples()) as batches:
        async for triples in batches:
            lines = restore_blank_nodes(_repaired(triples) if foreign else write_rows(triples))
            lines = lines.replace(b"\t", b" ").replace(b"\n", b" .\n")
            if chosen.codec:
                answer.context.hold(triples)
                collected.append(lines)
            else:
                yield lines
    if chosen.codec:
        yield await asyncio.to_thread(_document, b"".join(collected), chosen.codec)


def _document(ntriples: bytes, codec: ox.RdfFormat) -> bytes:
    triples = ox.parse(ntriples, ox.RdfFormat.N_TRIPLES, lenient=True)
    try:
        return ox.serialize(triples, format=codec) or b""
    except (OSError, ValueError) as error:
        raise QueryRefused(f"the answer cannot be written as {codec.name}: {error}") from None
