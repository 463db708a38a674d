"""Rows in a TSV file that DuckDB reads. A site's lines get there without being parsed."""

import asyncio
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import aclosing
from typing import Self

from federator.errors import QueryRefused
from federator.execution.context import ExecutionContext
from federator.execution.spill.space import SpillFile
from federator.execution.streams import BATCH_ROWS, Batches, Chunk, Chunks, rows_of
from federator.planner.physical.node import Node
from federator.sites.results.rows import Row, write_rows
from federator.terms import XSD, XSD_STRING

_WRITTEN_AT_ONCE = 1 << 20
_LONG_LINE = 1 << 19
# A chunk's marks are what is left of it without the bytes that say nothing about its terms' kinds.
_PLAIN_MARKS = b'\t\n<"'
_OTHER_MARKS = b"@^\xf0\xf1\xf2\xf3\xf4"  # tags, datatypes, and characters past U+FFFF
_UNMARKED = bytes(set(range(32, 256)) - set(_PLAIN_MARKS + _OTHER_MARKS + b"\\\x7f"))
_ABBREVIATED = re.compile(rb'[\t\n][^<"\t\n]')
_CAPITAL_IN_TAG = re.compile(rb'"@[a-z-]*[A-Z]')
_TYPED = f'"^^<{XSD}'.encode()
_TYPED_STRING = f"<{XSD_STRING}>".encode()


class SpilledTable:
    """Rows on disk, until `close` or the end of the query. Its size counts for `owner`.

    In SQL its columns are `c0`, `c1` and so on, and unbound is NULL. Each of the `keyed` ones also
    has a `k` column, with the `key` that its terms are compared by.
    """

    def __init__(
        self,
        width: int,
        owner: Node,
        context: ExecutionContext,
        keyed: Iterable[int] = (),
        key: Callable[[str], str] = str,
    ) -> None:
        self.width, self.owner, self._context = width, owner, context
        self.keyed, self._key = tuple(keyed), key
        self.rows = self.size = 0
        self.has_unbound = False
        self.is_plain = True  # it has only IRIs and plain strings, which sort by their bytes
        self._file = context.closing(SpillFile(context.cluster.resources.space))
        self._pending: list[bytes] = []
        self._longest = _LONG_LINE
        self._respelled: SpilledTable | None = None  # the terms that are not their own key

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def has_respelled(self) -> bool:
        """Whether any `k` column differs from its `c` column."""
        return self._respelled is not None

    def close(self) -> None:
        """Remove its files."""
        self._context.close_now(self._file)
        if self._respelled:
            self._respelled.close()

    async def add(self, chunk: Chunk) -> None:
        """Append rows, or lines as a site sends them."""
        if not chunk:
            return
        lines = chunk if isinstance(chunk, bytes) else write_rows(chunk)
        marks = lines.translate(None, _UNMARKED)
        if isinstance(chunk, bytes) and not _is_normal(lines, marks):
            await self.add(rows_of(chunk, self.width))
            return
        rows = marks.count(b"\n")
        is_broken = isinstance(chunk, list) and rows != len(chunk)
        if is_broken or marks.count(b"\t") != rows * max(self.width - 1, 0):
            raise QueryRefused("an IRI with a tab or a line break in it cannot be spilled to disk")
        self.rows += rows
        self.has_unbound = self.has_unbound or _has_empty_cell(marks)
        self.is_plain = self.is_plain and not marks.translate(None, _PLAIN_MARKS)
        if self.keyed and self._key is not str and b"^^" in marks:
            await self._note_respelled(lines)
        if b"\r" in marks or b"\x01" in marks:
            lines = lines.replace(b"\x01", b"\x01a").replace(b"\r", b"\x01b")
        if len(lines) > self._longest:
            self._longest = max(self._longest, max(map(len, lines.split(b"\n"))) + 2)
        self._pending.append(lines)
        self.size += len(lines)
        self._context.count_spilled(self.owner, len(lines))
        if self.size - self._file.size >= _WRITTEN_AT_ONCE:
            await self._flush()
        else:
            await asyncio.sleep(0)

    async def add_all(self, chunks: Iterable[Chunk]) -> None:
        """Append chunks of any size."""
        for chunk in chunks:
            if isinstance(chunk, bytes):
                await self.add(chunk)
                continue
            for start in range(0, len(chunk), BATCH_ROWS):
                await self.add(chunk[start : start + BATCH_ROWS])

    async def add_rest(self, chunks: Chunks) -> None:
        """Append all that is left of a stream."""
        async for chunk in chunks:
            await self.add(chunk)

    async def sql(self, numbered: bool = False) -> str:
        """A subquery of the rows. If `numbered`, `n` counts them from 1 in the order of adding."""
        await self._flush()
        types = ", ".join(f"c{column}: 'VARCHAR'" for column in range(self.width or 1))
        path = quoted(re.sub(r"[*?\[]", r"[\g<0>]", str(self._file.path)))
        source = f"""(SELECT *{", row_number() OVER () AS n" if numbered else ""}
            FROM read_csv({path}, columns = {{{types}}}, delim = '\t', new_line = '\\n',
                quote = '', escape = '', comment = '', header = false, auto_detect = false,
                compression = 'none', hive_partitioning = false,
                max_line_size = {self._longest}, buffer_size = {4 * self._longest}))"""
        if not self._respelled:
            return f"(SELECT *{''.join(f', c{c} AS k{c}' for c in self.keyed)} FROM {source})"
        keys = "".join(f", coalesce(r{c}.c1, t.c{c}) AS k{c}" for c in self.keyed)
        joins = "".join(f" LEFT JOIN respelled r{c} ON t.c{c} = r{c}.c0" for c in self.keyed)
        return f"""(WITH respelled AS (SELECT DISTINCT * FROM {await self._respelled.sql()})
            SELECT t.*{keys} FROM {source} t{joins})"""

    async def batches(self) -> Batches:
        """The rows, in the order of adding."""
        await self._flush()
        async with aclosing(self._file.lines()) as chunks:
            async for lines in chunks:
                yield split_rows(unescaped(lines), self.width)

    async def _flush(self) -> None:
        if self._pending:
            pending, self._pending = self._pending, []
            await self._file.append(b"".join(pending))

    async def _note_respelled(self, lines: bytes) -> None:
        cells = lines[:-1].replace(b"\n", b"\t").split(b"\t")
        distinct = {cell for column in self.keyed for cell in cells[column :: self.width]}
        terms = [cell.decode() for cell in distinct if _TYPED in cell]
        if pairs := [(term, key) for term in terms if (key := self._key(term)) != term]:
            self._respelled = self._respelled or SpilledTable(2, self.owner, self._context)
            await self._respelled.add(list(pairs))


