"""The embedded database that does the data steps, spilling to disk past its share of memory."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from federator.errors import InputError
from federator.machine import machine_cores, machine_memory
from loader.fragments import duckdb_sql
from loader.fragments.engine import RowMaker, SqlEngine

MIN_MEMORY = 512 << 20
LONG_LINE = 1 << 19

# What Python, the libraries and the allocator's slack take beside the database's own accounts.
_OVERHEAD = 200 << 20
_DATABASE_SHARE = 0.6
_MEMORY_PER_THREAD = 128 << 20


class Database(SqlEngine):
    """A DuckDB connection with a memory limit, whose errors name their cause."""

    def __init__(self, folder: Path, memory: int | None, cores: int | None = None) -> None:
        import duckdb

        super().__init__(folder)
        memory = memory or max(machine_memory() // 2, MIN_MEMORY)
        if memory < MIN_MEMORY:
            raise InputError(f"--memory must be at least {MIN_MEMORY >> 20}MiB")
        self.memory = int((memory - _OVERHEAD) * _DATABASE_SHARE)
        self._connection = duckdb.connect(
            config={
                "memory_limit": f"{self.memory}B",
                "threads": max(1, min(cores or machine_cores(), self.memory // _MEMORY_PER_THREAD)),
                "temp_directory": str(folder / "spill"),
                "preserve_insertion_order": False,
                "checkpoint_threshold": "1000TB",  # most tables are too brief to compress
                "autoinstall_known_extensions": False,
                "autoload_known_extensions": False,
                "python_enable_replacements": False,
            }
        )
        self._connection.execute("SET enable_progress_bar = false")

    def close(self) -> None:
        """Drop all tables and free their memory."""
        self._connection.close()

    def rows(self, statements: str) -> list[tuple[Any, ...]]:
        """Run the statements, and give the last one's rows."""
        with self._clear_errors():
            return self._connection.execute(statements).fetchall()

    def run(self, statements: str) -> int:
        """Run the statements, and give the number of rows that the last one wrote or deleted."""
        result = self.rows(statements)
        return int(result[0][0]) if result else 0

    def numbers(self, rows: Iterable[Iterable[int]], *columns: str) -> str:
        """SQL for a small table of integers. It may be empty."""
        return duckdb_sql.numbers(rows, columns)

    def mapped(self, query: str, function: RowMaker, *columns: str) -> Iterator[str]:
        """SQL for the rows that the function makes of the query's, a batch at a time."""
        for batch in self.batches(query):
            yield self.texts(function(batch), *columns)

    def add_arrow(self, name: str, table: object) -> None:
        """Let statements read an Arrow table by this name."""
        self._connection.register(name, table)

    def arrow_batches(self, query: str, size: int = 1 << 15) -> Iterator[Any]:
        """The query's rows as Arrow record batches. This needs pyarrow."""
        with self._clear_errors():
            reader: Any = self._connection.execute(query).to_arrow_reader(size)
            yield from reader

    def batches(self, query: str, size: int = 1 << 15) -> Iterator[list[Any]]:
        """One column, a part at a time; other statements may run in between."""
        with self._clear_errors(), self._connection.cursor() as cursor:
            cursor.execute(query)
            while batch := cursor.fetchmany(size):
                yield [value for (value,) in batch]

    def texts(self, rows: Iterable[Sequence[str]], *columns: str) -> str:
        """SQL that reads the rows, until the next call. Values hold no tab or line break."""
        path = self.folder / "rows.tsv"
        longest = LONG_LINE
        path.unlink(missing_ok=True)  # overwriting makes some file systems flush to disk
        with path.open("w", encoding="utf-8", newline="") as file:
            for row in rows:
                longest = max(longest, 4 * file.write("\t".join(row) + "\n"))
        return duckdb_sql.columns_file(path, columns, "\t", longest)

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        import duckdb

        try:
            yield
        except duckdb.OutOfMemoryException as error:
            if "temp" in str(error).partition("\n")[0] or "offload" in str(error):
                raise InputError(f"not enough disk space in {self.folder.parent}") from error
            raise InputError("the data needs more memory than allowed: raise --memory") from error
        except duckdb.IOException as error:
            raise InputError(f"cannot use a temporary file: {error}") from error
        except RuntimeError as error:
            if "interrupted" in str(error).lower():
                # The library swallows the signal handler's exception, but keeps it as the cause.
                raise (error.__cause__ or KeyboardInterrupt()) from None
            raise
