"""Ctrl-C while a command starts ends it with status 130 and no traceback."""

import subprocess
import sys
import tomllib

import pytest

from tests.support.needs import ROOT

SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
# Sends Ctrl-C at the import of one module, in one of the ways that it can land there.
PROGRAM = """
import os, signal, sys, time

def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(5)

class Finaliser:
    def __del__(self):
        interrupt()

def in_a_finaliser():
    Finaliser()
    time.sleep(5)

def in_an_extension():
    try:
        interrupt()
    except KeyboardInterrupt as error:
        raise ImportError("initialization failed") from error

sys.addaudithook(lambda event, details: event == "import" and details[0] == {at!r} and {how}())
from {module} import {function}
{function}()
"""


@pytest.mark.parametrize(
    ("command", "at", "how"),
    [
        ("sparql-federator query ASK{}", "typer", "interrupt"),
        ("sparql-federator serve", "pyoxigraph", "in_a_finaliser"),
        ("sparql-loader status", "typer", "in_an_extension"),
        ("sparql-loader plan data.nt", "loader.summary", "interrupt"),
        ("sparql-loader plan data.nt", "loader.summary", "in_a_finaliser"),
        ("sparql-loader plan data.nt", "loader.summary", "in_an_extension"),
    ],
)
def test_ctrl_c_during_an_import(command, at, how):
    script, *arguments = command.split()
    module, function = SCRIPTS[script].split(":")
    program = PROGRAM.format(at=at, how=how, module=module, function=function)
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.strip()) == (130, "")
