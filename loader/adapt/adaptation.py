"""copy the base → design → build → catch up → switch → move the base → retire drained sites."""

import asyncio
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import FORMAT_VERSION, Dictionary, Site, graph_prefix
from federator.catalog.opening import open_catalog
from federator.catalog.site_config import SiteConfig
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.errors import FederationError, InputError
from federator.sites.local import running
from loader.adapt import snapshot, switching
from loader.adapt.proposal import Adaptation, describe, is_dated, with_builds_named
from loader.adapt.rebalance import Rebalance
from loader.adapt.sites import SiteChange, change_of_sites
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.history import Draft
from loader.deploy.tasks import Progress, no_progress
from loader.design.layout import DesignOptions, Layout, design
from loader.fragments.staging import StageOptions, stage
from loader.pipeline import PathLike
from loader.sources.inputs import StoredFile
from loader.summary import summarise_layout
from loader.workload.model import Workload
from loader.workload.shapes import summarise

_LET_GO_SECONDS = 15  # a running federator leaves a drained site's store within this


def adapt(
    *,
    workload: PathLike | Iterable[PathLike] = (),
    dir: PathLike = "federation",
    catalog: str | None = None,
    sites: PathLike | Iterable[SiteConfig] | None = None,
    local: int | None = None,
    fuseki_jar: PathLike | None = None,
    strategy: Literal["vertical", "horizontal"] | None = None,
    min_support: float | None = None,
    storage: float | None = None,
    union_default_graph: bool | None = None,
    memory: int | None = None,
    encoding: str | None = None,
    dry_run: bool = False,
    on_plan: Callable[[Adaptation], None] = lambda _: None,
    progress: Progress = no_progress,
) -> Adaptation:
    """Change the layout in `dir` while it is in use, as `sparql-loader adapt` does.

    Options that are None stay as they are. `on_plan` is called before any site is changed.
    """
    folder = open_catalog(dir, catalog)
    if folder.read().adopted:
        raise InputError("adopted stores keep their own layout: load their data to adapt it")
    with history.exclusive(folder) as scratch, ExitStack() as stack:
        current, number = folder.read(), history.next_number(folder)
        options = DesignOptions(
            strategy or current.strategy,
            current.min_support if min_support is None else min_support,
            current.storage if storage is None else storage,
            current.union_default_graph if union_default_graph is None else union_default_graph,
        )
        change = change_of_sites(current, number, sites, local, fuseki_jar)
        is_needed = sites is None and local is None and storage is None and not is_dated(current)
        queries = _workload(folder, workload, encoding, is_needed, progress)
        if not dry_run:
            change = change.checked(current)

        progress("Copying the data from the sites", 0, None)
        loop, engine = stack.enter_context(_opened(folder))
        capture, start = loop.run(snapshot.start_capture(engine))
        stack.callback(lambda: loop.run(snapshot.end_capture(engine)))
        current = start.dictionary
        files = loop.run(snapshot.download(engine, start, capture, scratch))
        reading = StageOptions(work_dir=scratch, memory=memory)
        with stage(map(StoredFile, files), reading, progress) as graph:
            progress("Choosing fragments", 0, None)
            prefix = graph_prefix(current.federation, number)
            layout = design(queries, graph, list(change.wanted), options, prefix, current)
            warnings = (
                summarise_layout(queries, layout, options).warnings if queries.queries else []
            )
            layout = with_builds_named(layout, current, options, prefix)
            result = describe(layout, current, queries, graph, options, change)
            on_plan(result := replace(result, warnings=list(warnings)))
            if dry_run or not result.changes_layout:
                return result
            draft = _draft(current, number, layout, options, change, queries.queries)
            draft = replace(draft, characteristic_sets=graph.characteristic_sets)
            history.write_draft(folder, Draft(draft))
            try:
                change.create_stores(folder)
                with running(folder, [site.config for site in draft.sites.values()]) as configs:
                    built = switching.build_fragments(draft, graph, configs, progress)
                    progress("Catching up with writes", 0, None)
                    loop.run(switching.catch_up_and_switch(engine, draft, built, configs, capture))
                    loop.run(engine.current())  # keeps the new sites running
            except FederationError:
                with suppress(FederationError):
                    cleanup.clean(folder)
                raise

        rebalance = Rebalance(current, layout)
        if rebalance.units or change.drained:
            # The earlier dictionary will no longer say where the triples are.
            history.forget_previous(folder, number)
            loop.run(rebalance.run(engine, files, capture, progress))
        if change.drained:
            loop.run(_retire(engine, change))
        stack.close()
        progress("Cleaning up", 0, None)
        warnings = result.warnings + _cleaned(folder, wait=bool(change.drained))
        return replace(result, generation=folder.read().generation, warnings=warnings)


def _workload(
    folder: Catalog,
    given: PathLike | Iterable[PathLike],
    encoding: str | None,
    is_needed: bool,
    progress: Progress,
) -> Workload:
    logs = [given] if isinstance(given, str | os.PathLike) else list(given)
    paths = [os.fspath(log) for log in logs or _query_logs(folder)]
    workload = summarise(paths, lambda read: progress("Reading queries", read, None), encoding)
    if logs and not workload.queries:
        raise InputError(f"no query could be read from {', '.join(paths)}")
    if is_needed and not workload.queries:
        raise InputError(
            f"{folder.path} has no logged queries to adapt to: give --workload, or serve it with "
            "--query-log for a while"
        )
    return workload


def _query_logs(folder: Catalog) -> list[Path]:
    return sorted(path for path in folder.path.glob("logs/queries.jsonl*") if path.stat().st_size)


@contextmanager
def _opened(folder: Catalog) -> Iterator[tuple[asyncio.Runner, Engine]]:
    """The loop runs only for the steps that need it, so Ctrl-C reaches the others at once."""
    with asyncio.Runner() as loop:
        stack = AsyncExitStack()
        opening = Engine.open(folder, EngineOptions(timeout=None, repairs=False))
        try:
            yield loop, loop.run(stack.enter_async_context(opening))
        finally:
            loop.run(stack.aclose())


def _draft(
    current: Dictionary,
    generation: int,
    layout: Layout,
    options: DesignOptions,
    change: SiteChange,
    queries: int,
) -> Dictionary:
    """It still has the drained sites, which hold their part of the base until that is moved."""
    configs = {name: site.config for name, site in current.sites.items()} | change.wanted
    return replace(
        current,
        format=FORMAT_VERSION,
        generation=generation,
        strategy=options.strategy,
        storage=options.storage,
        min_support=options.min_support,
        union_default_graph=options.union_default_graph,
        workload_queries=queries or current.workload_queries,
        sites={name: Site(config=config) for name, config in configs.items()},
        predicates=layout.predicates,
        patterns=layout.patterns,
    )


async def _retire(engine: Engine, change: SiteChange) -> None:
    folder = engine.folder
    async with engine.lock.write() as (generation, _):
        live = generation.target.exact_dictionary()
        for name in change.drained:
            if live.sites[name].graphs:
                raise FederationError(f"site {name} still holds data: run `adapt` again")
        sites = {name: live.sites[name] for name in change.wanted}
        smaller = replace(live, generation=history.next_number(folder), sites=sites)
        switching.switch(folder, smaller)
        history.forget_previous(folder, smaller.generation)


def _cleaned(folder: Catalog, *, wait: bool) -> list[str]:
    deadline = time.monotonic() + _LET_GO_SECONDS
    while (cleaned := cleanup.clean(folder)).left and wait and time.monotonic() < deadline:
        time.sleep(0.25)
    return cleaned.warnings()
