"""From a workload and measures of the data to a layout: what is stored where."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from federator.catalog.dictionary import BUCKETS, AccessPattern, Dictionary, Fragment, Predicate
from federator.errors import InputError
from loader.design.allocation import allocate
from loader.design.buckets import assign_buckets
from loader.design.clustering import Demand
from loader.design.fragmentation import Fragmentation, carried_over, fragment
from loader.design.measures import GraphMeasures
from loader.design.mining import hot_properties
from loader.design.minterms import stored_triples
from loader.design.options import DesignOptions
from loader.design.reads import Item, workload_reads
from loader.design.routing import single_site_share
from loader.workload.model import Workload

__all__ = ["DesignOptions", "Layout", "SiteTriples", "design"]

# Predicates whose queries all go to fragments are still kept together, for queries like those.
_HINT_WEIGHT = 0.01
_WORTH_SPREADING_ALL = 0.1  # of the workload


class SiteTriples(NamedTuple):
    """The triples that one site stores, by placement."""

    whole: int  # base: predicates that live here alone
    spread: int  # base: this site's subject buckets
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
    budget = options.fragment_budget(sum(_base_sizes(measures.predicates).values()))
    frequencies: Mapping[str, int]
    if current and not workload.queries:
        chosen = carried_over(current.patterns, budget)
        frequencies = {label: entry.frequency for label, entry in current.predicates.items()}
    else:
        chosen = fragment(workload, measures, options, budget, current.patterns if current else {})
        frequencies = workload.predicate_frequencies()

    def keeping_whole(labels: Sequence[str]) -> Layout:
        return _lay_out(
            workload, measures, sites, graph_prefix, current, chosen, frequencies, labels
        )

    if current:
        homed = {label for label, entry in current.predicates.items() if entry.sites}
        return keeping_whole(sorted(homed & measures.predicates.keys()))
    threshold = options.support_threshold(workload.queries)
    layout = keeping_whole(hot_properties(frequencies, measures.predicates, threshold))
    # Asking for everything about one subject takes one site only if no predicate is kept whole.
    if any(form.any_predicate and form.subject == "constant" for form in workload.forms):
        by_subject = keeping_whole([])
        gain = single_site_share(workload, by_subject) - single_site_share(workload, layout)
        if gain > _WORTH_SPREADING_ALL:
            return by_subject
    return layout


def _base_sizes(predicates: Mapping[str, Predicate]) -> dict[str, int]:
    return {label: entry.triples + entry.named_triples for label, entry in predicates.items()}


def _lay_out(
    workload: Workload,
    measures: GraphMeasures,
    sites: Sequence[str],
    graph_prefix: str,
    current: Dictionary | None,
    chosen: Fragmentation,
    frequencies: Mapping[str, int],
    whole: Sequence[str],
) -> Layout:
    predicates = measures.predicates
    base = _base_sizes(predicates)
    triples = sum(base.values())
    demands = (
        _demands(workload, chosen.patterns, predicates)
        if workload.queries
        else _recorded_demands(chosen.patterns)
    )
    existing = _fragments_by_definition(current.patterns if current else {})
    placed: dict[Item, str] = {}
    if current:
        placed |= {label: p.sites[0] for label, p in current.predicates.items() if p.sites}
    sizes: dict[Item, int] = {label: base[label] for label in whole}
    graphs: dict[Item, str] = {}
    for code, pattern in chosen.patterns.items():
        for index, piece in enumerate(pattern.fragments):
            definition = _definition(code, pattern, piece)
            sizes[code, index] = piece.triples
            graphs[code, index] = f"{graph_prefix}fragment:{definition}"
            if kept := existing.get(definition):
                placed[code, index], graphs[code, index] = kept.site, kept.graph

    homes = allocate(
        sizes,
        demands,
        sites,
        triples + sum(map(stored_triples, chosen.patterns.values())),
        hints=_hints(workload),
        placed=placed,
        new_sites=[site for site in sites if current and site not in current.sites],
    )
    spread = [measures.bucket_sizes(label) for label in predicates if label not in homes]
    bucket_sizes = [sum(column) for column in zip([0] * BUCKETS, *spread, strict=True)]
    taken = {site: sum(sizes[item] for item in homes if homes[item] == site) for site in sites}
    buckets = assign_buckets(bucket_sizes, taken, current.buckets if current else ())

    return Layout(
        predicates={
            label: replace(
                entry,
                sites=(homes[label],) if label in homes else (),
                frequency=frequencies.get(label, 0),
            )
            for label, entry in predicates.items()
        },
        patterns=_placed_patterns(chosen.patterns, homes, graphs, demands),
        buckets=buckets,
        triples=triples,
        site_triples={s: _site_triples(s, sizes, homes, bucket_sizes, buckets) for s in sites},
        frequent_patterns=chosen.frequent,
        measured=chosen.measured,
    )


def _demands(
    workload: Workload, patterns: Mapping[str, AccessPattern], predicates: Mapping[str, Predicate]
) -> list[Demand]:
    queries: dict[tuple[Item, ...], float] = defaultdict(float)
    for read in workload_reads(workload, patterns, predicates):
        queries[read.items()] += read.queries
    return [Demand(items, count) for items, count in queries.items()]


def _recorded_demands(patterns: Mapping[str, AccessPattern]) -> list[Demand]:
    return [
        Demand(((code, index),), piece.frequency)
        for code, pattern in patterns.items()
        for index, piece in enumerate(pattern.fragments)
    ]


def _hints(workload: Workload) -> list[Demand]:
    return [
        Demand(tuple(sorted(workload.predicates_of(form))), usage.count * _HINT_WEIGHT)
        for form, usage in workload.forms.items()
    ]


def _definition(code: str, pattern: AccessPattern, piece: Fragment) -> str:
    """A digest of all that decides the fragment's content, so equal names mean equal graphs."""
    equals = piece.equals or {}
    excluded = sorted(
        (v, sorted(terms)) for v, terms in pattern.constants.items() if v not in equals
    )
    minterms = [piece] if piece.equals is not None else pattern.fragments
    conditions = sorted(sorted(other.equals.items()) for other in minterms if other.equals)
    text = ascii((code, piece.equals is None, conditions, excluded))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _fragments_by_definition(patterns: Mapping[str, AccessPattern]) -> dict[str, Fragment]:
    return {
        _definition(code, pattern, piece): piece
        for code, pattern in patterns.items()
        for piece in pattern.fragments
    }


def _placed_patterns(
    patterns: Mapping[str, AccessPattern],
    homes: Mapping[Item, str],
    graphs: Mapping[Item, str],
    demands: Sequence[Demand],
) -> dict[str, AccessPattern]:
    readers: dict[Item, float] = defaultdict(float)
    for demand in demands:
        for item in demand.items:
            readers[item] += demand.queries

    def placed(piece: Fragment, key: Item) -> Fragment:
        return replace(piece, graph=graphs[key], site=homes[key], frequency=round(readers[key]))

    return {
        code: replace(p, fragments=tuple(placed(f, (code, i)) for i, f in enumerate(p.fragments)))
        for code, p in patterns.items()
    }


def _site_triples(
    site: str,
    sizes: Mapping[Item, int],
    homes: Mapping[Item, str],
    bucket_sizes: Sequence[int],
    buckets: Sequence[str],
) -> SiteTriples:
    here = [item for item, home in homes.items() if home == site]
    return SiteTriples(
        whole=sum(sizes[item] for item in here if isinstance(item, str)),
        spread=sum(size for size, home in zip(bucket_sizes, buckets, strict=True) if home == site),
        fragments=sum(sizes[item] for item in here if not isinstance(item, str)),
    )
