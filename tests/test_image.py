"""The federator's image builds, loads a federation onto its volume, and answers a query."""

import os
import uuid
from contextlib import ExitStack

import pyoxigraph as ox
import pytest
import requests

from federator.errors import InputError
from federator.sites.containers import engine
from tests.support.needs import ROOT, require
from tests.support.stores import wait_for

EXAMPLES = ROOT / "examples"


@pytest.fixture
def docker():
    with ExitStack() as stack:
        try:
            client = stack.enter_context(engine.connected())
        except InputError as error:
            require(False, f"{error}; or source .ci/containers")
        yield client


@pytest.fixture
def image(docker):
    options = {}
    if base := os.environ.get(engine.BASE_IMAGE_VARIABLE):
        require(any(ROOT.glob("docker/wheels/*.whl")), "docker/wheels is empty: run .ci/wheels")
        options = {"buildargs": {"BASE_IMAGE": base, "PIP_NO_INDEX": "1"}, "network_mode": "none"}
    built, _ = docker.images.build(
        path=str(ROOT), dockerfile="docker/federator/Dockerfile", forcerm=True, **options
    )
    yield built
    docker.images.remove(built.id, force=True)


def is_ready(container, url):
    container.reload()
    assert container.status == "running", container.logs().decode()
    try:
        return requests.get(f"{url}/health", timeout=10).ok
    except requests.ConnectionError:
        return False


@pytest.mark.timeout(900)
def test_the_image_loads_and_answers(docker, image):
    with ExitStack() as cleanup:
        volume = docker.volumes.create(f"sparql-federator-test-{uuid.uuid4().hex}")
        cleanup.callback(volume.remove, force=True)

        def create(command=None, **options):
            mounts = [f"{volume.name}:/data"]
            container = docker.containers.create(image.id, command, volumes=mounts, **options)
            cleanup.callback(container.remove, force=True)
            return container

        inputs = {name: EXAMPLES / name for name in ("library.ttl", "workload.rq")}
        command = "sparql-loader load /tmp/library.ttl --workload /tmp/workload.rq --local 2"
        load = create(command, network_mode="none")
        load.put_archive("/tmp", engine.archive(inputs))
        load.start()
        assert load.wait()["StatusCode"] == 0, load.logs().decode()

        server = create(ports={engine.PORT: ("127.0.0.1", None)}, **engine.network_options())
        server.start()
        server.reload()
        url = f"http://127.0.0.1:{server.ports[engine.PORT][0]['HostPort']}"
        wait_for(lambda: is_ready(server, url), 120)

        query = (EXAMPLES / "query.rq").read_text()
        answer = requests.post(f"{url}/sparql", data={"query": query})
        (store := ox.Store()).load(path=EXAMPLES / "library.ttl")
        rows = list(map(tuple, ox.parse_query_results(answer.content, ox.QueryResultsFormat.JSON)))
        assert rows and sorted(rows, key=str) == sorted(map(tuple, store.query(query)), key=str)

        assert server.exec_run("id -u").output.strip() == b"10001"
        assert server.exec_run(["python3", "-c", "import psycopg"]).exit_code == 0
        server.stop(timeout=30)
        assert server.wait()["StatusCode"] == 0, server.logs().decode()
