"""Writes the rows of a SELECT."""

import asyncio
import re
import secrets
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import lru_cache
from typing import NamedTuple

import pyoxigraph as ox

from federator import rdf_thrift
from federator.execution.results import spelling
from federator.execution.results.answer import Answer
from federator.execution.results.xml_text import faithful
from federator.sites.results.rows import parse_rows

# Jena names a column `.0`, which pyoxigraph refuses: this stands for the dot while it converts.
_UNNAMED = f"u{secrets.token_hex(12)}_".encode()


class Table(NamedTuple):
    """A standard format. pyoxigraph converts each batch, and the pieces are joined here."""

    codec: ox.QueryResultsFormat
    tags: re.Pattern[bytes] | None  # finds the language tags
    tail: bytes = b""  # what follows the last row
    separator: bytes = b""  # what stands between two rows

    def boolean(self, value: bool) -> bytes:
        """The answer to an ASK."""
        return self.convert(b"", b"true" if value else b"false")

    async def write(self, answer: Answer) -> AsyncGenerator[bytes, None]:
        """The answer to a SELECT."""
        header, empty = _without_rows(answer.variables, self)
        head, tail = len(empty) - len(self.tail), len(self.tail)
        started, may_pass = False, False
        async with aclosing(answer.lines()) as chunks:
            async for chunk in chunks:
                if may_pass and not spelling.needs_respelling(chunk):
                    yield spelling.restore_blank_nodes(chunk)
                    continue
                try:
                    text = self.convert(header, chunk)
                except SyntaxError:
                    text = self.convert(header, spelling.repaired(parse_rows(chunk)))
                rows_end = len(text) - tail
                yield self.separator + text[head:rows_end] if started else text[:rows_end]
                if started:
                    await asyncio.sleep(0)
                started, may_pass = True, self is TSV and not answer.has_foreign_terms
        yield self.tail if started else empty

    def convert(self, header: bytes, lines: bytes) -> bytes:
        """A whole document, from a header and lines of TSV with terms in stored form."""
        tsv = header + spelling.restore_blank_nodes(lines)
        results = ox.parse_query_results(tsv, ox.QueryResultsFormat.TSV)
        text = spelling.with_cased_tags(
            results.serialize(format=self.codec) or b"", self.tags, lines
        )
        if self.codec == ox.QueryResultsFormat.XML:
            text = faithful(text)
        return text.replace(_UNNAMED, b".") if _UNNAMED in header else text


JSON = Table(ox.QueryResultsFormat.JSON, spelling.JSON_TAGS, b"]}}", b",")
XML = Table(ox.QueryResultsFormat.XML, spelling.XML_TAGS, b"</results></sparql>")
CSV = Table(ox.QueryResultsFormat.CSV, None)
TSV = Table(ox.QueryResultsFormat.TSV, spelling.TURTLE_TAGS)


@lru_cache(maxsize=1024)
def _without_rows(variables: tuple[str, ...], table: Table) -> tuple[bytes, bytes]:
    """In TSV, and in the table's format."""
    header = "\t".join(variables).encode().replace(b"?.", b"?" + _UNNAMED) + b"\n"
    return header, table.convert(header, b"")


async def thrift(answer: Answer) -> AsyncGenerator[bytes, None]:
    """The answer in RDF Thrift."""
    head = rdf_thrift.write_variables([name[1:] for name in answer.variables])
    async with aclosing(answer.rows()) as batches:
        async for rows in batches:
            yield head + rdf_thrift.write_solutions(rows)
            head = b""
            await asyncio.sleep(0)
    yield head


async def text(answer: Answer) -> AsyncGenerator[bytes, None]:
    """The answer as a ruled table, for people. Its widths need all rows, which count as memory."""
    cells = [[name[1:] for name in answer.variables] or [""]]
    header, _ = _without_rows(answer.variables, TSV)
    async with aclosing(answer.rows()) as batches:
        async for rows in batches:
            answer.context.hold(rows)
            lines = TSV.convert(header, spelling.repaired(rows)).decode()
            cells += [line.split("\t") for line in lines.split("\n")[1:-1]]
            yield b""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    first, *rest = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    rule = "-" * len(first)
    yield "\n".join([rule, first, "=" * len(first), *rest, rule, ""]).encode()
