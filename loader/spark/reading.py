"""Has the executors read the input, and puts their findings together as one reader would."""

import json
import pickle
from codecs import BOM_UTF8
from collections import defaultdict
from contextlib import closing
from functools import reduce

from pyspark.sql import Column, DataFrame, functions

from federator.errors import InputError
from loader.sources.report import EXAMPLES, ReadReport, Rejects
from loader.spark.engine import SparkEngine
from loader.spark.inputs import InputFile
from loader.spark.parsing import WHOLE, Kind, PartOutcome, ReadTask
from loader.spark.parts import ROW_TYPE, read_files, read_pieces

_TEXT_QUAD = [f"split(text, '\\t')[{n}] AS {name}" for n, name in enumerate("gpso")]


class Reading:
    """Makes the tables that `deduplicate` starts from, and fills in the report."""

    def __init__(self, engine: SparkEngine, task: ReadTask, report: ReadReport) -> None:
        self._engine = engine
        self._task = task
        self._report = report
        self._frames: list[DataFrame] = []
        self._urls: list[str] = []
        self._outcomes: dict[int, dict[int, PartOutcome]] = defaultdict(dict)  # by file and start

    def run(self) -> None:
        """Read all files. Raises InputError for the first fault, unless those are to be skipped."""
        engine, task = self._engine, self._task
        split_bytes = engine.settings.split_bytes
        for rows in read_files(engine.session, task, range(len(task.files)), split_bytes):
            self._save(rows)
        if pieces := sum(each.pieces for each in self._parts()):
            self._save(read_pieces(self._rows(Kind.PIECE, "file", "s", "data"), task, pieces))
        if turtle := [number for number in self._outcomes if self._turns_to_turtle(number)]:
            self._frames = [f.where(~functions.col("file").isin(turtle)) for f in self._frames]
            for number in turtle:
                del self._outcomes[number]
            files = [file._replace(is_split=False) for file in task.files]
            whole = task._replace(files=files, piece_bytes=0)
            for rows in read_files(engine.session, whole, turtle, split_bytes):
                self._save(rows)
        with closing(Rejects(task.options.rejects, self._report)) as rejects:
            first_lines = self._add_up(rejects)
            if any(each.report.rejected for each in self._parts()):
                self._write_rejects(rejects, first_lines)
        if any(each.report.repaired_iris for each in self._parts()):
            self._count_repairs()
        engine.view(self._rows(Kind.TERM, "s AS id", "text AS term", "batch"), "read_terms")
        engine.view(self._rows(Kind.QUAD, "g", "p", "s", "o", "batch"), "read_quads")
        engine.view(self._rows(Kind.TEXT_QUAD, *_TEXT_QUAD, "batch"), "text_quads")

    def remove_files(self) -> None:
        """Free the space of those tables."""
        for url in self._urls:
            self._engine.storage.remove(url)

    def _save(self, rows: DataFrame) -> None:
        self._urls.append(self._engine.save(rows, "reading"))
        saved = self._engine.saved(ROW_TYPE, self._urls[-1:])
        self._frames.append(saved)
        for file, start, data in (
            saved.where(_is(Kind.OUTCOME)).select("file", "start", "data").collect()
        ):
            self._outcomes[file][start] = pickle.loads(data)

    def _parts(self) -> list[PartOutcome]:
        return [part for parts in self._outcomes.values() for part in parts.values()]

    def _rows(self, kind: Kind, *columns: str) -> DataFrame:
        frames = self._frames or [self._engine.session.createDataFrame([], ROW_TYPE)]
        return reduce(DataFrame.union, frames).where(_is(kind)).selectExpr(*columns)

    def _turns_to_turtle(self, number: int) -> bool:
        for _, part in sorted(self._outcomes[number].items()):
            if part.turns_to_turtle or part.fault or part.error or part.report.rejected:
                return part.turns_to_turtle
        return False

    def _add_up(self, rejects: Rejects) -> dict[tuple[int, int], int]:
        """Gives the number of lines before each part."""
        report, before = self._report, {}
        for number, file in enumerate(self._task.files):
            parts, lines, statements = self._outcomes[number], 0, report.statements
            for start, part in sorted(parts.items()):
                if part.error:
                    raise InputError(part.error)
                if part.fault:
                    name, line, reason = part.fault
                    rejects.add(name, line and lines + line, reason, b"")
                before[number, start] = lines
                lines += part.lines
                report.statements += part.report.statements
                report.files += part.report.files
                report.empty_files += part.report.empty_files
                report.skipped_files += part.report.skipped_files
                report.ignored_keys[:] = dict.fromkeys(
                    report.ignored_keys + part.report.ignored_keys
                )
            _check_all_read(file, sum(part.size for part in parts.values()))
            if list(parts) != [WHOLE]:  # then no task has counted it
                report.files += 1
                report.empty_files += [file.name] * (report.statements == statements)
        return before

    def _write_rejects(self, rejects: Rejects, lines_before: dict[tuple[int, int], int]) -> None:
        rows = self._rows(Kind.REJECT, "file", "start", "s", "text", "data")
        for file, start, _, text, data in rows.sort("file", "start", "s").toLocalIterator():
            name, line, reason = json.loads(text)
            rejects.add(name, line and lines_before[file, start] + line, reason, bytes(data))

    def _count_repairs(self) -> None:
        rows = self._rows(Kind.REPAIR, "text", "struct(file, start, s) AS place")
        distinct = rows.groupBy("text").agg(functions.min("place").alias("place"))
        self._report.repaired_iris = distinct.count()
        examples = distinct.sort("place").take(EXAMPLES)
        self._report.repaired_examples = [tuple(json.loads(row.text)) for row in examples]


def _check_all_read(file: InputFile, size: int) -> None:
    """Spark drops a byte-order mark, and ends the last line."""
    if not file.size - len(BOM_UTF8) <= size <= file.size + 1:
        cause = "it has changed, or has a name that Spark hides or takes for a compression"
        raise InputError(f"{size:,} bytes of {file.name} were read, not {file.size:,}: {cause}")


def _is(kind: Kind) -> Column:
    return functions.col("kind") == kind.value