def unescaped(lines: bytes) -> bytes:
    """Lines from a table's file as they were added. DuckDB takes no carriage return in a cell."""
    return lines.replace(b"\x01b", b"\r").replace(b"\x01a", b"\x01") if b"\x01" in lines else lines


def split_rows(lines: bytes, width: int) -> list[Row]:
    """Lines as rows of cells, which need not be terms."""
    if not width:
        return [()] * lines.count(b"\n")
    cells = lines.decode()[:-1].replace("\n", "\t").split("\t")
    return list(zip(*[cells[start::width] for start in range(width)], strict=True))


def quoted(path: object) -> str:
    """A path as an SQL string."""
    return "'" + str(path).replace("'", "''") + "'"


def column_list(expressions: Sequence[str]) -> str:
    """What to SELECT for these columns. A row of none is an empty line."""
    return ", ".join(expressions) or "NULL"


def _is_normal(lines: bytes, marks: bytes) -> bool:
    """Whether `parse_rows` would leave every term as it is."""
    return not (
        marks.translate(None, _PLAIN_MARKS + _OTHER_MARKS)
        or (b'"@' in marks and _CAPITAL_IN_TAG.search(lines))
        or (b"^^" in marks and _TYPED_STRING in lines)
        or (_has_empty_cell(marks) and _ABBREVIATED.search(b"\n" + lines))
    )


def _has_empty_cell(marks: bytes) -> bool:
    return b"\t\t" in b"\t" + marks.replace(b"\n", b"\t")
