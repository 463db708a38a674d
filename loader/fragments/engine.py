"""What the data steps need of the engine that runs their SQL: DuckDB, or Spark."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from loader.fragments import sql

# From a batch of one column's values to rows of text with no tab or line break.
RowMaker: TypeAlias = Callable[[list[Any]], Iterable[Sequence[str]]]


class SqlEngine(ABC):
    """Runs the statements of `sql`, which are in DuckDB's dialect. Its errors name their cause."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder  # for temporary files on this machine
        self.shards = sql.shards(1)  # more, if the data is too large to be sorted at once
        self._numbers = count()

    def new_name(self, stem: str) -> str:
        """A table name that has not been used."""
        return f"{stem}_{next(self._numbers)}"

    def execute(self, statements: str) -> None:
        """Run the statements. On some engines that is quicker than counting their rows too."""
        self.run(statements)

    @abstractmethod
    def rows(self, statements: str) -> list[tuple[Any, ...]]:
        """Run the statements, and give the last one's rows."""

    @abstractmethod
    def run(self, statements: str) -> int:
        """Run the statements, and give the number of rows that the last one wrote or deleted."""

    @abstractmethod
    def numbers(self, rows: Iterable[Iterable[int]], *columns: str) -> str:
        """SQL for a small table of integers. It may be empty."""

    @abstractmethod
    def texts(self, rows: Iterable[Sequence[str]], *columns: str) -> str:
        """SQL for a small table of text with no tab or line break, until the next call."""

    @abstractmethod
    def mapped(self, query: str, function: RowMaker, *columns: str) -> Iterable[str]:
        """SQL for the rows that a Python function makes of a query's, in one part or several.

        Each part is valid until the next is taken. The function may run in another process.
        """
