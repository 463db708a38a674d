"""The loader is a real process here, and gets a real signal as it reports a given step."""

import signal
import subprocess
import sys

import pytest

import loader
from federator.catalog.folder import Folder
from federator.sites.blocking import BlockingClient
from loader.deploy.generations import history
from tests.support.loads import generations_on, holds, people, processes_in, workload
from tests.support.stores import wait_for, write_sites_toml

INTERRUPTED_LOADER = """
import contextlib, os, sys, time
from loader.cli import main
from loader.commands import load

signal, fatal_step = int(sys.argv.pop(1)), sys.argv.pop(1)

def progress(step, done, total):
    if step == "Loading s3" and fatal_step == "Verified s0":
        time.sleep(30)
    if step == fatal_step and (done or step != "Loading s1"):
        os.kill(os.getpid(), signal)

load.progress_display = lambda: contextlib.nullcontext(progress)
main()
"""


def interrupted(signal_number, step, tmp_path, *options):
    data, queries = people(tmp_path, 2), workload(tmp_path)
    command = [sys.executable, "-c", INTERRUPTED_LOADER, str(int(signal_number)), step]
    command += ["load", data, "--workload", queries, "--dir", tmp_path / "f", *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=100)


def rerun(tmp_path, sites=None):
    steps = set()
    data = people(tmp_path, 2)
    summary = loader.load(
        data,
        workload=workload(tmp_path),
        dir=tmp_path / "f",
        sites=sites,
        progress=lambda step, *_: steps.add(step),
    )
    assert holds(tmp_path / "f", data)
    loaded = {step.split()[1] for step in steps if step.startswith("Loading")}
    assert loaded == {"s0", "s1", "s2", "s3"} - set(summary.resumed_sites)
    return summary


@pytest.mark.parametrize(
    ("step", "complete"),
    [
        ("Reading data", set()),
        ("Choosing fragments", set()),
        ("Loading s1", set()),
        ("Verified s0", {"s0"}),
        ("Publishing", {"s0", "s1", "s2", "s3"}),
    ],
)
def test_a_killed_load_leaves_the_old_generation(step, complete, tmp_path, oxigraph_sites):
    folder, old = Folder(tmp_path / "f"), people(tmp_path, 1)
    loader.load(old, dir=folder.path, sites=oxigraph_sites)
    sites = write_sites_toml(tmp_path / "sites.toml", oxigraph_sites)
    assert interrupted(signal.SIGKILL, step, tmp_path, "--sites", sites).returncode == -9
    assert holds(folder.path, old)
    summary = rerun(tmp_path, sites)
    assert complete <= set(summary.resumed_sites)
    assert summary.generation == 2
    assert generations_on(oxigraph_sites, folder.read().federation) == {"1", "2"}


def test_a_kill_after_publishing_leaves_the_new_generation(tmp_path, oxigraph_sites):
    sites = write_sites_toml(tmp_path / "sites.toml", oxigraph_sites)
    assert interrupted(signal.SIGKILL, "Cleaning up", tmp_path, "--sites", sites).returncode == -9
    assert holds(tmp_path / "f", people(tmp_path, 2))


def test_a_complete_site_that_lost_its_data_is_loaded_again(tmp_path, oxigraph_sites):
    sites = write_sites_toml(tmp_path / "sites.toml", oxigraph_sites)
    interrupted(signal.SIGKILL, "Publishing", tmp_path, "--sites", sites)
    draft = history.unfinished(Folder(tmp_path / "f")).dictionary
    with BlockingClient(oxigraph_sites[2]) as client:
        client.update(f"DROP GRAPH <{draft.base_graph}>")
    assert rerun(tmp_path, sites).resumed_sites == ("s0", "s1", "s3")


def test_a_killed_local_load_leaves_no_process_and_resumes(tmp_path):
    assert interrupted(signal.SIGKILL, "Verified s0", tmp_path).returncode == -9
    wait_for(lambda: not processes_in(tmp_path), 15)
    resumed = rerun(tmp_path).resumed_sites
    assert "s0" in resumed and "s3" not in resumed


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_polite_signal_ends_a_load_cleanly(number, status, tmp_path):
    result = interrupted(number, "Loading s2", tmp_path)
    assert result.returncode == status
    assert "Traceback" not in result.stderr
    wait_for(lambda: not processes_in(tmp_path), 15)
    assert {path.name for path in (tmp_path / "f").iterdir()} == {"generations", "load.lock"}
