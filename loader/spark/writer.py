"""Writes all sites' quads in one pass, and has the executors upload them."""

import gzip
import pickle
import shutil
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, functions

from federator.catalog.dictionary import Dictionary
from federator.errors import InputError, SiteError, SiteUnavailable
from loader.fragments import sql
from loader.fragments.outgoing import GraphCount, Outgoing, SiteGraph, Staged
from loader.fragments.site_files import Delivery, Sent, SiteFiles, Upload, Writer, deal_out
from loader.spark.engine import SparkEngine
from loader.spark.session import clear_errors
from loader.spark.storage import literal
from loader.spark.tasks import task_folder, write_lines

# In Spark's dialect. The merge join comes last, and leaves a subject's triples together, which
# bulk loaders are fastest on.
_LINES = """
SELECT /*+ MERGE(st) */ site, g, s, concat_ws(' ', st.term, pt.term, object, ending) AS line
FROM (SELECT site, g, p, s, term AS object FROM outgoing JOIN terms ON id = o) quad
JOIN terms st ON st.id = s JOIN predicate_terms pt ON pt.id = p JOIN graph_names USING (site, g)"""
_SMALL_GRAPH = 100_000  # one that is kept together, to be uploaded in few requests


class _Collected(NamedTuple):
    dictionary: Dictionary
    sites: list[str]
    outgoing: Outgoing
    graphs: list[SiteGraph]
    urls: dict[bool, str]  # of the lines that were written, by `per_graph`


class SparkWriter(Writer):
    """The first call for a dictionary does the work for all its sites. Each is taken once."""

    def __init__(self, engine: SparkEngine, staged: Staged) -> None:
        self._engine = engine
        self._staged = staged
        self._collected: _Collected | None = None

    def count(self, dictionary: Dictionary, site: str) -> dict[str, GraphCount]:
        """The size of each graph that the site is to hold."""
        graphs = self._graphs(dictionary, site).values()
        return {graph.name: graph.size for graph in graphs}

    def write(
        self, dictionary: Dictionary, site: str, directory: Path, per_graph: bool
    ) -> SiteFiles:
        """Bring the site's quads to `directory`: mixed, or in one file `per_graph`."""
        directory.mkdir(parents=True, exist_ok=True)
        counts, paths = self.count(dictionary, site), []
        for url in self._files(dictionary, site, per_graph):
            paths.append(directory / f"{self._engine.new_name('part')}.nq")
            with clear_errors():
                self._engine.storage.fetch(url, paths[-1])
        if not per_graph:
            return SiteFiles(tuple(paths), {}, counts)
        names = {place: graph.name for place, graph in self._graphs(dictionary, site).items()}
        return SiteFiles((), _by_graph(paths, names, directory), counts)

    def delivery(self, dictionary: Dictionary, site: str, directory: Path) -> Delivery:
        """The site's graphs in the shared folder, from where tasks upload them."""
        names = {place: graph.name for place, graph in self._graphs(dictionary, site).items()}
        urls = self._files(dictionary, site, per_graph=True)
        return Delivery(self.count(dictionary, site), partial(self._send, site, urls, names))

    def write_spellings(self, path: Path) -> int:
        """Write the quads whose literal a store may respell, and return their number."""
        engine, self._collected = self._engine, None
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(b""))
        if not (count := engine.run(sql.CREATE_RESPELT) if self._staged.typed.present else 0):
            return 0
        engine.execute(sql.NAME_USER_GRAPHS)
        url, part = engine.new_url("spellings"), engine.folder / "spellings.gz"
        with engine.described("writing spellings"), path.open("ab") as output:
            engine.session.sql(_LINES).select("line").write.text(url, compression="gzip")
            for entry in engine.storage.files(url):
                engine.storage.fetch(entry.url, part)
                with part.open("rb") as file:
                    shutil.copyfileobj(file, output)  # gzip files join end to end
                part.unlink()
        return count

    def _collect(self, dictionary: Dictionary) -> _Collected:
        if self._collected is None or self._collected.dictionary is not dictionary:
            engine = self._engine
            homes = (site for entry in dictionary.predicates.values() for site in entry.sites)
            holders = (f.site for each in dictionary.patterns.values() for f in each.fragments)
            sites = sorted({*dictionary.buckets, *homes, *holders})
            outgoing = Outgoing(self._staged, dictionary, sites)
            with clear_errors():
                engine.execute(sql.CREATE_SITE_FRAGMENTS)
                if rows := " UNION ALL ".join(outgoing.fragments()):
                    engine.execute(sql.ADD_SITE_FRAGMENTS.format(rows=rows))
                engine.view(engine.frame(outgoing.quads()), "outgoing")
            self._collected = _Collected(dictionary, sites, outgoing, outgoing.graphs(), {})
        return self._collected

    def _graphs(self, dictionary: Dictionary, site: str) -> dict[int, SiteGraph]:
        """By their place among all sites' graphs."""
        _, sites, _, graphs, _ = self._collect(dictionary)
        return {place: graph for place, graph in enumerate(graphs) if sites[graph.site] == site}

    def _files(self, dictionary: Dictionary, site: str, per_graph: bool) -> list[str]:
        engine, (_, sites, outgoing, graphs, urls) = self._engine, self._collect(dictionary)
        if site not in sites:
            return []
        with engine.described("writing the sites' quads"):
            if per_graph not in urls:
                outgoing.name_graphs(graphs, per_graph)
                lines, url = engine.session.sql(_LINES), engine.new_url("sites")
                lines = _grouped(lines, graphs) if per_graph else lines
                writer = lines.select("site", "line").write.partitionBy("site")
                most = engine.settings.triples_per_upload if per_graph else 0
                writer.option("maxRecordsPerFile", most).text(url)
                urls[per_graph] = url
            folder = f"{urls[per_graph]}/site={sites.index(site)}"
            return [entry.url for entry in engine.storage.files(folder)]

    def _send(
        self, site: str, urls: list[str], names: dict[int, str], upload: Upload, sent: Sent
    ) -> list[Any]:
        """Each file is a job of one task, so that the threads here bound the load on the site."""
        engine, waiting, results = self._engine, deque(urls), []
        taking = threading.Lock()

        def take() -> str | None:
            with taking:
                return waiting.popleft() if waiting else None

        def send_files(_: int) -> None:
            try:
                while url := take():
                    with engine.described(f"uploading to {site}"):
                        lines = engine.session.read.text(literal(url), lineSep="\n").coalesce(1)
                        task = partial(_upload, upload, names)
                        [(answer,)] = lines.mapInArrow(task, "a binary").collect()
                    failure, triples, result = pickle.loads(answer)
                    if failure:
                        raise failure[0](*failure[1:])
                    results.append(result)
                    sent(triples)
            finally:
                with taking:
                    waiting.clear()

        count = engine.settings.uploads_per_site
        with ThreadPoolExecutor(count) as threads:
            list(threads.map(send_files, range(count)))
        return results


