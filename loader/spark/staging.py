"""Stages a graph on Spark. The result answers the design and fills the sites as any other does."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from pyspark.sql import SparkSession

from federator.errors import InputError
from loader.fragments import ids
from loader.fragments.deduplication import deduplicate
from loader.fragments.staging import StagedGraph, StageOptions
from loader.fragments.workspace import workspace
from loader.sources.inputs import Source
from loader.sources.report import ReadReport
from loader.sources.sources import Progress, check_reading
from loader.spark.engine import SparkEngine
from loader.spark.inputs import InputFile, input_files, is_url, with_splits
from loader.spark.matcher import SparkMatcher
from loader.spark.parsing import ReadTask
from loader.spark.reading import Reading
from loader.spark.session import clear_errors, session_for
from loader.spark.storage import Storage, local_path
from loader.spark.writer import SparkWriter

_STATEMENTS_PER_PARTITION = 1_000_000


@contextmanager
def stage_on_spark(
    sources: Iterable[Source],
    options: StageOptions,
    progress: Progress,
    spark: str | SparkSession,
    shared: str | None = None,
) -> Iterator[StagedGraph]:
    """`spark` is a master or a session. `shared` is a folder that all its machines can write."""
    check_reading(options.base_iri, options.encoding)
    progress("Starting Spark", 0, None)
    with workspace(Path(options.work_dir)) as folder, session_for(spark) as session:
        storage, report = Storage(session), ReadReport()
        with clear_errors():
            files = input_files(sources, storage, report.skipped_files)
        _check_rejects(options.rejects, files)
        parent = shared if is_url(shared) else f"file:{os.path.abspath(shared or folder)}"
        with (
            storage.temporary_folder(str(parent)) as url,
            closing(SparkEngine(session, storage, folder, url)) as engine,
        ):
            with clear_errors():
                graph = _staged(engine, files, options, report, progress)
            yield graph


def _staged(
    engine: SparkEngine,
    files: list[InputFile],
    options: StageOptions,
    report: ReadReport,
    progress: Progress,
) -> StagedGraph:
    session, split_bytes = engine.session, engine.settings.split_bytes
    progress("Reading data", 0, 1)
    if not options.encoding:  # whether a file is in it shows only when all of it is read
        files = [
            with_splits(file, engine.storage, engine.folder) if file.size > split_bytes else file
            for file in files
        ]
    reading = Reading(
        engine, ReadTask(files, options, split_bytes, ids.HASH_MASK, local_path(engine.url)), report
    )
    reading.run()
    session.conf.set("spark.sql.files.maxPartitionBytes", "32m")  # of Parquet, which is dense
    progress("Reading data", 1, 1)
    if session.conf.get("spark.sql.shuffle.partitions", None) is None:
        needed = report.statements // _STATEMENTS_PER_PARTITION
        partitions = max(needed, session.sparkContext.defaultParallelism)
        session.conf.set("spark.sql.shuffle.partitions", str(partitions))
    progress("Removing duplicates", 0, 1)
    renamed = deduplicate(engine)
    reading.remove_files()
    progress("Removing duplicates", 1, 1)
    progress("Gathering statistics", 0, 1)
    matcher = partial(SparkMatcher, memory=options.memory)
    graph = StagedGraph(engine, report, renamed, partial(SparkWriter, engine), matcher)
    progress("Gathering statistics", 1, 1)
    return graph


def _check_rejects(rejects: Path | None, files: list[InputFile]) -> None:
    for file in files if rejects and rejects.exists() else ():
        path = local_path(file.location) if file.is_url else Path(file.location)
        if rejects and path and rejects.samefile(path):
            raise InputError(
                f"{rejects} is both data and the file for rejected lines: move it first"
            )
