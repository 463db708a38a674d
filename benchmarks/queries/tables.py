"""Each section's results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from benchmarks.queries import figures
from benchmarks.queries.figures import SIGHTS, Sight
from benchmarks.queries.race import Entry
from benchmarks.queries.results import Results
from benchmarks.queries.sections.load import CLIENTS, SMALL_ANSWER

Entries = Mapping[str, Entry]
MIXES = {"all": "all templates", "small": f"answers of up to {SMALL_ANSWER:,} rows"}
_MOST_TEMPLATES = 25
_MOST_LOSSES = 8


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def ms(seconds: float | None) -> str:
    return number(None if seconds is None else seconds * 1000)


def section(results: Results, name: str) -> str:
    if not (entries := results[name]):
        return "Not measured yet."
    parts = {
        "growth": lambda: _growth(results),
        "passthrough": lambda: _pass_through(entries["vertical"]["templates"]),
        "throughput": lambda: _throughput(entries),
        "traffic": lambda: _traffic(entries),
        "streaming": lambda: _streaming(entries["vertical"]),
    }.get(name, lambda: _race(entries))()
    return "\n\n".join([*parts, _provenance(results.data[name], entries)])


def _provenance(data: str, entries: Entries) -> str:
    runs = {entry["run"]["started"]: entry["run"] for entry in entries.values()}
    setting = "; or ".join(dict.fromkeys(run["setting"] for run in runs.values()))
    apart = f" The contenders come from {len(runs)} runs, so not all were interleaved."
    return f"On `{data}`. {setting}.{apart if len(runs) > 1 else ''}"


def _race(entries: Entries) -> list[str]:
    reference = "single" if "single" in entries else next(iter(entries))
    head = ["Contender", "First sight, ms", "Repeat, ms", f"Times faster than {reference}"]
    head += ["p50, ms", "p99, ms", "Answered", "Warm-up queries"]
    has_redundancy = all("redundancy" in entry for entry in entries.values())
    rows = [
        [
            name,
            *(ms(figures.mean_time(entry, sight)) for sight in SIGHTS),
            " / ".join(number(figures.speed_up(entry, entries[reference], s)) for s in SIGHTS),
            *(ms(figures.weighted_percentile(entry, share)) for share in (0.5, 0.99)),
            f"{len(entry['times'])} of {len(figures.templates_of(entry))}",
            f"{entry['warm_queries']:,}",
            *([number(entry["redundancy"])] if has_redundancy else []),
        ]
        for name, entry in entries.items()
    ]
    parts = [table(head + ["Redundancy"] * has_redundancy, rows)]
    templates = figures.templates_of(entries[reference])
    if len(templates) <= _MOST_TEMPLATES:
        rows = [[t, *(_cell(entry, t) for entry in entries.values())] for t in templates]
        parts += ["Milliseconds, first sight / repeat:", table(["Template", *entries], rows)]
    for entry in entries.values():
        if "minterms" in entry:
            parts.append(
                f"The horizontal layout has {entry['minterms']} minterms, and "
                f"{entry['with_minterm_constants']} of the {entry['queries']} queries name the "
                "constants of one."
            )
    if delays := {entry["delay"] for entry in entries.values() if "delay" in entry}:
        parts.append(f"Each request to a site is held for {' or '.join(map(ms, delays))} ms.")
    return parts + _losses(entries)


def _cell(entry: Entry, template: str) -> str:
    if cause := entry["lost"].get(template):
        return str(cause.partition(":")[0])
    return " / ".join(ms(figures.template_time(entry, template, sight)) for sight in SIGHTS)


def _losses(entries: Entries) -> list[str]:
    lines = []
    for name, entry in entries.items():
        by_kind: dict[str, list[str]] = {}
        for template, cause in sorted(entry["lost"].items()):
            by_kind.setdefault(cause.partition(":")[0], []).append(template)
        for kind, templates in by_kind.items():
            counted = kind == "timeout" and "timeout" in entry
            rule = f"counted as {entry['timeout']:g} s" if counted else "left out"
            more = len(templates) - _MOST_LOSSES
            listed = ", ".join(templates[:_MOST_LOSSES]) + (f" and {more} more" * (more > 0))
            lines.append(f"- {name}, {kind} ({rule}): {listed}")
    return ["\n".join(lines)] if lines else []


def _growth(results: Results) -> list[str]:
    def row(name: str, small: Entry, large: Entry, sight: Sight) -> list[str]:
        times = [figures.mean_time(entry, sight) for entry in (small, large)]
        growth = times[1] / times[0] if times[0] and times[1] else None
        sizes = f"{small['triples']:,} to {large['triples']:,}"
        return [name, sight, sizes, *map(ms, times), number(growth)]

    rows = [
        row(name, entry, results["latency"][name], sight)
        for name, entry in results["growth"].items()
        if name in results["latency"]
        for sight in SIGHTS
    ]
    if not rows:
        return ["The larger size comes from the `latency` section, which is not measured yet."]
    return [table(["Contender", "Sight", "Triples", "Smaller, ms", "Larger, ms", "Growth"], rows)]


def _pass_through(templates: Mapping[str, Mapping[str, float]]) -> list[str]:
    rows = [
        [name, ms(t["direct"]), ms(t["proxy"] - t["direct"]), ms(t["federator"] - t["direct"])]
        for name, t in templates.items()
    ]
    return [table(["Template", "Site alone, ms", "Proxy adds, ms", "Federator adds, ms"], rows)]


def _throughput(entries: Entries) -> list[str]:
    rows = [
        [
            name.replace("+workers", f" with `--workers {entry['workers']}`"),
            *(number(entry[mix]["per_second"]) for mix in MIXES),
            sum(entry[mix]["failed"] for mix in MIXES),
        ]
        for name, entry in entries.items()
    ]
    head = [f"{CLIENTS} clients", *(f"Queries a second, {mix}" for mix in MIXES.values()), "Failed"]
    return [table(head, rows)]


def _traffic(entries: Entries) -> list[str]:
    def cell(counts: Mapping[str, float] | None) -> str:
        return f"{counts['requests']:,g} / {number(counts['bytes'] / 1000)}" if counts else "–"

    def middle(found: Sequence[Mapping[str, int]]) -> dict[str, float]:
        return {key: median(each[key] for each in found) for key in ("requests", "bytes") if found}

    counts = [entry["counts"] for entry in entries.values()]
    templates = sorted({template for each in counts for template in each})
    rows = [[template, *(cell(each.get(template)) for each in counts)] for template in templates]
    rows.append(["Median", *(cell(middle(list(each.values()))) for each in counts)])
    return ["Requests / kilobytes:", table(["Template", *entries], rows), *_losses(entries)]


def _streaming(entry: Entry) -> list[str]:
    stream = [f"{entry['rows']:,} of {entry['rows_wanted']:,}", number(entry["bytes"] / 1e6)]
    stream += [number(entry["seconds"])]
    stream += [number(entry[key] / 1e6) for key in ("memory_before", "memory_peak")]
    rows = [
        [label, *(ms(figures.percentile(entry[key], p)) for p in (0.5, 0.99)), len(entry[key])]
        for key, label in (("alone", "Alone"), ("beside", "Beside the join"))
    ]
    return [
        table(["Rows", "MB", "Seconds", "Federator's memory before, MB", "Peak, MB"], [stream]),
        table(["Small queries", "p50, ms", "p99, ms", "Samples"], rows),
        *([f"The join failed: {entry['join_error']}"] if entry["join_error"] else []),
    ]
