"""The summary in the terminal. Every string goes in as Text, so none is read as markup."""

from collections import Counter

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from federator.console import printable
from loader.report.model import Summary
from loader.report.wording import counted, percent, placed, short_name

_MAX_PATTERNS = 10
_MAX_REASONS = 5
_MAX_EXAMPLE = 100


def print_summary(summary: Summary, console: Console) -> None:
    """Print the patterns, the sites, the main figures and the warnings."""
    if summary.patterns:
        console.print(_patterns(summary))
    console.print(_sites(summary))
    for line in _facts(summary):
        console.print(_text(line), soft_wrap=True)
    for warning in summary.warnings:
        console.print(_text(f"warning: {warning}", "bold yellow"), soft_wrap=True)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def _table(*columns: Column) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)


def _figures(*headers: str) -> list[Column]:
    return [Column(header, justify="right", no_wrap=True) for header in headers]


def _patterns(summary: Summary) -> Table:
    figures = _figures("Queries", "Triples", "Fragments")
    table = _table(
        Column("Pattern", overflow="fold"), *figures, Column("Placement", overflow="fold")
    )
    for pattern in summary.patterns[:_MAX_PATTERNS]:
        labels = " ".join(short_name(label) for _, label, _ in pattern.edges)
        if pattern.optional:
            labels += f" [{' '.join(short_name(label) for _, label, _ in pattern.optional)}]"
        counts = (f"{n:,}" for n in (pattern.queries, pattern.triples, pattern.fragments))
        table.add_row(*map(_text, (labels, *counts, placed(pattern))))
    if len(summary.patterns) > _MAX_PATTERNS:
        table.add_row(_text(f"and {len(summary.patterns) - _MAX_PATTERNS:,} more", "dim"))
    return table


def _sites(summary: Summary) -> Table:
    table = _table(Column("Site"), *_figures("Triples", "Base", "Fragments", "Queries reaching it"))
    for site in summary.sites:
        sizes = (site.triples, site.whole_triples + site.spread_triples, site.fragment_triples)
        load = percent(site.load) if summary.workload.queries else "-"
        table.add_row(*map(_text, (site.name, *(f"{size:,}" for size in sizes), load)))
    return table


def _facts(summary: Summary) -> list[str]:
    workload = summary.workload
    skipped = sum(entry.count for entry in workload.skipped.values())
    lines = [
        f"Workload:   {counted(workload.queries, 'query', 'queries')} mined into "
        f"{counted(workload.shapes, 'shape')}, {skipped:,} skipped"
        if workload.queries or workload.formats
        else "Workload:   none, so every triple is placed by its subject"
    ]
    for reason, entry in list(workload.skipped.items())[:_MAX_REASONS]:
        example = " ".join(entry.example.split())[:_MAX_EXAMPLE]
        lines.append(f"  {entry.count:>8,}  {reason} ({entry.place or example})")
    if len(workload.skipped) > _MAX_REASONS:
        lines.append(
            f"            and {counted(len(workload.skipped) - _MAX_REASONS, 'rarer reason')}"
        )
    for reason, entry in list(workload.ignored.items())[:_MAX_REASONS]:
        lines.append(f"  {entry.count:>8,}  ignored: {reason} ({entry.place})")
    if workload.without_data:
        lines.append(f"  {workload.without_data:>8,}  mined, but with nothing to read in this data")
    if workload.refused:
        refused = sum(entry.count for entry in workload.refused.values())
        lines.append(f"Refused:    {counted(refused, 'request')} of the log would get an error")
    for cause, entry in workload.refused.items():
        lines.append(f"  {entry.count:>8,}  {cause} ({entry.place})")
    if workload.queries:
        fragments = sum(pattern.fragments for pattern in summary.patterns)
        kinds = Counter(pattern.placement for pattern in summary.patterns)
        lines += [
            f"Patterns:   {len(summary.patterns):,} chosen ({summary.frequent_patterns:,} "
            f"frequent), in {counted(fragments, summary.strategy + ' fragment')}",
            f"Placement:  {kinds['single site']:,} on single sites, {kinds['partitioned']:,} "
            f"partitioned, {counted(kinds['replicated'], 'replicated predicate')}",
            f"One site:   {percent(summary.single_site_share)} of the workload "
            f"({percent(summary.fragment_share)} runs wholly on fragments)",
        ]
    return [
        *lines,
        f"Redundancy: {summary.redundancy:.3f} ({summary.stored_triples:,} stored for "
        f"{counted(summary.triples, 'triple')}; budget {summary.storage:g})",
        f"Balance:    the largest site is {summary.balance:.2f} times the mean",
    ]
