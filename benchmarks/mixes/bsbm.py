"""The Berlin SPARQL Benchmark's own programs: its data generator and its test driver."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.queries.steps import step
from federator.errors import FederationError

PRODUCTS = 10_000
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>benchmark</groupId><artifactId>bsbm</artifactId><version>1</version>
<dependencies><dependency>
<groupId>org.aksw.bsbm</groupId><artifactId>bsbm-core</artifactId><version>3.1.10</version>
</dependency></dependencies></project>
"""


def generated(work: Path) -> Path:
    """The folder with the programs, `data.nt`, and what the driver draws its constants from."""

    def generate(folder: Path) -> None:
        (folder / "pom.xml").write_text(_POM)
        _run(folder, "mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=lib")
        _java(folder, "generator.Generator", "-fc", "-pc", str(PRODUCTS), "-s", "nt", "-fn", "data")

    return step(work / "generated", generate)


def mixes_per_hour(folder: Path, url: str, runs: int) -> float:
    """The test driver's figure for the Explore mix, with one client."""
    arguments = (
        "-runs",
        str(runs),
        "-w",
        str(max(runs // 5, 1)),
        "-o",
        "result.xml",
        url.partition("?")[0],
    )
    _java(folder, "testdriver.TestDriver", *arguments)
    result = ElementTree.parse(folder / "result.xml")
    if any(int(each.text or 0) for each in result.iter("timeoutcount")):
        raise FederationError(f"the test driver timed out on {url}")
    return float(result.findtext("querymix/qmph") or "nan")


def _java(folder: Path, program: str, *arguments: str) -> None:
    _run(folder, "java", "-cp", "lib/*", f"benchmark.{program}", *arguments)


def _run(folder: Path, *command: str) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    except FileNotFoundError:
        raise FederationError(f"BSBM needs `{command[0]}`: install a JDK and Maven") from None
    if done.returncode:
        raise FederationError(f"{command[0]} failed: {(done.stdout + done.stderr)[-500:]}")
