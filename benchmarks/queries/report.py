"""Writes the results as a page and a chart."""

from collections.abc import Mapping
from pathlib import Path

from benchmarks.queries import figures, tables
from benchmarks.queries.race import TIMEOUT, Entry
from benchmarks.queries.results import Results
from benchmarks.queries.targets import targets_table

_CHART = "benchmarks.svg"
_COLOURS = (
    "#000000",
    "#0072b2",
    "#56b4e9",
    "#999999",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#d55e00",
    "#f0e442",
)


def write_report(results: Results) -> str:
    """Gives the table of targets."""
    work = results.path.parent
    parts = {"targets": targets_table(results)}
    parts |= {name: tables.section(results, name) for name in results.data}
    if results["latency"]:
        _draw(results["latency"], results.data["latency"], work / _CHART)
        parts["latency"] = f"![Latency per template]({_CHART})\n\n{parts['latency']}"
    page = "\n".join(f"## {name}\n\n{text}\n" for name, text in parts.items())
    (work / "results.md").write_text(page, encoding="utf-8")
    return parts["targets"]


def _draw(entries: Mapping[str, Entry], data: str, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    templates = figures.templates_of(next(iter(entries.values())))
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    axes, width = figure.subplots(), 0.84 / len(entries)
    for number, (name, entry) in enumerate(entries.items()):
        times = [figures.template_time(entry, template, "first") for template in templates]
        times.append(figures.mean_time(entry, "first"))
        places = [index - 0.42 + (number + 0.5) * width for index in range(len(times))]
        heights = [1000 * (time or 0) for time in times]
        axes.bar(places, heights, width, label=name, color=_COLOURS[number % len(_COLOURS)])
        for place, height, template in zip(places, heights, templates, strict=False):
            if entry["lost"].get(template) == TIMEOUT:
                axes.text(place, height, "×", ha="center", va="bottom")
    axes.set_xticks(range(len(templates) + 1), [*templates, "geo.\nmean"])
    axes.set(yscale="log", ylabel="milliseconds", xlim=(-0.6, len(templates) + 0.6))
    axes.set_title(f"Latency at first sight on {data}: lower is better, × is a timeout")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(entries), frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "benchmarks"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
