"""Runs the data steps' SQL on Spark.

A table is a view of Parquet files, which outlive any executor. Each statement writes a new folder,
through Spark's commit protocol, so a task that runs twice counts once.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType
from sqlglot import exp

from loader.fragments.engine import RowMaker, SqlEngine
from loader.spark.session import SparkFailure, clear_errors, settings_of
from loader.spark.storage import Storage, literal
from loader.spark.translation import parse, to_spark


class _Table(NamedTuple):
    schema: StructType
    folders: list[str]  # none for a view or an empty table


class SparkEngine(SqlEngine):
    """`url` is a folder that the driver and all executors can write to."""

    def __init__(self, session: SparkSession, storage: Storage, folder: Path, url: str) -> None:
        super().__init__(folder)
        self.session = session
        self.settings = settings_of(session)
        self.storage = storage
        self.url = url
        self._tables: dict[str, _Table] = {}
        self._sizes: dict[str, int] = {}  # of the tables that were counted, until they change
        self._tag = url.rpartition("/")[2]

    def close(self) -> None:
        """Cancel the jobs that still run, such as other sites' uploads after one has failed."""
        with suppress(SparkFailure), clear_errors():
            self.session.sparkContext.cancelJobsWithTag(self._tag)

    def rows(self, statements: str) -> list[tuple[Any, ...]]:
        """Run the statements, and give the last one's rows."""
        *others, last = parse(statements)
        with clear_errors():
            for statement in others:
                self._execute(statement)
            return [tuple(row) for row in self.session.sql(to_spark(last)).collect()]

    def run(self, statements: str) -> int:
        """Run the statements, and give the number of rows that the last one wrote or deleted."""
        *others, last = parse(statements)
        with clear_errors():
            for statement in others:
                self._execute(statement)
            if isinstance(last, exp.Drop) or not (last.expression or isinstance(last, exp.Delete)):
                self._execute(last)
                return 0
            before = 0 if isinstance(last, exp.Create) else self._size(last.this.name)
            self._execute(last)
            return abs(self._size(last.this.name) - before)

    def execute(self, statements: str) -> None:
        """Run the statements, and spare the job that counts their rows."""
        with clear_errors():
            for statement in parse(statements):
                self._execute(statement)

    def numbers(self, rows: Iterable[Iterable[int]], *columns: str) -> str:
        """SQL for a small table of integers. It may be empty."""
        return self._small_table(rows, columns, pa.int64())

    def texts(self, rows: Iterable[Sequence[str]], *columns: str) -> str:
        """SQL for a small table of text."""
        return self._small_table(rows, columns, pa.string())

    def mapped(self, query: str, function: RowMaker, *columns: str) -> list[str]:
        """SQL for the rows that the function makes of the query's, on the executors."""
        schema = ", ".join(f"{name} string" for name in columns)
        mapping = partial(_mapped, function, columns)
        with clear_errors():
            return [self.view(self.frame(query).mapInArrow(mapping, schema))]

    def frame(self, query: str) -> DataFrame:
        """A query in DuckDB's dialect, not yet run."""
        [tree] = parse(query)
        return self.session.sql(to_spark(tree))

    def view(self, frame: DataFrame, name: str | None = None) -> str:
        """Give the frame a table's name, and store nothing."""
        name = name or self.new_name("view")
        self._replace(name, frame, [])
        return name

    def new_url(self, stem: str) -> str:
        """A folder that has not been used."""
        return f"{self.url}/{self.new_name(stem)}"

    def save(self, frame: DataFrame, stem: str) -> str:
        """Compute the frame, and give the folder of its files."""
        url = self.new_url(stem)
        with self.described(stem):
            frame.write.parquet(url)
        return url

    def saved(self, schema: StructType | str, folders: Sequence[str]) -> DataFrame:
        """The rows in folders that `save` has written."""
        return self.session.read.schema(schema).parquet(*map(literal, folders))

    @contextmanager
    def described(self, step: str) -> Iterator[None]:
        """Name this thread's jobs in Spark's UI, and report their failure plainly."""
        context = self.session.sparkContext
        with clear_errors():
            before = context.getLocalProperty("spark.job.description")
            context.setJobDescription(f"sparql-loader: {step}")
            context.addJobTag(self._tag)
            try:
                yield
            finally:
                context.removeJobTag(self._tag)
                context.setJobDescription(before)  # type: ignore[arg-type]

    def _execute(self, statement: exp.Expr) -> None:
        target = statement.this
        if isinstance(statement, exp.Drop):
            [table] = statement.find_all(exp.Table)
            self._drop(table.name)
        elif isinstance(target, exp.Schema):
            columns = (
                exp.cast(exp.null(), each.kind).as_(each.name) for each in target.expressions
            )
            empty = exp.select(*columns).where(exp.false())
            self.view(self.session.sql(to_spark(empty)), target.this.name)
        elif isinstance(statement, exp.Delete):
            condition = statement.args["where"].this
            opposite = condition.this if isinstance(condition, exp.Not) else exp.not_(condition)
            self._write(target.name, exp.select("*").from_(target).where(opposite), appends=False)
        else:
            self._write(target.name, statement.expression, isinstance(statement, exp.Insert))

    def _write(self, name: str, query: exp.Expr, appends: bool) -> None:
        if order := query.args.get("order"):  # it only clusters rows, so each file's order will do
            query.set("order", None)
            query.set("sort", exp.Sort(expressions=order.expressions))
        frame, folders = self.session.sql(to_spark(query)), list[str]()
        if appends:
            schema, folders = self._tables[name]
            frame = frame.toDF(*schema.names).to(schema)
        folders = [*folders, self.save(frame, name)]
        self._replace(name, self.saved(frame.schema, folders), folders)

    def _size(self, name: str) -> int:
        if name not in self._sizes:
            self._sizes[name] = self.session.table(name).count()
        return self._sizes[name]

    def _replace(self, name: str, frame: DataFrame, folders: list[str]) -> None:
        frame.createOrReplaceTempView(name)
        for url in self._tables[name].folders if name in self._tables else ():
            if url not in folders:
                self.storage.remove(url)
        self._tables[name] = _Table(frame.schema, folders)
        self._sizes.pop(name, None)

    def _drop(self, name: str) -> None:
        if table := self._tables.pop(name, None):
            self.session.catalog.dropTempView(name)
            for url in table.folders:
                self.storage.remove(url)

    def _small_table(self, rows: Iterable[Iterable[Any]], columns: Sequence[str], kind: Any) -> str:
        with clear_errors():
            content = pa.Table.from_batches([_batch(rows, columns, kind)])
            return self.view(self.session.createDataFrame(content).hint("broadcast"))


def _batch(rows: Iterable[Iterable[Any]], columns: Sequence[str], kind: Any) -> Any:
    by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
    return pa.record_batch([pa.array(values, kind) for values in by_column], names=list(columns))


def _mapped(function: RowMaker, columns: Sequence[str], batches: Iterable[Any]) -> Iterator[Any]:
    for batch in batches:
        yield _batch(function(batch.column(0).to_pylist()), columns, pa.string())
