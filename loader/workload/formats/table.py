"""CSV and TSV. The query column is found by its name, or else by what it holds."""

import csv
import re
from collections.abc import Container, Iterator
from itertools import pairwise

from msgspec import Struct

from loader.workload.formats.names import (
    COUNT_NAMES,
    MEASURE_WORDS,
    QUERY_NAMES,
    TRANSLATED_COUNT_NAMES,
)
from loader.workload.formats.signs import (
    BAD_COUNT,
    MAX_ENTRY,
    TOO_LONG,
    Entries,
    Lines,
    field_name,
    find_field,
    plain,
    starts_like_query,
    whole_number,
)
from loader.workload.report import WorkloadReport

_DELIMITERS = "\t,;|"
_STRING = re.compile(r"""\"[^"\n]*+"|'[^'\n]*+'""")
_TITLE_LINES = 10  # how far down the header may be


class TableFormat(Struct, frozen=True):
    """How a table is delimited, and which columns hold the query and its count."""

    delimiter: str
    header: list[str] | None
    preamble: int  # lines before the first row
    width: int
    query: int
    count: int | None
    is_count_guessed: bool = False  # from the column's cells, under a heading that is not known

    def read(self, lines: Lines, report: WorkloadReport) -> Entries:
        """The query and count of each row."""
        last_number, last_line = 0, ""
        if self.is_count_guessed and self.header and self.count is not None:
            report.warn(
                f"{report.file}: the column {self.header[self.count].strip()!r} was taken for how "
                "often each query is asked. If it is not that, remove it."
            )

        def body() -> Iterator[str]:
            nonlocal last_number, last_line
            for last_number, last_line in lines:
                if last_number > self.preamble:
                    yield last_line

        for offset, row in _rows(body(), self.delimiter):
            report.line = number = self.preamble + offset
            if row is None:
                report.skip(TOO_LONG, last_line)
                continue
            if len(row) > self.width and number == last_number:
                row = self._unquoted(last_line) or row
            if row != self.header and (entry := self._entry(row, report)):
                yield number, *entry

    def _unquoted(self, line: str) -> list[str] | None:
        """The cells of a line whose query holds the delimiter, though it is not in quotes."""
        cells = line.rstrip(self.delimiter + "\n").split(self.delimiter)
        if len(cells) <= self.width or not starts_like_query(cells[self.query]):
            return None
        query = slice(self.query, self.query + len(cells) - self.width + 1)
        cells[query] = [self.delimiter.join(cells[query])]
        return cells

    def _entry(self, row: list[str], report: WorkloadReport) -> tuple[str, int] | None:
        row += [""] * (self.width - len(row))
        if not row[self.query].strip():
            if "".join(row).strip():
                report.ignore("a row with no query", self.delimiter.join(row))
            return None
        count = 1 if self.count is None else whole_number(row[self.count])
        if count is None:
            report.skip(BAD_COUNT, row[self.count or 0])
            return None
        return plain(row[self.query]), count


def find_table(head: list[str]) -> TableFormat | None:
    """The format of these first lines, if they are a table with a query column."""
    tables = [table for delimiter in _DELIMITERS if (table := _with_header(head, delimiter))]
    tables = tables or [
        table for delimiter in _DELIMITERS if (table := _by_content(head, delimiter))
    ]
    return max(tables, key=lambda table: table.width, default=None)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ENTRY))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        number = reader.line_num + 1
        try:
            yield number, next(reader)
        except csv.Error:
            yield number, None
        except StopIteration:
            return


def _with_header(head: list[str], delimiter: str) -> TableFormat | None:
    for number, line in enumerate(head[:_TITLE_LINES], 1):
        if starts_like_query(line.lstrip('"')) or "{" in line:
            break
        row = next(_rows(iter([line]), delimiter))[1] or []
        query = find_field(row, QUERY_NAMES)
        if query is None or len(row) == 1 and row[0].strip().lower() not in ("query", "sparql"):
            continue
        if line.startswith("#") and len(row) < 2:
            continue
        below = [row for _, row in _rows(iter(head[number:]), delimiter) if row]
        if not below or any(_holds_query(cell) for row in below for cell in row[query : query + 1]):
            whole = [cells for cells in below if len(cells) == len(row) and cells[query].strip()]
            return TableFormat(
                delimiter, row, number, len(row), query, *_count_of(row, query, whole)
            )
    return None


def _by_content(head: list[str], delimiter: str) -> TableFormat | None:
    """Rows of one width with whole queries in one column. A header and titles may be above them."""
    numbered = [(n, row) for n, row in _rows(iter(head), delimiter) if row and any(row)]
    header = None
    while (
        len(numbered) > 1
        and numbered[0][0] <= _TITLE_LINES
        and not any(_holds_query(cell) or "{" in cell for cell in numbered[0][1])
    ):
        header = numbered.pop(0)[1]
    if not numbered:
        return None
    start, first = numbered[0]
    query = next((n for n, cell in enumerate(first) if _is_whole_query(cell)), None)
    if query is None or header and len(header) != len(first):
        return None
    quoted = (row for n, row in numbered if head[n - 1].startswith('"'))
    if len(first) == 1 and not any(_is_whole_query(row[0]) for row in quoted):
        return None
    rows = [row for _, row in numbered if len(row) == len(first) and _is_whole_query(row[query])]
    if len(rows) * 2 <= len(numbered) - (not any(map(_holds_query, numbered[-1][1]))) or any(
        map(_holds_query, first[query + 1 :])
    ):
        return None
    count = _count_of(header, query, rows) if header else (_count_column(rows), False)
    return TableFormat(delimiter, header, start - 1, len(first), query, *count)


def _holds_query(cell: str) -> bool:
    return starts_like_query(plain(cell))


def _is_whole_query(cell: str) -> bool:
    text = plain(cell)
    bare = _STRING.sub("", text) if text.count("{") != text.count("}") else text
    closed = bare.count("{") == bare.count("}") and ("{" in text or "DESCRIBE" in text.upper())
    return closed and starts_like_query(text)


def _count_of(header: list[str], query: int, rows: list[list[str]]) -> tuple[int | None, bool]:
    """The count's column, and whether it was guessed.

    It is guessed only in a language that is not known, and where no query has two rows.
    """
    if (named := find_field(header, COUNT_NAMES + TRANSLATED_COUNT_NAMES)) is not None:
        return named, False
    if find_field(header, QUERY_NAMES) is not None or len({r[query] for r in rows}) < len(rows):
        return None, False
    measures = [
        index
        for index, heading in enumerate(header)
        if any(field_name(word) in MEASURE_WORDS for word in re.split(r"[\W_]+", heading))
    ]
    return _count_column(rows, measures), True


def _count_column(rows: list[list[str]], excluded: Container[int] = ()) -> int | None:
    """The only column that is mostly whole numbers, unless it numbers the rows."""
    candidates = []
    for index, cells in enumerate(zip(*rows, strict=True)):
        numbers = [whole_number(cell) if cell.strip() else None for cell in cells]
        counts = [number for number in numbers if number is not None and number < 10**9]
        if len(counts) * 2 > len(cells) and index not in excluded:
            if {later - earlier for earlier, later in pairwise(counts)} != {1}:
                candidates.append(index)
    return candidates[0] if len(candidates) == 1 else None