def _grouped(lines: DataFrame, graphs: Iterable[SiteGraph]) -> DataFrame:
    """Each graph's lines together; a large graph's in many parts, by subject."""
    large = list({graph.g for graph in graphs if graph.size.exact > _SMALL_GRAPH})
    part = functions.when(functions.col("g").isin(large), functions.col("s")).otherwise(0)
    return lines.repartition("site", "g", part).sortWithinPartitions("site", "g", "s")


def _by_graph(
    mixed: Iterable[Path], names: Mapping[int, str], folder: Path
) -> dict[str, tuple[Path, ...]]:
    paths = {place: folder / f"graph-{place}.nt" for place in names}
    filled = set[int]().union(*(deal_out(path, paths) for path in mixed))
    return {names[place]: (paths[place],) for place in sorted(filled)}


def _upload(upload: Upload, names: Mapping[int, str], batches: Iterable[Any]) -> Iterator[Any]:
    """A site's refusal is an answer: the client has tried again as often as is of use."""
    sent: list[int] = []
    failure: tuple[Any, ...] = ()
    result = None
    with task_folder() as folder:
        with (folder / "mixed").open("wb") as file:
            for batch in batches:
                write_lines(batch.column(0), file)
        try:
            result = upload(_by_graph([folder / "mixed"], names, folder), sent.append)
        except SiteError as error:
            kind = SiteUnavailable if isinstance(error, SiteUnavailable) else SiteError
            failure = kind, error.site, error.cause
        except InputError as error:
            failure = InputError, str(error)
    yield pa.record_batch({"a": [pickle.dumps((failure, sum(sent), result))]})
