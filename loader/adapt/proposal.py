"""What a new layout keeps, builds, drops and moves."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from msgspec import Struct, field
from msgspec.structs import replace

from federator.catalog.dictionary import FORMAT_VERSION, AccessPattern, Dictionary, Edge, Fragment
from loader.adapt.sites import SiteChange
from loader.design.layout import DesignOptions, Layout
from loader.design.measures import GraphMeasures
from loader.design.routing import fragment_share, single_site_share
from loader.workload.model import Workload


class PatternChange(Struct, frozen=True, kw_only=True):
    """The fragments of one pattern that are added or dropped."""

    edges: tuple[Edge, ...]
    optional: tuple[Edge, ...] = ()
    centre: int | None = None  # if it is partitioned
    fragments: int
    triples: int
    sites: list[str]
    queries: int  # in the workload that chose the pattern


class Adaptation(Struct, frozen=True, kw_only=True):
    """Shares are forecasts for the workload. Redundancy is stored over distinct triples."""

    queries: int
    triples: int
    added: list[PatternChange]  # built from the data: new, or new to their site
    dropped: list[PatternChange]
    kept_fragments: int
    added_sites: list[str]
    drained_sites: list[str]
    built_triples: int
    rehomed_triples: int
    moved_share: float  # both of these, over `triples`
    single_site_share_before: float
    single_site_share: float
    fragment_share_before: float
    fragment_share: float
    redundancy_before: float
    redundancy: float
    storage: float
    changes_layout: bool
    generation: int | None = None  # once it is published
    warnings: list[str] = field(default_factory=list)


def fragments_of(patterns: Mapping[str, AccessPattern]) -> Iterator[Fragment]:
    """Every fragment of these patterns."""
    return (fragment for pattern in patterns.values() for fragment in pattern.fragments)


def is_dated(dictionary: Dictionary) -> bool:
    """Whether it has an earlier format, or a predicate that the first one kept whole on a site."""
    is_hashed = not any(entry.sites for entry in dictionary.predicates.values())
    return dictionary.format < FORMAT_VERSION or not is_hashed


def places_of(patterns: Mapping[str, AccessPattern]) -> set[tuple[str, str]]:
    """The site and the graph of every fragment of these patterns."""
    return {(part.site, part.graph) for part in fragments_of(patterns)}


def with_builds_named(
    layout: Layout, current: Dictionary, options: DesignOptions, prefix: str
) -> Layout:
    """Every fragment that has to be built gets a name under `prefix`, and only those.

    Deletes leave more in a fragment than its matches. It is built afresh if the budget needs that.
    Fragments of one name, which are copies or partitions, are kept or built together.
    """
    missing = {graph for _, graph in places_of(layout.patterns) - places_of(current.patterns)}
    parts = list(fragments_of(layout.patterns))
    excess: dict[str, int] = defaultdict(int)
    for part in parts:
        if part.graph not in missing:
            excess[part.graph] += _size(part, current) - part.triples
    room = options.fragment_budget(layout.triples) - sum(part.triples for part in parts)
    for graph in sorted(excess, key=excess.__getitem__, reverse=True):
        if excess[graph] > 0 and sum(excess.values()) > room:
            del excess[graph]

    def named(part: Fragment) -> Fragment:
        if part.graph in excess:
            return replace(part, triples=_size(part, current))
        return replace(part, graph=f"{prefix}fragment:{part.graph.rpartition(':')[2]}")

    patterns = {
        code: replace(pattern, fragments=tuple(map(named, pattern.fragments)))
        for code, pattern in layout.patterns.items()
    }
    return replace(layout, patterns=patterns)


def describe(
    layout: Layout,
    current: Dictionary,
    workload: Workload,
    measures: GraphMeasures,
    options: DesignOptions,
    sites: SiteChange,
) -> Adaptation:
    """Compare a new layout with the one in place."""
    added = _only_in(layout.patterns, current.patterns, None)
    dropped = _only_in(current.patterns, layout.patterns, current)
    built, rebalanced = sum(each.triples for each in added), _rebalanced(layout, current, measures)
    triples = max(layout.triples, 1)
    before = sum(_size(part, current) for part in fragments_of(current.patterns))
    after = [part.triples for part in fragments_of(layout.patterns)]
    union = options.union_default_graph
    same_options = not is_dated(current) and options == DesignOptions(
        current.strategy, current.min_support, current.storage, current.union_default_graph
    )
    same_sites = sites.wanted == {name: site.config for name, site in current.sites.items()}
    return Adaptation(
        queries=workload.queries,
        triples=layout.triples,
        added=added,
        dropped=dropped,
        kept_fragments=len(after) - sum(each.fragments for each in added),
        added_sites=sites.added,
        drained_sites=sites.drained,
        built_triples=built,
        rehomed_triples=rebalanced,
        moved_share=round((built + rebalanced) / triples, 6),
        single_site_share_before=single_site_share(workload, current, union),
        single_site_share=single_site_share(workload, layout, union),
        fragment_share_before=fragment_share(workload, current, union),
        fragment_share=fragment_share(workload, layout, union),
        redundancy_before=round(1 + before / triples, 6),
        redundancy=round(1 + sum(after) / triples, 6),
        storage=options.storage,
        changes_layout=bool(added or dropped or rebalanced) or not (same_options and same_sites),
    )


def _size(part: Fragment, dictionary: Dictionary) -> int:
    return dictionary.sites[part.site].graphs.get(part.graph, 0)


def _only_in(
    patterns: Mapping[str, AccessPattern],
    others: Mapping[str, AccessPattern],
    stored: Dictionary | None,
) -> list[PatternChange]:
    shared = places_of(others)
    return [
        PatternChange(
            edges=pattern.edges,
            optional=pattern.optional,
            centre=pattern.centre,
            fragments=len(parts),
            triples=sum(_size(part, stored) if stored else part.triples for part in parts),
            sites=sorted({part.site for part in parts}),
            queries=pattern.frequency,
        )
        for pattern in sorted(patterns.values(), key=lambda pattern: -pattern.frequency)
        if (parts := [part for part in pattern.fragments if (part.site, part.graph) not in shared])
    ]


def _rebalanced(layout: Layout, current: Dictionary, measures: GraphMeasures) -> int:
    moved = 0
    for label, entry in layout.predicates.items():
        homes = current.predicates[label].sites if label in current.predicates else ()
        if homes != entry.sites or (not homes and layout.buckets != current.buckets):
            moved += sum(
                size
                for bucket, size in enumerate(measures.bucket_sizes(label))
                if (homes or (current.buckets[bucket],))
                != (entry.sites or (layout.buckets[bucket],))
            )
    return moved
