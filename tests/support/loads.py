"""A small data set, and ways to look at what a load did with it."""

import subprocess
import sys

import psutil
import pyoxigraph as ox

from federator.catalog.folder import Folder
from federator.sites.blocking import BlockingClient
from loader.deploy.export import exported

WORKLOAD = "SELECT * { ?a <urn:knows> ?b . ?b <urn:city> ?c }"


def people(folder, version, count=40):
    """A file whose every version has other triples."""
    lines = []
    for n in range(count):
        lines.append(f'<urn:p{n}> <urn:name> "name {n} of {version}" .\n')
        if n % 8 == 0:
            lines.append(f"<urn:p{n}> <urn:knows> <urn:p{n + 1}> .\n")
            lines.append(f"<urn:p{n + n % 16 // 8}> <urn:city> <urn:c{version}> .\n")
    path = folder / f"people{version}.nt"
    path.write_text("".join(lines))
    return path


def workload(folder):
    path = folder / "query.rq"
    path.write_text(WORKLOAD)
    return path


def canonical(quads):
    dataset = ox.Dataset(quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))


def holds(folder, path):
    """Whether the published generation's data is isomorphic to the file's."""
    with exported(Folder(folder)) as lines:
        text = "".join(lines)
    quads = list(ox.parse(text, format=ox.RdfFormat.N_QUADS))
    return len(quads) == len(set(quads)) and canonical(quads) == canonical(ox.parse(path=path))


def generations_on(sites, federation):
    """The generations that have graphs on these sites."""
    found = set()
    for site in sites:
        for endpoint in site.endpoints:
            with BlockingClient(site, endpoint) as client:
                rows = client.select("SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }")
            found |= {row["g"][:-1].split(":")[4] for row in rows if federation in row["g"]}
    return found


def processes_in(folder):
    running = psutil.process_iter(["cwd"])
    return [process for process in running if (process.info["cwd"] or "").startswith(str(folder))]


def loader_command(*arguments):
    return [sys.executable, "-m", "loader.cli", *map(str, arguments)]


def run_loader(*arguments, **options):
    return subprocess.run(loader_command(*arguments), capture_output=True, text=True, **options)
