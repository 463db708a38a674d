"""What every task that runs our Python on an executor needs."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from pyarrow import compute

from loader.fragments.database import Database
from loader.fragments.workspace import workspace

DEFAULT_MEMORY = 1 << 30


@contextmanager
def task_folder() -> Iterator[Path]:
    """A temporary folder on the disk that Spark gave this executor."""
    given = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
    with workspace(Path(given or tempfile.gettempdir())) as folder:
        yield folder


@contextmanager
def task_database(memory: int | None) -> Iterator[Database]:
    """A DuckDB for this task alone, on the one core that a task has."""
    with (
        task_folder() as folder,
        closing(Database(folder, memory or DEFAULT_MEMORY, cores=1)) as database,
    ):
        yield database


def write_lines(lines: Any, file: BinaryIO) -> None:
    """Write an Arrow array of text or bytes, with a line feed after each value."""
    if len(lines):
        ended = compute.binary_join_element_wise(lines.cast(pa.binary()), b"", b"\n")
        file.write(ended.buffers()[2][: compute.sum(compute.binary_length(ended)).as_py()])
