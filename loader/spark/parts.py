"""Deals the input out to tasks. Each function gives a frame of the rows that `parsing` makes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from pyarrow import compute
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from loader.spark.parsing import SCHEMA, WHOLE, Part, ReadTask
from loader.spark.storage import literal
from loader.spark.tasks import task_folder, write_lines

ROW_TYPE = from_arrow_schema(SCHEMA)

_BLOCK = 1 << 20
_FILE_COST = 4 << 20  # opening one takes as long as reading this much
_PASSTHROUGH = "org.apache.hadoop.io.compress.PassthroughCodec"
_LINES = ("CAST(value AS BINARY)", "_metadata.file_path", "_metadata.file_block_start")


def read_files(
    session: SparkSession, task: ReadTask, numbers: Iterable[int], split_bytes: int
) -> Iterator[DataFrame]:
    """Those of the task's files that have these numbers. Run each frame before taking the next."""
    paths, by_suffix = [], defaultdict(list)
    for number in numbers:
        file = task.files[number]
        if not file.is_url:
            paths.append(number)
        elif file.size:
            by_suffix[PurePosixPath(file.location).suffix, file.is_split].append(number)
    if paths:
        yield _read_paths(session, task, paths, split_bytes)
    for splits in (True, False):
        keys = [key for key in by_suffix if key[1] == splits]
        if frames := [_read_urls(session, task, by_suffix[key], *key) for key in keys]:
            # Spark cuts no file that is smaller than both of these.
            most = split_bytes if splits else max(file.size for file in task.files) + 1
            session.conf.set("spark.sql.files.maxPartitionBytes", str(most))
            session.conf.set("spark.sql.files.openCostInBytes", str(most))
            yield reduce(DataFrame.union, frames)
    session.conf.unset("spark.sql.files.openCostInBytes")


def read_pieces(pieces: DataFrame, task: ReadTask, count: int) -> DataFrame:
    """The pieces that large compressed files were cut into, as rows (file, s, data)."""
    spread = pieces.repartition(count)
    return spread.mapInArrow(partial(_from_pieces, task), ROW_TYPE)


def _read_paths(
    session: SparkSession, task: ReadTask, numbers: Sequence[int], split_bytes: int
) -> DataFrame:
    shares: list[list[tuple[int, int]]] = [[]]
    room = split_bytes
    for number in numbers:
        file = task.files[number]
        for start in range(0, file.size, split_bytes) if file.is_split else [WHOLE]:
            if room <= 0:
                shares.append([])
                room = split_bytes
            shares[-1].append((number, start))
            room -= (file.size - start if file.is_split else 4 * file.size) + _FILE_COST
    tasks = session.range(len(shares), numPartitions=len(shares))
    return tasks.mapInArrow(partial(_from_paths, task, shares, split_bytes), ROW_TYPE)


def _read_urls(
    session: SparkSession, task: ReadTask, numbers: Sequence[int], suffix: str, is_split: bool
) -> DataFrame:
    """Python has no way into Hadoop's file systems, so Spark hands it the bytes as lines.

    A codec that does nothing, for their names' ending, keeps Spark from unpacking them.
    """
    reader = session.read.option("lineSep", "\n")
    if suffix and not is_split:
        for prefix in ("", "org.apache.hadoop.shaded."):  # shading has renamed some of these keys
            reader.option(f"{prefix}io.compression.codecs", _PASSTHROUGH)
            reader.option(f"{prefix}io.compress.passthrough.extension", suffix)
    lines = reader.text([literal(task.files[number].location) for number in numbers])
    by_url = {_normal(task.files[number].location): number for number in numbers}
    return lines.selectExpr(*_LINES).mapInArrow(partial(_from_lines, task, by_url), ROW_TYPE)


def _normal(url: str) -> str:
    return url.replace(":///", ":/", 1)


def _from_paths(
    task: ReadTask, shares: list[list[tuple[int, int]]], size: int, batches: Iterable[Any]
) -> Iterator[Any]:
    def parts(folder: Path) -> Iterator[Part]:
        for index in (index for batch in batches for index in batch.column(0).to_pylist()):
            for number, start in shares[index]:
                path = Path(task.files[number].location)
                if start != WHOLE and path.is_file():  # if it is not, reading it will say so
                    path = _copy_lines(path, start, start + size, folder / "part")
                yield Part(number, start, path)

    with task_folder() as folder:
        yield from task.rows(parts(folder))


def _copy_lines(source: Path, start: int, end: int, target: Path) -> Path:
    """The lines that begin within a range of bytes."""
    target.unlink(missing_ok=True)
    with source.open("rb") as file, target.open("wb") as output:
        if start:
            file.seek(start - 1)
            file.readline()
        block = b"\n"
        while file.tell() < end and (block := file.read(min(_BLOCK, end - file.tell()))):
            output.write(block)
        if not block.endswith(b"\n"):
            output.write(file.readline())
    return target


def _from_lines(task: ReadTask, by_url: dict[str, int], batches: Iterable[Any]) -> Iterator[Any]:
    def runs() -> Iterator[tuple[tuple[str, int], Any]]:
        for lines, urls, starts in (batch.columns for batch in batches if len(batch)):
            ends = {*_run_ends(urls), *_run_ends(starts)}
            for first, end in pairwise([0, *sorted(ends)]):
                yield (urls[first].as_py(), starts[first].as_py()), lines[first:end]

    def parts(path: Path) -> Iterator[Part]:
        for (url, start), group in groupby(runs(), itemgetter(0)):
            file = task.files[number := by_url[_normal(unquote(url))]]
            path.unlink(missing_ok=True)
            with path.open("wb") as output:
                for _, lines in group:
                    write_lines(lines, output)
                if output.tell() == file.size + 1:
                    output.truncate(file.size)  # its last line had no end
            yield Part(number, start if file.is_split else WHOLE, path)

    with task_folder() as folder:
        yield from task.rows(parts(folder / "part"))


def _run_ends(values: Any) -> list[int]:
    return list(compute.run_end_encode(values).run_ends.to_pylist())


def _from_pieces(task: ReadTask, batches: Iterable[Any]) -> Iterator[Any]:
    def parts(path: Path) -> Iterator[Part]:
        for piece in (row for batch in batches for row in batch.to_pylist()):
            path.unlink(missing_ok=True)
            path.write_bytes(piece["data"])
            yield Part(piece["file"], piece["s"], path, is_piece=True)

    with task_folder() as folder:
        yield from task.rows(parts(folder / "piece"))
