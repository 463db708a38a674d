"""Two sites of two replicas each, PostgreSQL and two federators, all as real processes."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import NamedTuple

import requests

from federator.catalog.opening import open_catalog
from federator.sites.local.ports import claim, free_port, is_listening
from tests.faults import bank
from tests.support.postgres import Postgres
from tests.support.serving import BIN
from tests.support.stores import started, wait_for
from tests.support.writing import TOKEN, loaded


class Federator:
    """One that keeps its port over a restart, and starts from an empty folder each time."""

    def __init__(self, folder, url, program):
        self.folder, self._url, self._program = folder, url, program
        self.port, self._starts = free_port(), count()
        self.root = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        self._port_claim = claim(self.port)
        self.folder.mkdir(parents=True)
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._port_claim.close()

    def start(self):
        options = ["--dir", self.folder / str(next(self._starts)), "--port", str(self.port)]
        secrets = {"SPARQL_FEDERATOR_TOKEN": TOKEN, "SPARQL_FEDERATOR_CATALOG": self._url}
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self._program, "serve", "--allow-updates", *options],
                stdout=log,
                stderr=log,
                env=os.environ | secrets,
            )
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def is_healthy(self):
        """Whether it answers, with every replica in sync."""
        assert self.process.poll() is None, self.log()
        with suppress(requests.RequestException):
            if is_listening(self.port) and (
                report := requests.get(f"{self.root}/health", timeout=20)
            ):
                return all(site["status"] == "ok" for site in report.json()["sites"].values())
        return False

    def log(self):
        return (self.folder / "log").read_text()


class Cluster(NamedTuple):
    postgres: Postgres
    replicas: list
    federators: list
    catalog: object

    def bank(self, seed):
        dictionary = self.catalog.read()
        homes = {name: dictionary.subject_site(f"<urn:x:{name}>") for name in bank.ACCOUNTS}
        return bank.Bank([each.root for each in self.federators], homes, seed)

    def wait_until_healthy(self):
        for federator in self.federators:
            wait_for(federator.is_healthy, 90, pause=0.2)


@contextmanager
def running_cluster(folder, kind="oxigraph", program=(BIN / "sparql-federator",)):
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres())
        a, b, c, d = replicas = stack.enter_context(started(kind, folder, 4))
        queries = [f"SELECT * {{ {bank.JOIN} }}"]
        url, sites = postgres.url(), [a.site("s0", b), c.site("s1", d)]
        catalog = open_catalog(loaded(folder, bank.DATA, queries, sites=sites, catalog=url), url)
        federators = [
            stack.enter_context(Federator(folder / n, url, program)) for n in ("f0", "f1")
        ]
        cluster = Cluster(postgres, replicas, federators, catalog)
        cluster.wait_until_healthy()
        yield cluster
