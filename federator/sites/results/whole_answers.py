"""Answers that cannot be streamed: read whole, proved whole, and in pages past a cap on rows."""

from collections.abc import Awaitable, Callable, Iterator
from itertools import count
from typing import TYPE_CHECKING, TypeAlias

from federator.catalog.literals import value_key
from federator.errors import SiteError
from federator.sites.results.marker import ANY_VALUE, END, LOST_OR_CUT, MARK_START, Select
from federator.sites.results.rows import Row
from federator.terms import literal, literal_parts

if TYPE_CHECKING:
    from federator.sites.dialects import Dialect

# Sends a query with these columns. Gives its rows, and the cap that the store says they reached.
Ask: TypeAlias = Callable[[str, tuple[str, ...]], Awaitable[tuple[list[Row], int]]]
# The store's cap, if an answer of this many rows may have met it.
CapWithin: TypeAlias = Callable[[int], Awaitable[int]]


class WholeAnswers:
    """Reads one replica's answers as JSON."""

    def __init__(self, dialect: "Dialect", ask: Ask, cap_within: CapWithin) -> None:
        self._dialect, self._ask, self._cap_within = dialect, ask, cap_within
        self._site = dialect.site.name
        self.marker = END  # its term in the last answer

    async def rows(self, select: Select) -> list[Row]:
        """All rows of the subquery, or SiteError."""
        read = self._marked if self._dialect.row_cap_header else self._counted
        return self._dialect.decode_rows(await read(select))

    async def _counted(self, select: Select) -> list[Row]:
        """The marker says how many rows there are, so it does not matter where it comes."""
        size = select.unused_variable()
        last = (select.mark_variable(), size) if select.mark else (size,)
        answer, _ = await self._ask(select.counted_text(size), (*select.variables, *last))
        rows = [row[: -len(last)] for row in answer if not row[-1]]
        if not (totals := [row for row in answer if row[-1]]):
            query = f"SELECT {' '.join(last)} {select.counting_group(size)}"
            totals, _ = await self._ask(query, last)
        if len(totals) != 1:
            raise SiteError(self._site, LOST_OR_CUT)
        total = self._number(totals[0][-1])
        self.marker = totals[0][-2] if select.mark else END
        if len(rows) == total:
            return rows
        if len(rows) > total or not answer:
            raise self._miscounted(total, len(rows))
        return await self._counted_pages(select, size, total, len(answer))

    async def _counted_pages(self, select: Select, size: str, total: int, cap: int) -> list[Row]:
        """Each distinct row comes with its repeats. If none comes twice, the total proves them."""
        columns, rows = " ".join(select.variables), list[Row]()
        body = f"{{ {select.body} }} BIND({ANY_VALUE} AS {size}_one)"
        grouped = f"SELECT {columns} (COUNT(*) AS {size}) WHERE {{ {body} }} GROUP BY {columns}"
        keys = " ".join(f"{v} STR({v}) LANG({v}) DATATYPE({v})" for v in select.variables)
        for order in ("", f" ORDER BY {keys}"):
            repeats: dict[Row, int] = {}
            received = 0
            for number in count():
                query = f"{grouped}{order} OFFSET {len(repeats)} LIMIT {cap}"
                page, _ = await self._ask(query, (*select.variables, size))
                more = {row[:-1]: self._number(row[-1]) for row in page}
                if number:
                    self._refuse_relabelled(repeats if number == 1 else {}, more, cap=cap)
                if not more or not repeats.keys().isdisjoint(more):
                    break
                repeats |= more
                if (received := received + sum(more.values())) >= total:
                    break
            rows = [row for row, times in repeats.items() for _ in range(times)]
            if len(rows) == total:
                return rows
        raise self._miscounted(total, len(rows))

    def _refuse_relabelled(self, *pages: dict[Row, int], cap: int) -> None:
        terms = (term for page in pages for row in page for term in row)
        if not self._dialect.stable_blank_nodes and any(term[:2] == "_:" for term in terms):
            raise SiteError(
                self._site,
                f"it cuts answers at {cap:,} rows, and may label blank nodes anew on each page: "
                "raise its limit on rows",
            )

    async def _marked(self, select: Select) -> list[Row]:
        """For a store that says when it has cut an answer."""
        variables = select.variables
        rows = await self._past_the_cap(select.text(), variables)
        if rounded := self._dialect.rounded_columns(rows):
            texts = {f"{select.unused_variable()}_{at}": variables[at] for at in rounded}
            columns = [*variables, *(f"(STR({v}) AS {name})" for name, v in texts.items())]
            query = f"SELECT {' '.join(columns)} {{ {{ {select.text()} }} }}"
            rows = await self._past_the_cap(query, (*variables, *texts))
            rows = [self._with_digits(row, rounded) for row in rows]
        start = MARK_START if select.mark else END
        kept = [row for row in rows if not row[0].startswith(start)]
        if len(kept) != len(rows) - 1:
            raise SiteError(self._site, LOST_OR_CUT)
        self.marker = next(row[0] for row in rows if row[0].startswith(start))
        return kept

    async def _past_the_cap(self, query: str, variables: tuple[str, ...]) -> list[Row]:
        rows, cap = await self._ask(query, variables)
        if not (cap := cap or await self._cap_within(len(rows))):  # a gateway may drop headers
            return rows
        # Unsorted pages are much faster, and are known to be complete if no row comes twice.
        for sort in (False, True):
            rows, seen = [], set()
            for page in _pages(query, " ".join(variables), cap, sort):
                more, _ = await self._ask(page, variables)
                rows += more
                if not sort:
                    seen.update(more)
                    if len(seen) < len(rows):
                        break
                if len(more) < cap:
                    return rows
        raise AssertionError("sorted pages end only with a short one")

    def _with_digits(self, row: Row, columns: list[int]) -> Row:
        """The row ends with the STR of each of these columns. It loses those, and gains digits."""
        terms, texts = list(row[: -len(columns)]), row[-len(columns) :]
        for column, text in zip(columns, texts, strict=True):
            if self._dialect.rounded_columns([(terms[column],)]):
                datatype = literal_parts(terms[column]).datatype
                terms[column] = value_key(literal(literal_parts(text).lexical, datatype))
        return tuple(terms)

    def _number(self, term: str) -> int:
        try:
            return int(literal_parts(term).lexical)
        except ValueError:
            raise SiteError(self._site, "it did not answer a COUNT with a number") from None

    def _miscounted(self, total: int, received: int) -> SiteError:
        return SiteError(
            self._site,
            f"it counts {total:,} rows but sent {received:,}: it cut its answer short, or was "
            "written to meanwhile",
        )


def _pages(query: str, columns: str, size: int, sort: bool) -> Iterator[str]:
    if sort:  # only a subquery may sort more than Virtuoso's MaxSortedTopRows
        query = f"SELECT {columns} {{ {{ {query} }} }} ORDER BY {columns}"
    for offset in count(0, size):
        yield f"SELECT {columns} {{ {{ {query} }} }} OFFSET {offset} LIMIT {size}"
