"""Read the data once, measure it for the design, and cut it into the sites' files."""

import hashlib
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from federator.catalog.dictionary import (
    DEFAULT_SCOPE,
    AccessPattern,
    Dictionary,
    Edge,
    Predicate,
    Scope,
)
from federator.errors import InputError
from loader.design.measures import FragmentSize
from loader.fragments import sql, statistics
from loader.fragments.database import Database
from loader.fragments.engine import SqlEngine
from loader.fragments.ids import TermIds
from loader.fragments.ingest import Ingest
from loader.fragments.matcher import Matcher
from loader.fragments.outgoing import GraphCount, Staged
from loader.fragments.site_files import Delivery, SiteFiles, SiteWriter, Writer
from loader.fragments.values import TypedLiterals
from loader.fragments.workspace import check_space, workspace
from loader.sources.inputs import Source, expand
from loader.sources.report import ReadReport
from loader.sources.sources import Progress, SourceReader, content_size

# Temporary bytes for each byte of input: the sites' files, and what the database spills.
_SPACE_FACTOR = 2


class StageOptions(NamedTuple):
    """How to read the data, and where to keep it meanwhile."""

    work_dir: Path
    memory: int | None = None  # bytes, for the whole process; by default half of the machine's
    strict: bool = False  # refuse invalid IRIs
    rejects: Path | None = None  # go on past broken statements, and write them here
    base_iri: str | None = None  # by default each file's own URI
    encoding: str | None = None  # of the files that are not Unicode


class DiskSpace(NamedTuple):
    """The temporary bytes that a load takes on this machine, and those that were free."""

    needed: int
    free: int


class StagedGraph:
    """The data, de-duplicated. Its methods may be called from several threads, and take turns."""

    def __init__(
        self,
        engine: SqlEngine,
        report: ReadReport,
        renamed: Mapping[str, int],
        new_writer: Callable[[Staged], Writer],
        new_matcher: Callable[..., Matcher] = Matcher,
    ) -> None:
        """`engine` has the tables `terms` and `quads`, where the `renamed` terms have these ids."""
        self._database = engine
        self._lock = threading.RLock()
        self.folder = engine.folder  # temporary: a good place for site files
        self.space: DiskSpace | None = None  # None if the data is not kept on this machine
        self._statistics = statistics.gather(engine)
        self.triples = sum(p.triples + p.named_triples for p in self.predicates.values())
        self.named_graphs = self._statistics.named_graphs
        self.characteristic_sets = self._statistics.characteristic_sets
        self.report = report
        report.duplicates = report.statements - self.triples
        typed, ids = TypedLiterals(engine), TermIds(engine, {**renamed, **self._statistics.ids})
        self._matcher = new_matcher(engine, self.predicates, typed, ids)
        self._writer = new_writer(Staged(engine, ids, typed, self._matcher, self.named_graphs))
        self._sizes: dict[tuple[tuple[Edge, ...], Scope], FragmentSize] = {}

    @property
    def predicates(self) -> Mapping[str, Predicate]:
        """The statistics of every predicate in the data."""
        return self._statistics.predicates

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same quads, in whatever order and syntax they came."""
        with self._turn():
            return hashlib.sha256(str(self._database.rows(sql.FINGERPRINT)).encode()).hexdigest()

    def bucket_sizes(self, predicate: str) -> Sequence[int]:
        """The predicate's triples per subject bucket."""
        return self._statistics.buckets(predicate)

    def measure(self, edges: Sequence[Edge], scope: Scope = DEFAULT_SCOPE) -> FragmentSize:
        """The size of the pattern's vertical fragment."""
        key = tuple(edges), scope
        (subject, predicate, object_), *others = edges
        entry = self.predicates.get(predicate, Predicate())
        if not others and subject != object_ and "" in scope and not entry.named_triples:
            distinct = (entry.subjects, entry.objects)[:: 1 if subject < object_ else -1]
            return FragmentSize(entry.triples, entry.triples, distinct)
        with self._turn():
            if key not in self._sizes:
                self._sizes[key] = self._matcher.measure(edges, scope)
            return self._sizes[key]

    def measure_fragments(self, pattern: AccessPattern) -> Sequence[FragmentSize]:
        """The size of each of the pattern's fragments."""
        with self._turn():
            return self._matcher.measure_fragments(pattern)

    def write_site(
        self, dictionary: Dictionary, site: str, directory: Path, per_graph: bool = False
    ) -> SiteFiles:
        """The site's base graph, named graphs and fragments."""
        with self._turn():
            return self._writer.write(dictionary, site, directory, per_graph)

    def delivery(self, dictionary: Dictionary, site: str, directory: Path) -> Delivery:
        """The same graphs, for a site that takes them by upload."""
        with self._turn():
            return self._writer.delivery(dictionary, site, directory)

    def count_site(self, dictionary: Dictionary, site: str) -> dict[str, GraphCount]:
        """The counts that `write_site` gives, without the files."""
        with self._turn():
            return self._writer.count(dictionary, site)

    def write_spellings(self, path: Path) -> int:
        """Write as gzipped N-Quads the quads whose object a store may respell or merge."""
        with self._turn():
            return self._writer.write_spellings(path)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock, _file_errors(self._database.folder):
            yield


@contextmanager
def stage(
    sources: Iterable[Source], options: StageOptions, progress: Progress | None = None
) -> Iterator[StagedGraph]:
    """Read all sources. `progress` is told the step, how much of it is done, and of what total."""
    progress = progress or (lambda step, done, total: None)
    report = ReadReport()
    inputs = expand(sources, report.skipped_files)
    with (
        workspace(Path(options.work_dir)) as folder,
        closing(Database(folder, options.memory)) as database,
    ):
        with _file_errors(folder):
            free = shutil.disk_usage(folder).free
            needed = _SPACE_FACTOR * content_size(inputs, room=free // (2 * _SPACE_FACTOR))
            advice = ": give a --dir on a larger disk, or use a cluster with --spark"
            check_space(folder.parent, needed, "this load", advice)
            ingest = Ingest(database)
            reader = SourceReader(
                ingest, report, options.strict, options.rejects, options.base_iri, options.encoding
            )
            reader.read(inputs, progress)
            progress("Removing duplicates", 0, 1)
            renamed = ingest.finish()
            report.statements = ingest.statements
            progress("Removing duplicates", 1, 1)
            progress("Gathering statistics", 0, 1)
            graph = StagedGraph(database, report, renamed, partial(SiteWriter, database))
            graph.space = DiskSpace(needed, free)
            progress("Gathering statistics", 1, 1)
        yield graph


@contextmanager
def _file_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        place = error.filename or f"in {folder.parent}"
        raise InputError(f"cannot write {place}: {error.strerror}") from error
