"""Writes batches of triples or quads. A quad in the default graph has an unbound fourth term."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

import pyoxigraph as ox

from federator import rdf_thrift
from federator.errors import NotWritable
from federator.execution.results import rdf_xml, spelling
from federator.execution.results.answer import Answer
from federator.execution.streams import Batches
from federator.sites.results.rows import Row, write_rows
from federator.terms import is_valid_iri, repair_term


async def lines(batches: Batches, answer: Answer) -> AsyncGenerator[bytes, None]:
    """N-Triples, which is also Turtle, or N-Quads."""
    async with aclosing(batches):
        async for statements in batches:
            text = _n_quads(statements, answer)
            yield spelling.with_cased_tags(text, spelling.TURTLE_TAGS, text)


async def trig(batches: Batches, answer: Answer) -> AsyncGenerator[bytes, None]:
    """TriG with the query's prefixes, each batch grouped by subject. Of triples, it is Turtle."""
    prefixes = _prefixes(answer)
    head = "".join(f"PREFIX {name}: <{iri}>\n" for name, iri in prefixes.items()).encode()
    head += b"\n" if head else b""
    async with aclosing(batches):
        async for statements in batches:
            source = _n_quads(sorted(statements, key=lambda each: (each[3:], each)), answer)
            text = _converted(source, ox.RdfFormat.TRIG, prefixes)
            while text.startswith(b"@prefix "):
                text = text.partition(b"\n")[2]
            yield head + spelling.with_cased_tags(text, spelling.TURTLE_TAGS, source)
            head = b""
            await asyncio.sleep(0)
    yield head


async def xml(batches: Batches, answer: Answer) -> AsyncGenerator[bytes, None]:
    """RDF/XML, each batch grouped by subject."""
    is_foreign, head = answer.context.cluster.statistics.dictionary.adopted, rdf_xml.HEAD
    async with aclosing(batches):
        async for triples in batches:
            valid = [tuple(map(repair_term, each)) for each in triples] if is_foreign else triples
            yield head + rdf_xml.descriptions(valid)
            head = b""
            await asyncio.sleep(0)
    yield head + rdf_xml.TAIL


async def json_ld(batches: Batches, answer: Answer) -> AsyncGenerator[bytes, None]:
    """JSON-LD, which is written once all statements are there."""
    collected = []
    async with aclosing(batches):
        async for statements in batches:
            answer.context.hold(statements)
            collected.append(_n_quads(statements, answer))
            yield b""  # for a caller who waits for the first rows
    yield await asyncio.to_thread(_converted, b"".join(collected), ox.RdfFormat.JSON_LD, {})


async def thrift(batches: Batches, answer: Answer) -> AsyncGenerator[bytes, None]:
    """RDF Thrift."""
    async with aclosing(batches):
        async for statements in batches:
            yield rdf_thrift.write_statements(statements)
            await asyncio.sleep(0)


def _n_quads(statements: list[Row], answer: Answer) -> bytes:
    is_foreign = answer.context.cluster.statistics.dictionary.adopted
    text = spelling.repaired(statements) if is_foreign else write_rows(statements)
    if statements and len(statements[0]) == 4:
        text = text.replace(b"\t\n", b"\n")
    return spelling.restore_blank_nodes(text).replace(b"\t", b" ").replace(b"\n", b" .\n")


def _prefixes(answer: Answer) -> dict[str, str]:
    return {name: iri for name, iri in answer.plan.query.prefixes if is_valid_iri(iri)}


def _converted(n_quads: bytes, codec: ox.RdfFormat, prefixes: dict[str, str]) -> bytes:
    quads = ox.parse(n_quads, ox.RdfFormat.N_QUADS, lenient=True)
    try:
        return ox.serialize(quads, format=codec, prefixes=prefixes) or b""
    except (OSError, ValueError) as error:
        raise NotWritable(f"the answer cannot be written as {codec.name}: {error}") from None
