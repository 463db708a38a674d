"""The plan report: one HTML file with no script and nothing to fetch."""

import textwrap
from pathlib import Path

import jinja2

from federator.errors import InputError
from loader.report import drawing, wording
from loader.report.model import Summary
from loader.workload.report import PROLOGUE


def write_report(path: str | Path, summary: Summary) -> None:
    """Write the summary as an HTML page."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("loader.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "counted": wording.counted,
        "placed": wording.placed,
        "figure": "{:,}".format,
        "query_body": _query_body,
    }
    page = environment.get_template("report.html").render(summary=summary, drawing=drawing)
    try:
        Path(path).write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write the report to {path}: {error.strerror}") from None


def _query_body(text: str) -> str:
    """Without the prefix declarations and blank lines that would bury it."""
    lines = PROLOGUE.sub("", text).expandtabs(2).splitlines()
    return textwrap.dedent("\n".join(line.rstrip() for line in lines if line.strip())).strip()
