"""From a workload and measures of the data to a layout: what is stored where."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from federator.catalog.dictionary import BUCKETS, AccessPattern, Dictionary, Fragment, Predicate
from federator.errors import InputError
from federator.planner.cost.estimates import REQUEST_COST
from loader.design.allocation import allocate
from loader.design.buckets import assign_buckets
from loader.design.candidates import ANY_SITE
from loader.design.clustering import Demand
from loader.design.copies import with_copies
from loader.design.fragmentation import Fragmentation, carried_over, fragment
from loader.design.measures import GraphMeasures
from loader.design.minterms import stored_triples
from loader.design.options import DesignOptions
from loader.design.reads import FragmentKey, workload_reads
from loader.workload.model import Workload

__all__ = ["DesignOptions", "Layout", "SiteTriples", "design"]


class SiteTriples(NamedTuple):
    """The triples that one site stores, by placement."""

    base: int
    fragments: int


class Layout(Struct, frozen=True, kw_only=True):
    """What every site is to hold."""

    predicates: dict[str, Predicate]
    patterns: dict[str, AccessPattern]
    buckets: tuple[str, ...]
    triples: int  # distinct, in all graphs
    site_triples: dict[str, SiteTriples]
    frequent_patterns: int
    measured: dict[str, int]  # triples by pattern code, chosen or not
    named_graphs: tuple[str, ...] = ()
    union_default_graph: bool = False


def design(
    workload: Workload,
    measures: GraphMeasures,
    sites: Sequence[str],
    options: DesignOptions,
    graph_prefix: str,
    current: Dictionary | None = None,
) -> Layout:
    """Choose the layout. With `current`, what is still wanted stays where it is, as far as balance
    allows; and an empty workload then keeps its patterns."""
    if not sites:
        raise InputError("a federation needs at least one site")
    predicates, union = measures.predicates, options.union_default_graph
    columns = zip([0] * BUCKETS, *map(measures.bucket_sizes, predicates), strict=True)
    bucket_sizes = [sum(column) for column in columns]
    buckets = assign_buckets(bucket_sizes, sites, current.buckets if current else ())
    triples = sum(bucket_sizes)
    budget, in_place = options.fragment_budget(triples), current.patterns if current else {}

    frequencies: Mapping[str, int]
    if current and not workload.queries:
        chosen = carried_over(in_place, current.sites, measures, budget, buckets)
        frequencies = {label: entry.frequency for label, entry in current.predicates.items()}
        demands = _recorded_demands(chosen.patterns)
        readers = {demand.items[0]: demand.queries for demand in demands}
    else:
        workload = workload.on_data(predicates, measures.named_graphs, union)
        chosen = fragment(workload, measures, options, budget, buckets, in_place)
        frequencies = workload.predicate_frequencies()
        demands, readers = _demands(workload, chosen, predicates)

    existing = {
        _definition(key, pattern, piece): pattern.copies_of(piece)
        for key, pattern in in_place.items()
        for piece in pattern.originals
    }
    sizes: dict[FragmentKey, int] = {}
    graphs: dict[FragmentKey, str] = {}
    placed: dict[FragmentKey, str] = {}
    for key, pattern in chosen.patterns.items():
        for index, piece in enumerate(pattern.fragments):
            kept = existing.get(definition := _definition(key, pattern, piece))
            graphs[key, index] = kept[0].graph if kept else f"{graph_prefix}fragment:{definition}"
            if piece.site == ANY_SITE:
                sizes[key, index] = piece.triples
                if kept:
                    placed[key, index] = min(kept, key=lambda copy: copy.site not in sites).site

    stored = sum(map(stored_triples, chosen.patterns.values()))
    new_sites = [site for site in sites if current and site not in current.sites]
    spread = triples + stored - sum(sizes.values())
    homes = allocate(sizes, demands, sites, spread, placed=placed, new_sites=new_sites)
    holders = with_copies(homes, sizes, demands, readers, sites, budget - stored)

    def allocated(key: str, pattern: AccessPattern) -> AccessPattern:
        fragments = tuple(
            replace(piece, graph=graphs[item], site=site, frequency=round(readers.get(item, 0)))
            for index, piece in enumerate(pattern.fragments)
            for item in [(key, index)]
            for site in holders.get(item, [piece.site])
        )
        return replace(pattern, fragments=fragments)

    patterns = {key: allocated(key, pattern) for key, pattern in chosen.patterns.items()}
    return Layout(
        predicates={
            label: replace(entry, frequency=frequencies.get(label, 0))
            for label, entry in predicates.items()
        },
        patterns=patterns,
        buckets=buckets,
        triples=triples,
        site_triples={site: _site_triples(site, patterns, bucket_sizes, buckets) for site in sites},
        frequent_patterns=chosen.frequent,
        measured=chosen.measured,
        named_graphs=tuple(measures.named_graphs),
        union_default_graph=union,
    )


def _demands(
    workload: Workload, chosen: Fragmentation, predicates: Mapping[str, Predicate]
) -> tuple[list[Demand], dict[FragmentKey, float]]:
    """The load on single-site fragments, and how many queries read each."""
    unplaced = {k: p for k, p in chosen.patterns.items() if p.fragments[0].site == ANY_SITE}
    load: dict[tuple[FragmentKey, ...], float] = defaultdict(float)
    readers: dict[FragmentKey, float] = defaultdict(float)
    for read in workload_reads(workload, unplaced, predicates):
        items = tuple(item for item in read.items() if not isinstance(item, str))
        load[items] += read.queries * max(chosen.times.get(read.form, 0) / REQUEST_COST - 1, 1)
        for item in items:
            readers[item] += read.queries
    return [Demand(items, queries) for items, queries in load.items() if items], readers


def _recorded_demands(patterns: Mapping[str, AccessPattern]) -> list[Demand]:
    return [
        Demand(((key, index),), piece.frequency)
        for key, pattern in patterns.items()
        for index, piece in enumerate(pattern.fragments)
        if piece.site == ANY_SITE
    ]


def _definition(code: str, pattern: AccessPattern, piece: Fragment) -> str:
    """A digest of all that decides the fragment's content, so equal names mean equal graphs."""
    equals = piece.equals or {}
    excluded = sorted(
        (v, sorted(terms)) for v, terms in pattern.constants.items() if v not in equals
    )
    minterms = [piece] if piece.equals is not None else pattern.originals
    conditions = sorted(sorted(other.equals.items()) for other in minterms if other.equals)
    text = ascii((code, piece.equals is None, conditions, excluded, *pattern.buckets))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _site_triples(
    site: str,
    patterns: Mapping[str, AccessPattern],
    bucket_sizes: Sequence[int],
    buckets: Sequence[str],
) -> SiteTriples:
    return SiteTriples(
        base=sum(size for size, home in zip(bucket_sizes, buckets, strict=True) if home == site),
        fragments=sum(f.triples for p in patterns.values() for f in p.fragments if f.site == site),
    )
