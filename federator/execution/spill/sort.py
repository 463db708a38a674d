"""ORDER BY in DuckDB, on keys whose bytes are in the order of `federator.expressions.order`.

SQL makes the keys of IRIs and plain strings, which are most terms. Python makes the others, once
for each distinct term: a text's from the text, and a number's or a time's from its rank.
"""

import asyncio
import heapq
from collections.abc import AsyncGenerator, Callable, Iterator, Sequence
from contextlib import aclosing
from itertools import groupby, islice, pairwise
from operator import itemgetter

from federator.execution.context import ExecutionContext
from federator.execution.spill.space import SpillFile
from federator.execution.spill.statement import selected
from federator.execution.spill.tables import SpilledTable, column_list, split_rows
from federator.execution.streams import Chunks
from federator.expressions import order
from federator.terms import BLANK_PREFIX, XSD_STRING, blank

_TERMS_PER_TURN = 512
_TERMS_PER_RUN = 1 << 13
_READ_AHEAD = 1 << 12
_BYTES_PER_RANKED_TERM = 600
_IS_NOT_PLAIN = r"""(starts_with({0}, '"') AND NOT ends_with({0}, '"'))
    OR regexp_matches({0}, '[\x00\x01\\\x{{10000}}-\x{{10FFFF}}]')"""


async def spilled_sort(
    table: SpilledTable,
    keys: Sequence[tuple[int, bool]],
    columns: Sequence[int | None],
    top: int | None,
    context: ExecutionContext,
) -> Chunks:
    """These columns of the rows, by the keys' columns and then in the order of adding."""
    key_of = order.jena_key if context.jena_order else order.time_line_key
    with SpilledTable(2, table.owner, context) as computed:
        if keys and not table.is_plain:
            await _compute_keys(table, [column for column, _ in keys], key_of, computed, context)
        joins, ordering = "", ""
        for number, (column, descending) in enumerate(keys):
            key = _plain_key(f"t.c{column}", key_of)
            if computed.rows:
                joins += f" LEFT JOIN {await computed.sql()} k{number}"
                joins += f" ON t.c{column} = k{number}.c0"
                key = f"coalesce(unhex(k{number}.c1), {key})"
            ordering += f"{key} {'DESC' if descending else 'ASC'}, "
        sql = f"""SELECT {column_list(["NULL" if c is None else f"t.c{c}" for c in columns])}
            FROM {await table.sql(numbered=True)} t{joins} ORDER BY {ordering}t.n
            {f"LIMIT {top}" if top is not None and top < table.rows else ""}"""
        async with aclosing(selected(sql, context, table, computed)) as chunks:
            async for lines in chunks:
                yield lines


def text_key(key: order.Key) -> bytes | None:
    """Bytes in the order of the key. None unless it is a kind of term followed by texts."""
    kind, *texts = key
    if not all(type(text) is str for text in texts):
        return None
    # The datatype that most keys have is one byte.
    texts[1:] = [
        text and ("2" if text == XSD_STRING else ("1" if text < XSD_STRING else "3") + text)
        for text in texts[1:]
    ]
    while texts and not texts[-1]:
        texts.pop()
    joined = "\0\0".join([text.replace("\0", "\0\1") for text in texts])
    return (chr(kind) + joined).encode("utf-8", "surrogatepass")


def _plain_key(column: str, key_of: Callable[[str], order.Key]) -> str:
    def around(sample: str, text: str) -> str:
        before, _, after = (text_key(key_of(sample)) or b"").partition(text.encode())
        key = f"unhex('{before.hex()}') || encode({column}[2:-2])"
        return f"{key} || unhex('{after.hex()}')" if after else key

    return f"""CASE WHEN {column} IS NULL THEN unhex('00')
        WHEN starts_with({column}, '"') THEN {around('"x"', "x")}
        WHEN starts_with({column}, '<{BLANK_PREFIX}') THEN {around(blank("x"), BLANK_PREFIX + "x")}
        ELSE {around("<x>", "x")} END"""


