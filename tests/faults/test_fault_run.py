"""No fault loses an acknowledged write, or shows a client a torn or stale state.

SPARQL_FEDERATOR_FAULT_SECONDS=300 makes the run longer. SPARQL_FEDERATOR_FAULT_SEED chooses the
transfers and faults, but not their timing, and SPARQL_FEDERATOR_FAULT_STORE=fuseki the replicas.
"""

import os
import sys
import time

import pytest

from tests.faults.cluster import running_cluster
from tests.faults.nemesis import Nemesis
from tests.support.postgres import PASSWORD
from tests.support.stores import wait_for
from tests.support.writing import check_sites

SECONDS = float(os.environ.get("SPARQL_FEDERATOR_FAULT_SECONDS", 0))
SEED = int(os.environ.get("SPARQL_FEDERATOR_FAULT_SEED", 1))
STORE = os.environ.get("SPARQL_FEDERATOR_FAULT_STORE", "oxigraph")


@pytest.mark.timeout(SECONDS + 300)
def test_the_history_is_that_of_one_store(tmp_path):
    with running_cluster(tmp_path, STORE) as cluster:
        bank, end = cluster.bank(SEED), time.monotonic() + SECONDS
        nemesis = Nemesis(cluster, bank, SEED)
        with bank.running():
            nemesis.cycle()
            while time.monotonic() < end:
                nemesis.cycle()
        cluster.wait_until_healthy()
        for federator in cluster.federators:
            wait_for(lambda root=federator.root: bank.read(root))
        print(f"{bank.acknowledged_by.total()} transfers, {len(bank.reads)} reads")
        print(f"responses: {dict(bank.statuses)}\nfaults: {dict(nemesis.done)}")
        assert bank.anomalies()[:5] == []
        assert bank.faults[:5] == []
        assert len(bank.reads) > 20
        check_sites(cluster.catalog)
        for federator in cluster.federators:
            assert PASSWORD not in federator.log() and "Traceback" not in federator.log()


def test_the_checker_catches_a_federator_that_trusts_its_cache(tmp_path):
    with running_cluster(
        tmp_path, program=(sys.executable, "-m", "tests.faults.planted")
    ) as cluster:
        bank = cluster.bank(SEED)
        with bank.running():
            wait_for(lambda: any(each.kind == "stale read" for each in bank.anomalies()), pause=0.5)
