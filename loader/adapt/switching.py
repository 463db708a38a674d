"""Builds new fragments beside those in use, brings them up to date, and publishes them."""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import chain

from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import AccessPattern, Dictionary, Predicate, graph_prefix
from federator.catalog.site_config import SiteConfig
from federator.engine.engine import Engine
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Changes, Place, by_home, user_graph_of
from federator.updates.changes.lookups import Lookups, Search
from federator.updates.fragments.placing import WritePlacement
from federator.updates.log import counts
from federator.updates.log.capture import Capture
from federator.updates.log.state import Membership
from federator.updates.transaction import transaction
from loader.adapt.proposal import fragments_of, places_of
from loader.deploy.generations import history
from loader.deploy.tasks import Progress, in_parallel
from loader.deploy.upload import graphs
from loader.fragments.staging import StagedGraph


def build_fragments(
    draft: Dictionary, graph: StagedGraph, configs: Mapping[str, SiteConfig], progress: Progress
) -> dict[str, dict[str, int]]:
    """Uploads those named for the draft's generation, and returns their sizes by site."""
    new = _new_places(draft)

    def only_new(pattern: AccessPattern) -> AccessPattern:
        parts = (f if (f.site, f.graph) in new else replace(f, site="") for f in pattern.fragments)
        return replace(pattern, fragments=tuple(parts))

    patterns = {code: only_new(pattern) for code, pattern in draft.patterns.items()}
    without_base = replace(draft, predicates={}, buckets=(), patterns=patterns)

    def build_on(site: str) -> dict[str, int]:
        files = graph.write_site(without_base, site, graph.folder / "sites" / site, per_graph=True)
        replicas, batches = len(configs[site].endpoints), list[int]()
        total = replicas * sum(count.exact for count in files.counts.values())

        def uploaded(triples: int) -> None:
            batches.append(triples)
            progress(f"Loading {site}", sum(batches), total)

        graphs.upload(configs[site], files.graph_files, uploaded)
        return graphs.verified_counts(configs[site], files.counts)

    sites = sorted({place.site for place in new})
    return dict(zip(sites, in_parallel(build_on, sites), strict=True))


async def catch_up_and_switch(
    engine: Engine,
    draft: Dictionary,
    built: Mapping[str, Mapping[str, int]],
    configs: Mapping[str, SiteConfig],
    capture: Capture,
) -> None:
    """Writes wait for this, and queries do not. Every triple keeps its home."""
    async with engine.lock.write() as (generation, appender):
        live = generation.target.exact_dictionary()
        dictionary = counts.with_graph_sizes(_with_live_data(draft, live), built)
        if new_sites := tuple(
            (dictionary.sites.keys() - live.sites.keys()) & {*appender.state.marks}
        ):
            await appender.append(Membership(new_sites=new_sites))
        target, touched = engine.target_for(dictionary, configs), await capture.quads()
        async with transaction(target, appender, engine.options.write_wait) as barrier:
            changes = await _missed(Lookups(barrier.lookups().cluster, dictionary), touched)
            # Sites with no marks stay so: the dictionary alone is then enough to read them.
            if appender.state.marks:
                await barrier.commit_barrier(changes)
        switch(engine.folder, counts.after(dictionary, changes))


def switch(folder: Catalog, dictionary: Dictionary) -> None:
    """To the same data under a dictionary with exact counts. The caller has the write lock."""
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    history.switch(folder, replace(dictionary, revision=0, created=created), same_data=True)


def _new_places(dictionary: Dictionary) -> set[Place]:
    prefix = graph_prefix(dictionary.federation, dictionary.generation)
    parts = fragments_of(dictionary.patterns)
    return {Place(part.site, part.graph) for part in parts if part.graph.startswith(prefix)}


def _with_live_data(draft: Dictionary, live: Dictionary) -> Dictionary:
    """The draft's fragments and statistics, with all that writes may have changed since."""

    def merged(label: str, entry: Predicate) -> Predicate:
        counted = draft.predicates.get(label, entry)
        return replace(
            counted,
            frequent_objects=(entry if entry.exact_objects else counted).frequent_objects,
            exact_distinct=entry.exact_distinct
            and (counted.subjects, counted.objects) == (entry.subjects, entry.objects),
            exact_objects=entry.exact_objects,
            sites=entry.sites,
            triples=entry.triples,
            named_triples=entry.named_triples,
            blank_subjects=entry.blank_subjects,
            blank_objects=entry.blank_objects,
            object_kinds=entry.object_kinds,
        )

    dropped = places_of(live.patterns) - places_of(draft.patterns)
    sites = dict(draft.sites)
    for name, site in live.sites.items():
        kept = {graph: size for graph, size in site.graphs.items() if (name, graph) not in dropped}
        sites[name] = replace(sites[name], graphs=kept)
    predicates = {
        label: merged(label, entry)
        for label, entry in live.predicates.items()
        if entry.triples or entry.named_triples
    }
    return replace(draft, sites=sites, predicates=predicates, named_graphs=live.named_graphs)


async def _missed(lookups: Lookups, touched: list[Quad]) -> Changes:
    """Touched quads that are in the base now count as inserted, and the others as deleted."""
    present: list[Quad] = []
    absent: list[Quad] = []

    def sort_out(place: Place, triples: list[tuple[str, str, str]]) -> Search[None]:
        found = yield from lookups.stored(place, triples, lookups.cluster.term_key)
        graph = user_graph_of(place.graph, lookups.dictionary) or ""
        present.extend((*triple, graph) for triple in chain(*found.values()))
        absent.extend((*triple, graph) for triple, stored in found.items() if not stored)

    dictionary = lookups.dictionary
    await lookups.run([sort_out(*home) for home in by_home(touched, dictionary).items()])
    new, placing = _new_places(dictionary), WritePlacement(lookups)
    patterns = [
        pattern
        for pattern in dictionary.patterns.values()
        if any((part.site, part.graph) in new for part in pattern.fragments)
    ]
    await lookups.run(placing.in_fragments(patterns, present, absent))
    placing.wanted = {place: each for place, each in placing.wanted.items() if place in new}
    await lookups.run(placing.filling_fragments())
    return placing.changes
