"""Short names, figures and judgements, worded alike in the terminal and on the page."""

import re
from collections.abc import Iterator, Sequence

from federator.catalog.dictionary import DEFAULT_SCOPE, UNION_SCOPE
from loader.design.buckets import SIZE_TOLERANCE
from loader.report.model import PatternSummary, Summary, Verdict
from loader.workload.prefixes import WELL_KNOWN

_PREFIXES = {namespace: prefix for prefix, namespace in reversed(WELL_KNOWN.items())}
_NAMESPACE_AND_NAME = re.compile(r"(.*[#/:])(.+)", re.S)
_NOTABLE = 0.05  # a share of the workload


def short_name(predicate: str) -> str:
    """A predicate as `prefix:name`."""
    parts = _NAMESPACE_AND_NAME.fullmatch(predicate[1:-1])
    return f"{_PREFIXES.get(parts[1], '')}:{parts[2]}" if parts else predicate


def percent(share: float) -> str:
    """A share in percent, never rounded to all or nothing."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def counted(number: int, singular: str, plural: str = "") -> str:
    """A number with its noun: `1 site`, `2 sites`."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def placed(pattern: PatternSummary) -> str:
    """Where a pattern is stored, and for which graphs if not the default one."""
    where = " ".join(pattern.sites) if pattern.placement == "single site" else pattern.placement
    if pattern.scope == DEFAULT_SCOPE:
        return where
    return f"{where}, for {'all graphs' if pattern.scope == UNION_SCOPE else listed(pattern.scope)}"


def verdict(summary: Summary) -> Verdict:
    """Judge the layout by how much of the workload it serves well."""
    workload = summary.workload
    if not workload.queries:
        return Verdict(
            "unknown",
            "No workload to judge by",
            "Every query can be answered, but none is made faster. Give a query log with "
            "--workload, or log queries for a while and run sparql-loader adapt.",
        )
    if workload.without_data == workload.queries:
        return Verdict(
            "unknown",
            "This workload does not fit this data",
            "None of its queries reads anything that the data holds, so no fragment was chosen.",
        )
    facts = (
        f"{percent(summary.single_site_share)} of the queries would run on one site and "
        f"{percent(summary.fragment_share)} wholly on precomputed fragments, for "
        f"{summary.redundancy - 1:.1%} more storage."
    )
    best = summary.coverage[-1]
    if best.storage > summary.storage and best.fragment_share > summary.fragment_share + _NOTABLE:
        facts += (
            f" With --storage {best.storage + 0.005:.2f}, fragments would serve "
            f"{percent(best.fragment_share)}."
        )
    if summary.join_share < 0.5:
        facts += f" Only {percent(summary.join_share)} have joins that a fragment could speed up."
    if summary.fragment_share >= 0.5 and summary.single_site_share + summary.gathered_share >= 0.7:
        return Verdict("good", "Worth it for this workload", facts)
    if summary.fragment_share >= 0.2:
        return Verdict("mixed", "Worth it for part of this workload", facts)
    advice = " Federate this graph for capacity, not for speed."
    return Verdict("poor", "Little to gain for this workload", facts + advice)


def warnings(summary: Summary, queries_missing_data: int) -> Iterator[str]:
    """Signs that the workload, the data or the options are not what the user meant."""
    workload = summary.workload
    skipped = sum(entry.count for entry in workload.skipped.values())
    left_out = {**workload.ignored, **workload.skipped}
    if not workload.queries and (workload.formats or left_out):
        yield (
            "The workload yielded no query, so nothing was designed for it"
            + (f" ({listed(list(left_out))})." if left_out else ".")
        )
    elif skipped > _NOTABLE * (skipped + workload.queries):
        yield (
            f"{skipped:,} of the workload's {skipped + workload.queries:,} queries could not be "
            "mined; the layout takes no account of them."
        )
    if queries_missing_data > _NOTABLE * workload.queries:
        examples = ", ".join(list(workload.missing_predicates)[:3])
        yield (
            f"{percent(queries_missing_data / workload.queries)} of the workload's queries use "
            f"predicates that are not in the data, such as {examples}. "
            "Check that the workload belongs to this data, and its prefixes."
        )
    elif workload.without_data > _NOTABLE * workload.queries:
        yield (
            f"{percent(workload.without_data / workload.queries)} of the workload's queries read "
            "nothing in this data. Check that their FROM and GRAPH clauses match its graphs."
        )
    if workload.queries > workload.without_data and not summary.patterns:
        if summary.frequent_patterns:
            cause = f"no frequent pattern fits in --storage {summary.storage:g}"
        elif summary.join_share:
            cause = f"no join is frequent enough for --min-support {summary.min_support:g}"
        else:
            cause = "no query joins triple patterns that can match in this data"
        yield f"No fragment was chosen: {cause}."
    # Among a handful of triples, one more or less is no imbalance.
    if summary.balance > SIZE_TOLERANCE and summary.triples > 1000:
        yield (
            f"The largest site holds {summary.balance:.2f} times the mean, because a fragment or "
            "one subject's triples cannot be divided."
        )
