"""The files that a site is loaded from: what an engine must offer, and how DuckDB writes them."""

import gzip
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from federator.catalog.dictionary import Dictionary
from loader.fragments import duckdb_sql, sql
from loader.fragments.database import Database
from loader.fragments.outgoing import GraphCount, Outgoing, SiteGraph, Staged

_MEMORY_PER_ROW = 300


class SiteFiles(NamedTuple):
    """Graphs are named by bare IRI. Empty ones are left out."""

    files: tuple[Path, ...]  # N-Quads
    graph_files: dict[str, tuple[Path, ...]]  # N-Triples, instead of `files`
    counts: dict[str, GraphCount]


# Is told the number of triples in each batch that a site has taken.
Sent: TypeAlias = Callable[[int], None]
# Adds N-Triples files to their graphs. It can be pickled, and is safe to repeat.
Upload: TypeAlias = Callable[[Mapping[str, Sequence[Path]], Sent], Any]


class Delivery(NamedTuple):
    """A site's graphs, ready to be uploaded from wherever the engine keeps them."""

    counts: dict[str, GraphCount]
    send: Callable[[Upload, Sent], list[Any]]  # gives the result of each call of the upload


class Writer(ABC):
    """Cuts the sites' graphs out of the staged data."""

    @abstractmethod
    def count(self, dictionary: Dictionary, site: str) -> dict[str, GraphCount]:
        """The size of each graph that the site is to hold."""

    @abstractmethod
    def write(
        self, dictionary: Dictionary, site: str, directory: Path, per_graph: bool
    ) -> SiteFiles:
        """Write the site's quads to `directory`: mixed, or in one file `per_graph`."""

    @abstractmethod
    def delivery(self, dictionary: Dictionary, site: str, directory: Path) -> Delivery:
        """Prepare the site's upload. `directory` is for any files on this machine."""

    @abstractmethod
    def write_spellings(self, path: Path) -> int:
        """Write the quads whose literal a store may respell, and return their number."""


class SiteWriter(Writer):
    """Writes one site at a time with DuckDB."""

    def __init__(self, database: Database, staged: Staged) -> None:
        self._database = database
        self._staged = staged

    def count(self, dictionary: Dictionary, site: str) -> dict[str, GraphCount]:
        """The size of each graph that the site is to hold."""
        graphs = self._collect(Outgoing(self._staged, dictionary, [site]))
        return {graph.name: graph.size for graph in graphs}

    def write(
        self, dictionary: Dictionary, site: str, directory: Path, per_graph: bool
    ) -> SiteFiles:
        """Write the site's quads to `directory`: mixed, or in one file `per_graph`."""
        directory.mkdir(parents=True, exist_ok=True)
        outgoing = Outgoing(self._staged, dictionary, [site])
        if not (graphs := self._collect(outgoing)):
            return SiteFiles((), {}, {})
        outgoing.name_graphs(graphs, per_graph)
        counts = {graph.name: graph.size for graph in graphs}
        stem = directory / self._database.new_name("part")
        slices = self._slices(sum(count.exact for count in counts.values()))
        if not per_graph:
            files = (self._write_slice(rows, Path(f"{stem}-{rows.start}.nq")) for rows in slices)
            return SiteFiles(tuple(files), {}, counts)
        paths = [Path(f"{stem}-{number}.nt") for number in range(len(counts))]
        for path in paths:
            path.unlink(missing_ok=True)
        for rows in slices:
            deal_out(self._write_slice(rows, stem), paths)
        return SiteFiles((), {g: (path,) for g, path in zip(counts, paths, strict=True)}, counts)

    def delivery(self, dictionary: Dictionary, site: str, directory: Path) -> Delivery:
        """The site's graphs as files in `directory`, which one call uploads."""
        files = self.write(dictionary, site, directory, per_graph=True)
        return Delivery(files.counts, lambda upload, sent: [upload(files.graph_files, sent)])

    def write_spellings(self, path: Path) -> int:
        """Write the quads whose literal a store may respell, and return their number."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._database.folder / "spellings.nq"
        count = self._database.run(sql.CREATE_RESPELT) if self._staged.typed.present else 0
        if count:
            self._database.run(sql.NAME_USER_GRAPHS)
        with gzip.open(path, "wb", compresslevel=3) as output:
            for rows in self._slices(count):
                self._write_slice(rows, draft)
                with draft.open("rb") as file:
                    shutil.copyfileobj(file, output)
                draft.unlink()
        return count

    def _collect(self, outgoing: Outgoing) -> list[SiteGraph]:
        """Fill the table `outgoing` with the site's quads."""
        database = self._database
        database.run(sql.CREATE_SITE_FRAGMENTS)
        for rows in outgoing.fragments():
            database.run(sql.ADD_SITE_FRAGMENTS.format(rows=rows))
        database.run(duckdb_sql.CREATE_OUTGOING)
        rows = outgoing.quads()
        for in_shard in database.shards:
            database.run(duckdb_sql.ADD_OUTGOING.format(rows=rows, in_shard=in_shard))
        database.run(sql.DROP_TABLE.format(table="site_fragments"))
        return outgoing.graphs()

    def _slices(self, count: int) -> Iterator[range]:
        slices = -(-count * _MEMORY_PER_ROW // self._database.memory)
        for index in range(slices):
            yield range(count * index // slices, count * (index + 1) // slices)

    def _write_slice(self, rows: range, path: Path) -> Path:
        target = duckdb_sql.text(path.absolute())
        self._database.run(
            duckdb_sql.WRITE_SLICE.format(start=rows.start, end=rows.stop, path=target)
        )
        return path


def deal_out(mixed: Path, paths: Sequence[Path] | Mapping[int, Path]) -> set[int]:
    """Move each line to the file whose number ends it, and give the numbers that occurred.

    The database can partition its output too, but takes minutes over many thousands of graphs.
    """
    numbers = set()
    with mixed.open("rb") as file:
        lines = (line.rpartition(b"\x1f") for line in file)
        for number, run in groupby(lines, itemgetter(2)):
            numbers.add(int(number))
            with paths[int(number)].open("ab", 1 << 18) as output:
                output.writelines(triple + b"\n" for triple, _, _ in run)
    mixed.unlink()
    return numbers
