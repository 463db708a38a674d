"""What `load` and `plan` return: the design's summary, and how reading and loading went."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from msgspec.structs import asdict

from loader.fragments.staging import DiskSpace
from loader.sources.report import ReadReport
from loader.summary import Summary

_LISTED = 3
_TRIPLES_FOR_SPARK = 500_000_000


class LoadSummary(Summary, frozen=True, kw_only=True):
    """A layout's summary, with what was read and which generation was published."""

    data: ReadReport
    generation: int | None = None  # None for a plan
    resumed_sites: tuple[str, ...] = ()  # complete already, from a load that was interrupted


def summary_of(
    summary: Summary,
    report: ReadReport,
    rejects: Path | None,
    *,
    generation: int | None = None,
    resumed_sites: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> LoadSummary:
    """Add a load's own facts and warnings to the summary of its layout."""
    fields = asdict(summary)
    fields["warnings"] = (*_reading_warnings(report, rejects), *summary.warnings, *warnings)
    return LoadSummary(
        **fields, data=report, generation=generation, resumed_sites=tuple(resumed_sites)
    )


def engine_advice(triples: int, space: DiskSpace | None) -> list[str]:
    """A warning if a load on this machine, which would take this space, is better run on Spark."""
    if space and 2 * space.needed > space.free:
        reason = (
            f"needs about {space.needed >> 20:,} MiB for temporary files, over half of the "
            f"{space.free >> 20:,} MiB that are free"
        )
    elif space and triples >= _TRIPLES_FOR_SPARK:
        reason = f"takes all {triples:,} triples through its own cores and disk"
    else:
        return []
    return [f"Spark (--spark MASTER) is the better choice: a load on this machine {reason}."]


def _reading_warnings(report: ReadReport, rejects: Path | None) -> Iterator[str]:
    if report.rejected:
        yield (
            f"Broken statements left out: {report.rejected:,}, written to {rejects}. "
            f"The first: {report.rejected_examples[0]}"
        )
    if report.repaired_iris:
        examples = "; ".join(f"{old} as {new}" for old, new in report.repaired_examples[:_LISTED])
        yield f"Invalid IRIs stored percent-encoded: {report.repaired_iris:,}, such as {examples}"
    if report.ignored_keys:
        keys = ", ".join(report.ignored_keys[: 2 * _LISTED])
        yield f"JSON-LD keys left out, as their @context gives them no IRI: {keys}"
    for fault, names in (
        ("not read as RDF", report.skipped_files),
        ("with no statement", report.empty_files),
    ):
        if names:
            more = ", ..." if len(names) > _LISTED else ""
            yield f"Files {fault}: {len(names):,} ({', '.join(names[:_LISTED])}{more})"
