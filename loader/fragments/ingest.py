"""Take statements into the database as integer-coded quads, a chunk at a time."""

from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path

from federator.errors import InputError
from federator.readers import lines
from federator.readers.cleaning import Cleaner, Quad
from loader.fragments import duckdb_sql, ids, sql
from loader.fragments.database import LONG_LINE, Database
from loader.fragments.deduplication import deduplicate
from loader.sources.chunks import UNUSUAL_BYTES, Chunk

_LARGEST_CHUNK = 192 << 20
_LARGEST_BATCH = 16 << 20
_MEMORY_PER_SORTED_ROW = 160
_SHARDS = 12
_NO_DELIMITER = "\x01"
_END = r"[ \t]*\.[ \t]*"


class Ingest:
    """The sink that data files are read into."""

    def __init__(self, database: Database, hash_mask: int | None = None) -> None:
        self.chunk_size = min(_LARGEST_CHUNK, database.memory // 10)
        self.folder = database.folder
        self._database = database
        self._batch = 0
        self._coded = self._unsharded = 0
        self._suffixes: list[str] = []  # of the shards' tables, once there are any
        self._waiting: list[Quad] = []
        self._waiting_size = 0
        database.run(duckdb_sql.CREATE_INGEST.format(mask=hash_mask or ids.HASH_MASK))
        self._run_for([""], duckdb_sql.CREATE_READ)

    @property
    def statements(self) -> int:
        """How many statements have been read, duplicates included."""
        return self._coded + len(self._waiting)

    def add_quads(self, quads: Iterable[Quad]) -> None:
        """Take quads that a parser has read."""
        limit = min(_LARGEST_BATCH, self.chunk_size // 2)
        for quad in quads:
            self._waiting.append(quad)
            self._waiting_size += len(quad[2]) + 100
            if self._waiting_size > limit:
                self._flush()

    def add_plain_lines(self, chunk: Chunk, cleaner: Cleaner) -> Iterable[bytes]:
        """Take the N-Triples or N-Quads lines that need no parser, and return the others."""
        if not chunk.unusual and self._split(chunk.path, chunk.gap, chunk.lines):
            return self._add_split_lines(chunk.gap, chunk.lines, cleaner)
        others = []
        path = self.folder / "readable.nq"
        with chunk.path.open("rb") as file, path.open("wb") as readable:
            for line in file:
                if _is_readable(line):
                    readable.write(line)
                else:
                    others.append(line)
        count = chunk.lines - len(others)
        if count and self._split(path, chunk.gap, count):
            return chain(others, self._add_split_lines(chunk.gap, count, cleaner))
        return chunk.path.read_bytes().split(b"\n")

    def mark(self) -> Callable[[], None]:
        """A function that takes back all that is added from now on."""
        batch, waiting, size = self._batch, self._waiting, self._waiting_size
        count, coded = len(waiting), self._coded

        def take_back() -> None:
            for table in ("text_quads", *(f"read_quads{each}" for each in ("", *self._suffixes))):
                self._database.run(duckdb_sql.TAKE_BACK.format(table=table, batch=batch))
            self._waiting, self._waiting_size = waiting[:count], size
            self._coded = coded

        return take_back

    def close_batches(self) -> list[str]:
        """Code what is still waiting, and give the suffixes of the tables that were filled."""
        self._flush()
        self._database.run(duckdb_sql.DROP_CHUNK)
        if self._suffixes:
            self._move_to_shards()
        return self._suffixes or [""]

    def finish(self) -> dict[str, int]:
        """Make the tables `terms` and `quads`, and give the terms whose id is not their hash."""
        renamed = deduplicate(self._database, self.close_batches())
        if self._suffixes:
            self._database.run(duckdb_sql.COMPRESS)
        return renamed

    def _add_batch(self, statement: str) -> int:
        """Add its quads as ids, or as text if two of its terms have one hash."""
        if self._database.run(duckdb_sql.COLLISIONS_IN_BATCH.format(batch=self._batch)):
            form = {"table": "text_quads", "column": "term", "graph": "graph", "default": "''"}
        else:
            form = {"table": "read_quads", "column": "id", "graph": "g", "default": "0"}
        return self._database.run(statement.format(batch=self._batch, **form))

    def _flush(self) -> None:
        if self._waiting:
            file = self._database.texts(self._waiting, "s", "p", "o", "g")
            self._batch += 1
            self._database.run(duckdb_sql.CODE_STORED_QUADS.format(file=file, batch=self._batch))
            added = self._add_batch(duckdb_sql.ADD_STORED_QUADS)
            if added != len(self._waiting):
                raise InputError(f"a temporary file in {self.folder} was not read back whole")
            self._count(added)
            self._waiting, self._waiting_size = [], 0

    def _count(self, statements: int) -> None:
        self._coded += statements
        self._unsharded += statements
        if self._unsharded * _MEMORY_PER_SORTED_ROW > self._database.memory:
            self._move_to_shards()

    def _move_to_shards(self) -> None:
        database = self._database
        if not self._suffixes:
            database.shards = sql.shards(_SHARDS)
            self._suffixes = [f"_{number}" for number in range(_SHARDS)]
            self._run_for(self._suffixes, duckdb_sql.CREATE_READ)
        for suffix, in_shard in zip(self._suffixes, database.shards, strict=True):
            database.run(duckdb_sql.ADD_TO_SHARD.format(suffix=suffix, in_shard=in_shard))
        self._run_for([""], duckdb_sql.CREATE_READ)
        self._unsharded = 0

    def _run_for(self, suffixes: Iterable[str], statements: str) -> None:
        for suffix in suffixes:
            self._database.run(statements.format(suffix=suffix))

    def _split(self, path: Path, gap: str, count: int) -> bool:
        """Whether the database read every line: it can drop a very long one without a word."""
        import duckdb

        file = duckdb_sql.columns_file(path, ["line"], _NO_DELIMITER, LONG_LINE)
        try:
            return self._database.run(duckdb_sql.SPLIT_LINES.format(file=file, gap=gap)) == count
        except (duckdb.InvalidInputException, duckdb.NotImplementedException):
            return False

    def _add_split_lines(self, gap: str, total: int, cleaner: Cleaner) -> Iterable[bytes]:
        self._batch += 1
        self._database.run(
            duckdb_sql.CODE_PLAIN_PARTS.format(
                node=duckdb_sql.text(lines.PLAIN_NODE),
                iri=duckdb_sql.text(lines.PLAIN_IRI),
                triple_tail=duckdb_sql.text(lines.PLAIN_OBJECT + _END),
                quad_tail=duckdb_sql.text(lines.PLAIN_OBJECT + gap + lines.PLAIN_NODE + _END),
                allowed="true" if cleaner.stored else duckdb_sql.NOT_RESERVED,
                scope=cleaner.scope,
                gap=gap,
                batch=self._batch,
            )
        )
        self._database.run(duckdb_sql.RESET_OPTIMISER)
        taken = self._add_batch(duckdb_sql.ADD_PLAIN_QUADS)
        self._count(taken)
        if taken == total:
            return []
        return list(
            chain.from_iterable(self._database.batches(duckdb_sql.OTHER_LINES.format(gap=gap)))
        )


def _is_readable(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return len(line) < LONG_LINE // 2 and not any(byte in line for byte in UNUSUAL_BYTES)
