import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import requests

import loader
from federator.catalog.folder import Folder
from federator.sites.local.ports import free_port
from loader.deploy.generations.rollback import roll_back
from tests.support.loads import WORKLOAD, loader_command, people, processes_in, workload
from tests.support.stores import wait_for


def test_a_serving_federator_follows_loads_and_rollbacks_with_no_failed_query(tmp_path):
    folder, queries, port = tmp_path / "f", workload(tmp_path), free_port()
    done, answers = threading.Event(), []

    def keep_asking():
        with requests.Session() as session:
            session.trust_env = False
            session.headers["Accept"] = "application/sparql-results+json"
            while not done.wait(0.01):
                response = session.get(
                    f"http://127.0.0.1:{port}/sparql", params={"query": WORKLOAD}
                )
                assert response.status_code == 200, response.text
                answers.append(
                    tuple(r["c"]["value"] for r in response.json()["results"]["bindings"])
                )

    def serves(version):
        wait_for(lambda: asking.done() or answers[-1:] == [(f"urn:c{version}",) * 2])

    command = loader_command("load", people(tmp_path, 1), "--workload", queries, "--dir", folder)
    command += ["--local=2", "--serve", f"--port={port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any(line.startswith("SPARQL endpoint at") for line in server.stdout)
            with ThreadPoolExecutor() as pool:
                asking = pool.submit(keep_asking)
                try:
                    serves(1)
                    for version in (2, 3):
                        loader.load(
                            people(tmp_path, version), workload=queries, dir=folder, local=2
                        )
                        serves(version)
                    roll_back(Folder(folder))
                    serves(2)
                finally:
                    done.set()
                asking.result()
        finally:
            server.terminate()
    assert set(answers) == {(f"urn:c{version}",) * 2 for version in (1, 2, 3)}
    assert not processes_in(folder)
