"""The data sets, and the mixes of queries that are measured on each."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.mixes import bsbm
from benchmarks.queries.steps import step
from federator.readers.streams import open_binary


class Mix(NamedTuple):
    """Queries to measure, by their file in the data set's folder."""

    queries: str | Path
    warm_up: str | None = None  # without one, the stores are as the mixes before it left them


class DataSet(NamedTuple):
    """A graph, the workloads that it is loaded with, and its mixes by name."""

    n_triples: Callable[[Path, Path], Path]  # from its own folder and a work folder
    workloads: tuple[str, ...]
    mixes: dict[str, Mix]
    has_invalid_iris: bool = False  # then one store cannot load it as it is


def _generated(_: Path, work: Path) -> Path:
    return bsbm.generated(work) / "data.nt"


def _decompressed(folder: Path, work: Path) -> Path:
    def write(target: Path) -> None:
        (source,) = folder.glob("data.nt*")
        with open_binary(source) as packed, (target / "data.nt").open("wb") as plain:
            shutil.copyfileobj(packed, plain)

    return step(work / "data", write) / "data.nt"


_WATDIV = DataSet(
    _decompressed, ("workload.jsonl",), {"templates": Mix("queries.jsonl", "workload.jsonl")}
)
DATA_SETS = {
    "bsbm": DataSet(
        _generated,
        ("explore-workload.jsonl", "bi-workload.jsonl"),
        {
            "explore": Mix("explore-queries.jsonl", "explore-workload.jsonl"),
            "bi": Mix("bi-queries.jsonl", "bi-workload.jsonl"),
            "scans": Mix("scans.jsonl"),
            "others": Mix(Path(__file__).with_name("others.jsonl")),
        },
    ),
    "watdiv-100k": _WATDIV,
    "watdiv-1m": _WATDIV,
    "watdiv-11m": _WATDIV,
    "swdf": DataSet(
        _decompressed, ("access.log",), {"real": Mix("queries.jsonl", "queries.jsonl")}, True
    ),
}
