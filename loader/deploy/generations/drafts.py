"""Turns a layout into the dictionary of a new generation, or finds the try that it continues."""

import hashlib
from collections.abc import Callable
from datetime import UTC, datetime

import msgspec
from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import AccessPattern, Dictionary, Site, graph_prefix
from federator.sites.dialects import dialect_of
from loader.deploy.generations import cleanup, history
from loader.deploy.generations.history import Draft
from loader.deploy.upload.targets import Targets
from loader.design.layout import DesignOptions, Layout
from loader.fragments.staging import StagedGraph


def begin(folder: Catalog, draft_for: Callable[[int], Draft]) -> tuple[Dictionary, bool]:
    """The generation to build, given its draft by number, and whether it was begun before."""
    if earlier := history.unfinished(folder):
        draft = draft_for(earlier.dictionary.generation)
        # A loader elsewhere that has lost its lock may still be uploading its draft.
        is_ours = folder.generation_path(earlier.dictionary.generation).exists()
        if is_ours and draft.fingerprint == earlier.fingerprint:
            history.write_draft(folder, draft)
            return draft.dictionary, True
    draft = draft_for(history.next_number(folder))
    history.write_draft(folder, draft)
    if earlier:
        cleanup.clean(
            folder, building=draft.dictionary
        )  # frees its space; retried after publishing
    return draft.dictionary, False


def draft_of(
    federation: str,
    generation: int,
    *,
    layout: Layout,
    graph: StagedGraph,
    options: DesignOptions,
    workload_queries: int,
    targets: Targets,
) -> Draft:
    """The layout's graph names have no prefix yet."""
    prefix = graph_prefix(federation, generation)
    base_graph = prefix + "base"
    dictionary = Dictionary(
        federation=federation,
        generation=generation,
        strategy=options.strategy,
        storage=options.storage,
        min_support=options.min_support,
        union_default_graph=options.union_default_graph,
        workload_queries=workload_queries,
        base_graph=base_graph,
        named_prefix=prefix + "named:",
        buckets=layout.buckets,
        sites={
            config.name: Site(config=config) for config in targets.configs(generation, base_graph)
        },
        predicates=layout.predicates,
        patterns={code: _prefixed(pattern, prefix) for code, pattern in layout.patterns.items()},
        named_graphs=dict(graph.named_graphs),
        characteristic_sets=graph.characteristic_sets,
    )
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return Draft(replace(dictionary, created=created), _fingerprint(graph.fingerprint, dictionary))


def _prefixed(pattern: AccessPattern, prefix: str) -> AccessPattern:
    fragments = tuple(replace(part, graph=prefix + part.graph) for part in pattern.fragments)
    return replace(pattern, fragments=fragments)


def _fingerprint(data: str, dictionary: Dictionary) -> str:
    """Statistics and credentials are left out: they do not change what a site holds."""
    content = (
        data,
        dictionary.base_graph,
        dictionary.buckets,
        {label: entry.sites for label, entry in dictionary.predicates.items()},
        sorted((f.graph, f.site) for p in dictionary.patterns.values() for f in p.fragments),
        [
            (c.name, c.kind, c.container, [dialect_of(c).url(e, "store") for e in c.endpoints])
            for c in (site.config for site in dictionary.sites.values())
        ],
    )
    return hashlib.sha256(msgspec.json.encode(content, order="sorted")).hexdigest()
