"""The files that a site is loaded from, and the counts that it must then report."""

import gzip
import shutil
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary
from loader.fragments import sql
from loader.fragments.database import Database
from loader.fragments.matcher import Matcher
from loader.fragments.values import TypedLiterals

_MEMORY_PER_ROW = 300


class GraphCount(NamedTuple):
    """The range of sizes that a store may report for a graph."""

    exact: int
    lowest: int  # what is left if the store merges all literals of equal value


class SiteFiles(NamedTuple):
    """Graphs are named by bare IRI. Empty ones are left out."""

    files: tuple[Path, ...]  # N-Quads
    graph_files: dict[str, tuple[Path, ...]]  # N-Triples, instead of `files`
    counts: dict[str, GraphCount]


class SiteWriter:
    """Cuts one site's graphs out of the staged data."""

    def __init__(
        self,
        database: Database,
        matcher: Matcher,
        typed: TypedLiterals,
        named_graphs: Mapping[str, int],
    ) -> None:
        self._database = database
        self._matcher = matcher
        self._typed = typed
        self._named_graphs = named_graphs

    def count(self, dictionary: Dictionary, site: str) -> dict[str, GraphCount]:
        """The size of each graph that the site is to hold."""
        return self._collect(dictionary, site)[1]

    def write(
        self, dictionary: Dictionary, site: str, directory: Path, per_graph: bool
    ) -> SiteFiles:
        """Write the site's quads to `directory`: mixed, or in one file `per_graph`."""
        directory.mkdir(parents=True, exist_ok=True)
        ids, counts = self._collect(dictionary, site)
        if not counts:
            return SiteFiles((), {}, {})
        default = site in dictionary.sites and dictionary.sites[site].config.default_graph
        endings = (
            (str(g), f".\x1f{number}" if per_graph else "." if name == default else f"<{name}> .")
            for number, (g, name) in enumerate(zip(ids, counts, strict=True))
        )
        file = self._database.file_of(endings, "g", "ending")
        self._database.run(sql.NAME_GRAPHS.format(file=file))
        stem = directory / self._database.new_name("part")
        slices = self._slices(sum(count.exact for count in counts.values()))
        if not per_graph:
            files = (self._write_slice(rows, Path(f"{stem}-{rows.start}.nq")) for rows in slices)
            return SiteFiles(tuple(files), {}, counts)
        paths = [Path(f"{stem}-{number}.nt") for number in range(len(counts))]
        for path in paths:
            path.unlink(missing_ok=True)
        for rows in slices:
            _deal_out(self._write_slice(rows, stem), paths)
        return SiteFiles((), {g: (path,) for g, path in zip(counts, paths, strict=True)}, counts)

    def write_spellings(self, path: Path) -> int:
        """Write the quads whose literal a store may respell, and return their number."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._database.folder / "spellings.nq"
        count = self._database.run(sql.CREATE_RESPELT) if self._typed.present else 0
        if count:
            self._database.run(sql.NAME_USER_GRAPHS)
        with gzip.open(path, "wb", compresslevel=3) as output:
            for rows in self._slices(count):
                self._write_slice(rows, draft)
                with draft.open("rb") as file:
                    shutil.copyfileobj(file, output)
                draft.unlink()
        return count

    def _collect(
        self, dictionary: Dictionary, site: str
    ) -> tuple[list[int], dict[str, GraphCount]]:
        """Fill `outgoing` with the site's quads. Gives its graphs' ids and counts, in one order."""
        fragments = self._collect_fragments(dictionary, site)
        names = {0: dictionary.base_graph, **fragments}
        names |= {sql.term_id(name): dictionary.site_graph(name) for name in self._named_graphs}
        self._database.run(sql.CREATE_OUTGOING)
        base = _base_rows(dictionary, site)
        for in_shard in self._database.shards:
            self._database.run(sql.ADD_OUTGOING.format(base=base, in_shard=in_shard))
        self._database.run(sql.DROP_TABLE.format(table="site_fragments"))
        merged: dict[int, int] = {}
        if self._typed.mergeable:
            merged = dict(self._database.rows(sql.GRAPH_MERGES))
        sizes = sorted(self._database.rows(sql.GRAPH_SIZES))
        counts = {names[g]: GraphCount(size, size - merged.get(g, 0)) for g, size in sizes}
        return [g for g, _ in sizes], counts

    def _collect_fragments(self, dictionary: Dictionary, site: str) -> dict[int, str]:
        """Fill `site_fragments`, and give their graphs' names by id."""
        self._database.run(sql.CREATE_SITE_FRAGMENTS)
        names: dict[int, str] = {}
        for pattern in dictionary.patterns.values():
            if not any(each.site == site for each in pattern.fragments):
                continue
            match, numbers = self._matcher.fragments(pattern)
            numbered = zip(numbers, pattern.fragments, strict=True)
            here = {n: each.graph for n, each in numbered if each.site == site}
            names |= {sql.term_id(graph): graph for graph in here.values()}
            ids = [(n, sql.term_id(graph)) for n, graph in here.items()]
            graphs = sql.numbers(ids, fragment="INTEGER", g="UBIGINT")
            self._database.run(sql.ADD_SITE_FRAGMENTS.format(rows=match.triples(), graphs=graphs))
        return names

    def _slices(self, count: int) -> Iterator[range]:
        slices = -(-count * _MEMORY_PER_ROW // self._database.memory)
        for index in range(slices):
            yield range(count * index // slices, count * (index + 1) // slices)

    def _write_slice(self, rows: range, path: Path) -> Path:
        target = sql.text(path.absolute())
        self._database.run(sql.WRITE_SLICE.format(start=rows.start, end=rows.stop, path=target))
        return path


def _deal_out(mixed: Path, paths: Sequence[Path]) -> None:
    """Move each line to the file whose number ends it, after a control character.

    The database can partition its output too, but takes minutes over many thousands of graphs.
    """
    with mixed.open("rb") as file:
        lines = (line.rpartition(b"\x1f") for line in file)
        for number, run in groupby(lines, itemgetter(2)):
            with paths[int(number)].open("ab", 1 << 18) as output:
                output.writelines(triple + b"\n" for triple, _, _ in run)
    mixed.unlink()


def _base_rows(dictionary: Dictionary, site: str) -> str:
    """What `Dictionary.home` puts on the site."""
    homes = {sql.term_id(p): e.sites[0] for p, e in dictionary.predicates.items() if e.sites}
    buckets = [(bucket,) for bucket, home in enumerate(dictionary.buckets) if home == site]
    return sql.SITE_BASE.format(
        whole=sql.numbers([(p,) for p, home in homes.items() if home == site], p="UBIGINT"),
        placed=sql.numbers([(p,) for p in homes], p="UBIGINT"),
        buckets=sql.numbers(buckets, bucket="UBIGINT"),
    )