async def _compute_keys(
    table: SpilledTable,
    columns: list[int],
    key_of: Callable[[str], order.Key],
    computed: SpilledTable,
    context: ExecutionContext,
) -> None:
    """Fill `computed` with each term that is not plain, and its key in hexadecimal."""
    terms = (
        f"SELECT unnest([{', '.join(f'c{c}' for c in columns)}]) AS term FROM {await table.sql()}"
    )
    sql = f"SELECT DISTINCT term FROM ({terms}) WHERE {_IS_NOT_PLAIN.format('term')}"
    values = _Values(key_of, context)
    try:
        async with aclosing(selected(sql, context, table)) as chunks:
            async for lines in chunks:
                rows = split_rows(lines, 1)
                for start in range(0, len(rows), _TERMS_PER_TURN):
                    keyed = [(key_of(t), t) for (t,) in rows[start : start + _TERMS_PER_TURN]]
                    texts = [text_key(key) for key, _ in keyed]
                    pairs = list(zip(keyed, texts, strict=True))
                    await computed.add([(term, text.hex()) for (_, term), text in pairs if text])
                    await values.add([each for each, text in pairs if not text])
        async with aclosing(values.ranked()) as batches:
            async for ranked in batches:
                await computed.add([(t, f"{kind:02x}{rank:010x}") for t, kind, rank in ranked])
    finally:
        values.close()


_Keyed = tuple[order.Key, str]
_Ranked = list[tuple[str, int, int]]  # term, the kind that its key starts with, rank


class _Values:
    """Ranks distinct numbers and times, by merging sorted runs of them from a file."""

    def __init__(self, key_of: Callable[[str], order.Key], context: ExecutionContext) -> None:
        self._key_of, self._context = key_of, context
        self._file = context.closing(SpillFile(context.cluster.resources.space))
        self._run: list[_Keyed] = []
        self._ends = [0]
        self._families: dict[int, object] = {}  # by kind, the first
        self._mixed: set[int] = set()  # the kinds whose keys may not give Jena's order

    def close(self) -> None:
        self._context.close_now(self._file)

    async def add(self, keyed: list[_Keyed]) -> None:
        self._run += sorted(keyed)
        for key, term in keyed if self._context.jena_order else ():
            if self._families.setdefault(key[0], family := order.family(term)) != family:
                self._mixed.add(key[0])
        if len(self._run) >= _TERMS_PER_RUN:
            await self._file.append("".join([f"{t}\n" for _, t in sorted(self._run)]).encode())
            self._run = []
            self._ends.append(self._file.size)
        await asyncio.sleep(0)

    async def ranked(self) -> AsyncGenerator[_Ranked, None]:
        """In order, but for the kinds that Jena compares pair by pair, which come last."""
        self._run.sort()
        unsettled = await self._unsettled_kinds() if self._mixed else set()
        apart: list[str] = []
        held = 0
        try:
            ties = groupby(self._merged(), None if self._context.jena_order else itemgetter(0))
            ranks = ((t, key[0], rank) for rank, (_, tied) in enumerate(ties) for key, t in tied)
            while some := list(islice(ranks, _TERMS_PER_TURN)):
                more = [term for term, kind, _ in some if kind in unsettled]
                held += self._context.hold_bytes(_BYTES_PER_RANKED_TERM * len(more))
                apart += more
                yield [each for each in some if each[1] not in unsettled]
                await asyncio.sleep(0)
            places = await asyncio.to_thread(order.ranks, apart, True) if apart else {}
            for start in range(0, len(apart), _TERMS_PER_TURN):
                terms = apart[start : start + _TERMS_PER_TURN]
                yield [(term, self._key_of(term)[0], places[term]) for term in terms]
        finally:
            self._context.release(held)

    async def _unsettled_kinds(self) -> set[int]:
        """Those in which Jena would swap two neighbours. It leaves the others as they are."""
        kinds = set()
        for count, ((key, term), (next_key, next_term)) in enumerate(pairwise(self._merged())):
            if key[0] == next_key[0] and key[0] in self._mixed and key[0] not in kinds:
                if order.compare_as_jena(next_term, term) < 0:
                    kinds.add(key[0])
            if not count % _TERMS_PER_TURN:
                await asyncio.sleep(0)
        return kinds

    def _merged(self) -> Iterator[_Keyed]:
        return heapq.merge(*[self._read(*ends) for ends in pairwise(self._ends)], self._run)

    def _read(self, start: int, end: int) -> Iterator[_Keyed]:
        rest = b""
        for offset in range(start, end, _READ_AHEAD):
            *lines, rest = (rest + self._file.peek(offset, min(_READ_AHEAD, end - offset))).split(
                b"\n"
            )
            for line in lines:
                yield self._key_of(term := line.decode()), term
