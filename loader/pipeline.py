"""read → mine → select → fragment → allocate → upload → verify → publish."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from federator.catalog.dictionary import Dictionary
from federator.catalog.opening import open_catalog
from federator.catalog.site_config import SiteConfig
from federator.errors import InputError
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.drafts import begin, draft_of
from loader.deploy.tasks import Progress, no_progress
from loader.deploy.upload.build import Build
from loader.deploy.upload.targets import LocalStore, choose_targets
from loader.design.layout import DesignOptions, Layout, design
from loader.fragments.staging import StagedGraph, StageOptions, stage
from loader.outcome import LoadSummary, engine_advice, summary_of
from loader.sources.inputs import EndpointSource
from loader.summary import Summary, summarise_layout
from loader.workload.shapes import summarise

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

PathLike: TypeAlias = str | os.PathLike[str]
DataSource: TypeAlias = PathLike | EndpointSource


def load(
    data: DataSource | Iterable[DataSource],
    *,
    workload: PathLike | Iterable[PathLike] = (),
    dir: PathLike = "federation",
    catalog: str | None = None,
    sites: PathLike | Iterable[SiteConfig] | None = None,
    local: int = 4,
    store: LocalStore = "oxigraph",
    fuseki_jar: PathLike | None = None,
    strategy: Literal["vertical", "horizontal"] = "vertical",
    min_support: float = 0.001,
    storage: float = 1.5,
    union_default_graph: bool = False,
    memory: int | None = None,
    strict: bool = False,
    rejects: PathLike | None = None,
    base_iri: str | None = None,
    encoding: str | None = None,
    discard_writes: bool = False,
    spark: "str | SparkSession | None" = None,
    spark_dir: PathLike | None = None,
    progress: Progress = no_progress,
) -> LoadSummary:
    """Build a new generation in `dir`, verify it and publish it, as `sparql-loader load` does.

    `memory` is in bytes. With `rejects`, broken statements go to that file and the load goes on.
    With `spark`, a master or a session, the data steps run there, and keep their files in
    `spark_dir`.
    """
    options = DesignOptions(strategy, min_support, storage, union_default_graph)
    targets = choose_targets(sites, local, store, fuseki_jar)
    inputs = _inputs(data, workload, rejects, spark, spark_dir)
    folder = open_catalog(dir, catalog)
    refuse_local_with_catalog(catalog, sites)
    with history.exclusive(folder) as scratch:
        if not discard_writes:
            history.check_no_writes(folder)
        federation = history.federation_id(folder)
        progress("Checking the sites", 0, None)
        targets = targets.checked(federation)
        reading = StageOptions(
            work_dir=scratch,
            memory=memory,
            strict=strict,
            base_iri=base_iri,
            encoding=encoding,
            rejects=Path(rejects) if rejects else None,
        )
        with _designed(inputs, reading, targets.names, options, progress) as designed:
            graph, layout, queries, summary = designed
            _refuse_emptying(history.current(folder), graph)
            progress("Filling the sites", 0, None)
            draft_for = partial(
                draft_of,
                federation,
                layout=layout,
                graph=graph,
                options=options,
                workload_queries=queries,
                targets=targets,
            )
            draft, resumed = begin(folder, draft_for)
            build = Build(folder, draft, targets, progress)
            dictionary = build.run(graph, resume=resumed)
            graph.write_spellings(folder.spellings_path(dictionary.generation))
        warnings = [*targets.warnings, *filter(None, [build.warning])]
        warnings += _left_sites(history.current(folder), dictionary)
        progress("Publishing", 0, None)
        history.publish(folder, dictionary, discard_writes=discard_writes)
        progress("Cleaning up", 0, None)
        warnings += cleanup.clean(folder).warnings()
    return summary_of(
        summary,
        graph.report,
        reading.rejects,
        generation=dictionary.generation,
        resumed_sites=build.reused,
        warnings=warnings,
    )


def plan(
    data: DataSource | Iterable[DataSource],
    *,
    workload: PathLike | Iterable[PathLike] = (),
    dir: PathLike | None = None,
    sites: PathLike | Iterable[SiteConfig] | None = None,
    local: int = 4,
    strategy: Literal["vertical", "horizontal"] = "vertical",
    min_support: float = 0.001,
    storage: float = 1.5,
    union_default_graph: bool = False,
    memory: int | None = None,
    strict: bool = False,
    rejects: PathLike | None = None,
    base_iri: str | None = None,
    encoding: str | None = None,
    spark: "str | SparkSession | None" = None,
    spark_dir: PathLike | None = None,
    progress: Progress = no_progress,
) -> LoadSummary:
    """What `load` would do. No site is touched; temporary files go in `dir` if that exists."""
    options = DesignOptions(strategy, min_support, storage, union_default_graph)
    targets = choose_targets(sites, local)
    inputs = _inputs(data, workload, rejects, spark, spark_dir)
    scratch = Path(dir if dir and Path(dir).is_dir() else tempfile.gettempdir())
    reading = StageOptions(
        work_dir=scratch,
        memory=memory,
        strict=strict,
        base_iri=base_iri,
        encoding=encoding,
        rejects=Path(rejects) if rejects else None,
    )
    with _designed(inputs, reading, targets.names, options, progress) as designed:
        graph = designed.graph
        advice = engine_advice(graph.triples, graph.space)
        return summary_of(designed.summary, graph.report, reading.rejects, warnings=advice)


def refuse_local_with_catalog(catalog: str | None, sites: object) -> None:
    """Raise InputError if a shared catalog is to get local sites."""
    if catalog and sites is None:
        raise InputError("--catalog needs --sites: other hosts cannot reach local sites")


class _Inputs(NamedTuple):
    data: list[str | EndpointSource]
    workload: list[str]
    stage: Callable[..., AbstractContextManager[StagedGraph]]  # on the engine that was chosen


class _Designed(NamedTuple):
    graph: StagedGraph
    layout: Layout
    queries: int
    summary: Summary


def _inputs(
    data: DataSource | Iterable[DataSource],
    workload: PathLike | Iterable[PathLike],
    rejects: PathLike | None,
    spark: "str | SparkSession | None",
    spark_dir: PathLike | None,
) -> _Inputs:
    """A mistyped name is reported now, and not after the other input has been read."""
    sources = [data] if isinstance(data, str | os.PathLike | EndpointSource) else data
    logs = [workload] if isinstance(workload, str | os.PathLike) else workload
    inputs = _Inputs(
        [source if isinstance(source, EndpointSource) else os.fspath(source) for source in sources],
        [os.fspath(log) for log in logs],
        _engine(spark, spark_dir),
    )
    if not inputs.data:
        raise InputError("no data is given")
    names = [name for name in (*inputs.data, *inputs.workload) if isinstance(name, str)]
    if names.count("-") > 1:
        raise InputError("standard input (-) can be read only once")
    for name in names:
        if name != "-" and not os.path.exists(name):
            scheme, is_url, _ = name.partition("://")
            if not is_url:
                raise InputError(f"cannot read {name}: no such file or folder")
            is_readable = spark is not None or scheme.lower() in ("http", "https")
            if not is_readable or name in inputs.workload:
                # The rest may hold a password.
                raise InputError(
                    f"cannot read {scheme}://…: give a file, or for data an http(s) endpoint; "
                    "data at other URLs needs --spark"
                )
        if rejects and Path(name).resolve() == Path(rejects).resolve():
            raise InputError(
                f"{name} is an input, and would be overwritten: give another --rejects"
            )
    return inputs


def _engine(
    spark: "str | SparkSession | None", spark_dir: PathLike | None
) -> Callable[..., AbstractContextManager[StagedGraph]]:
    if spark is None:
        if spark_dir:
            raise InputError("--spark-dir needs --spark")
        return stage
    try:
        from loader.spark.staging import stage_on_spark
    except ModuleNotFoundError as error:
        raise InputError(
            f"--spark needs {error.name}: install sparql-federator with the extra [spark]"
        ) from error
    return partial(stage_on_spark, spark=spark, shared=os.fspath(spark_dir) if spark_dir else None)


def _refuse_emptying(old: Dictionary | None, graph: StagedGraph) -> None:
    """A failed download or pipe looks like an empty file."""
    if old and old.predicates and not graph.triples:
        raise InputError(
            f"the data has no statement, and would replace generation {old.generation}: check the "
            "input, or load it into another --dir"
        )


def _left_sites(old: Dictionary | None, new: Dictionary) -> Iterator[str]:
    def is_local(dictionary: Dictionary) -> bool:
        return any(site.config.local_store for site in dictionary.sites.values())

    if old and not is_local(old) and is_local(new):
        yield (
            f"Generation {old.generation} was on the stores of a sites.toml, and this one is on "
            "local sites. If that is a mistake, roll back and load again with --sites."
        )


@contextmanager
def _designed(
    inputs: _Inputs,
    reading: StageOptions,
    sites: list[str],
    options: DesignOptions,
    progress: Progress,
) -> Iterator[_Designed]:
    workload = summarise(
        inputs.workload, lambda read: progress("Reading queries", read, None), reading.encoding
    )
    with inputs.stage(inputs.data, reading, progress) as graph:
        if graph.report.rejected and not graph.triples:
            raise InputError(f"every statement is broken: {graph.report.rejected_examples[0]}")
        progress("Choosing fragments", 0, None)
        layout = design(workload, graph, sites, options, graph_prefix="")
        yield _Designed(
            graph, layout, workload.queries, summarise_layout(workload, layout, options)
        )
