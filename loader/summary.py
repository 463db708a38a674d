"""What a layout means for its workload, as one value for people, scripts and the plan report."""

from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern
from loader.design.coverage import coverage_curve
from loader.design.fragmentation import placement_of
from loader.design.layout import DesignOptions, Layout
from loader.design.minterms import stored_triples
from loader.design.reads import Read
from loader.design.routing import Outcome, Route, routes, share_of
from loader.report import model, wording
from loader.report.model import Summary
from loader.report.terminal import print_summary
from loader.workload.model import Form, Workload
from loader.workload.refusals import for_data

__all__ = ["Summary", "print_summary", "summarise_layout"]

_MAX_LISTED = 10


def summarise_layout(workload: Workload, layout: Layout, options: DesignOptions) -> Summary:
    """Forecast how the workload would run on the layout."""
    found = routes(workload, layout, options.union_default_graph)
    reads = [route.read for route in found]

    def share(outcome: Outcome) -> float:
        return share_of((route.read for route in found if route.outcome == outcome), reads)

    sites = tuple(_site(name, layout, found) for name in layout.site_triples)
    stored = sum(site.triples for site in sites)
    patterns = tuple(_pattern(pattern, layout) for pattern in layout.patterns.values())
    summary = Summary(
        strategy=options.strategy,
        storage=options.storage,
        min_support=options.min_support,
        triples=layout.triples,
        stored_triples=stored,
        redundancy=stored / layout.triples if stored else 1.0,
        balance=max(site.triples for site in sites) * len(sites) / stored if stored else 1.0,
        whole_predicates=0,
        spread_predicates=len(layout.predicates),
        replicated_predicates=sum(each.placement == "replicated" for each in patterns),
        frequent_patterns=layout.frequent_patterns,
        single_site_share=share("one site"),
        gathered_share=share("gathered"),
        crossing_share=share("crossing"),
        join_share=share_of(filter(Read.joins, reads), reads),
        fragment_share=share_of((route.read for route in found if route.on_fragments), reads),
        workload=_workload(workload, layout, reads),
        patterns=patterns,
        sites=sites,
        crossing=_crossing(workload, found),
        coverage=tuple(model.CoveragePoint(*point) for point in coverage_curve(workload, layout)),
        verdict=model.Verdict("unknown", "", ""),
        warnings=(),
    )
    missing_data = sum(
        usage.count
        for form, usage in workload.forms.items()
        if not workload.predicates_of(form) <= layout.predicates.keys()
    )
    warnings = (*workload.report.warnings(), *wording.warnings(summary, missing_data))
    return replace(summary, verdict=wording.verdict(summary), warnings=warnings)


def _workload(workload: Workload, layout: Layout, reads: Sequence[Read]) -> model.WorkloadSummary:
    used = sorted(workload.predicate_frequencies().items(), key=lambda entry: (-entry[1], entry[0]))
    missing = [(label, count) for label, count in used if label not in layout.predicates]
    report = workload.report
    return model.WorkloadSummary(
        queries=workload.queries,
        shapes=len(workload.shapes),
        without_data=round(sum(read.queries for read in reads if read.reads_nothing())),
        formats=report.formats,
        skipped=dict(sorted(report.skipped.items(), key=lambda entry: -entry[1].count)),
        ignored=report.ignored,
        refused=for_data(report.refused, layout.predicates),
        missing_predicates=dict(missing[:_MAX_LISTED]),
    )


def _pattern(pattern: AccessPattern, layout: Layout) -> model.PatternSummary:
    return model.PatternSummary(
        edges=pattern.edges,
        queries=pattern.frequency,
        triples=stored_triples(pattern),
        matches=pattern.matches,
        fragments=len(pattern.originals),
        copies=len(pattern.fragments) - len(pattern.originals),
        placement=placement_of(pattern, layout.site_triples),
        optional=pattern.optional,
        centre=pattern.centre,
        scope=pattern.scope,
        split_vertices=tuple(pattern.constants),
        sites=tuple(sorted({fragment.site for fragment in pattern.fragments})),
    )


def _site(name: str, layout: Layout, found: Sequence[Route]) -> model.SiteSummary:
    triples = layout.site_triples[name]
    total = sum(route.read.queries for route in found if route.outcome != "no data") or 1
    reached = [(r.outcome, r.read.queries * r.sites.get(name, 0) / total) for r in found]
    return model.SiteSummary(
        name=name,
        triples=sum(triples),
        whole_triples=0,
        spread_triples=triples.base,
        fragment_triples=triples.fragments,
        load=round(sum(share for _, share in reached), 6),
        load_alone=round(sum(share for outcome, share in reached if outcome == "one site"), 6),
    )


def _crossing(workload: Workload, found: Sequence[Route]) -> tuple[model.CrossingQuery, ...]:
    by_form: dict[Form, list[Route]] = defaultdict(list)
    for route in found:
        if route.outcome in ("gathered", "crossing"):
            by_form[route.read.form].append(route)
    queries = [
        model.CrossingQuery(
            text=workload.forms[form].sample.encode(errors="replace").decode().strip(),
            queries=round(sum(route.read.queries for route in alike)),
            sites=tuple(sorted({site for route in alike for site in route.sites})),
            reason=_reason(alike[0]),
        )
        for form, alike in by_form.items()
    ]
    return tuple(sorted(queries, key=lambda query: -query.queries)[:_MAX_LISTED])


def _reason(route: Route) -> str:
    read = route.read
    if read.form.any_predicate:
        return "A variable predicate or DESCRIBE has to ask every site."
    if route.outcome == "gathered":
        return "Its matches are divided among the sites, and each site answers alone."
    if read.base_predicates:
        return "It has a property path or GRAPH with a variable, which fragments do not serve."
    if read.joins() and not route.on_fragments:
        return "One of its joins has no fragment: too rare, or too large for the budget."
    return "Its parts are answered at different sites, or under different keys."
