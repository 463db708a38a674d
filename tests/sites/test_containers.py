"""Real Fuseki containers: by testcontainers, and as the loader runs them."""

import json

import pytest
import requests
import yaml

import loader
from federator.catalog.folder import Folder
from federator.errors import InputError
from federator.sites.containers import cluster, engine
from federator.sites.containers.site import LABEL
from federator.sites.sites_file import read_sites
from federator.testing import fuseki_sites_file  # noqa: F401
from tests.support.loads import WORKLOAD, people, run_loader, workload
from tests.support.needs import ROOT, require
from tests.support.reference import PREFIXES, assert_answers_like, one_store
from tests.support.serving import serving


@pytest.fixture(scope="session")
def docker():
    try:
        with engine.connected() as client:
            yield client
    except InputError as error:
        require(False, f"{error}; or source .ci/containers")


@pytest.fixture(scope="session")
def sites_file(docker, request):
    return request.getfixturevalue("fuseki_sites_file")


def published_on(container):
    return {binding["HostIp"] for binding in container.ports[engine.PORT]}


async def test_a_federation_on_the_fixtures_sites(sites_file, tmp_path):
    data = people(tmp_path, 1)
    loader.load(data, workload=workload(tmp_path), sites=sites_file, dir=tmp_path / "federation")
    queries = [WORKLOAD, "SELECT * { ?s ?p ?o }", "SELECT * { ?a :knows/:name ?name }"]
    await assert_answers_like(one_store(data.read_text()), tmp_path / "federation", queries)


def test_a_site_is_read_only_without_its_password(sites_file):
    url = read_sites(sites_file)[0].endpoints[0].url
    insert = {"update": PREFIXES + "INSERT DATA { :intruder :was :here }"}
    triple = {"data": "<urn:intruder> <urn:was> <urn:here> .", "params": "default"}
    for auth in (None, ("loader", "a guess")):
        assert requests.post(f"{url}/update", data=insert, auth=auth).status_code == 401
        assert requests.put(f"{url}/data", auth=auth, **triple).status_code == 401
    assert not requests.post(url, data=insert).ok
    assert not requests.put(url, headers={"Content-Type": "text/turtle"}, **triple).ok
    asked = requests.post(url, data={"query": "ASK { <urn:intruder> ?p ?o }"})
    assert asked.json()["boolean"] is False
    itself = "SELECT * { SERVICE <http://127.0.0.1:3030/ds> { ?s ?p ?o } }"
    assert "SERVICE execution disabled" in requests.post(url, data={"query": itself}).text


def test_the_image(docker, sites_file):
    image = docker.images.get(engine.site_image(docker))
    port = read_sites(sites_file)[0].endpoints[0].url.split(":")[2].split("/")[0]
    [container] = [c for c in docker.containers.list() if port in json.dumps(c.ports)]
    assert published_on(container) == {"127.0.0.1"}
    assert container.exec_run("id -u").output.strip() == b"10001"
    assert "/data" in image.attrs["Config"]["Volumes"]
    _, *health_check = container.attrs["Config"]["Healthcheck"]["Test"]
    assert container.exec_run(health_check).exit_code == 0

    for command, status in (("health", 1), ("serve", 2)):  # no server; no password
        idle = docker.containers.run(image.id, [command], detach=True, network_mode="none")
        try:
            assert idle.wait()["StatusCode"] == status
        finally:
            idle.remove(v=True, force=True)


@pytest.mark.timeout(900)
def test_load_serve_down_and_up_again(docker, tmp_path):
    folder = tmp_path / "federation"

    def ours(collection, **options):
        found = collection.list(filters={"label": LABEL}, **options)
        return [each for each in found if str(folder) in json.dumps(each.attrs)]

    def load(version):
        options = ("--store", "fuseki-docker", "--local", 1, "--dir", folder)
        done = run_loader("load", people(tmp_path, version), *options)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    name = "SELECT ?name { <urn:p0> <urn:name> ?name }"
    try:
        output = load(1)
        [first] = ours(docker.containers)
        assert published_on(first) == {"127.0.0.1"}
        [secret] = folder.rglob("password")
        assert secret.stat().st_mode & 0o077 == 0
        visible = output + json.dumps(first.attrs) + (folder / "dictionary.json").read_text()
        assert secret.read_text() not in visible + first.logs().decode()

        load(2)
        [second] = ours(docker.containers, all=True)
        assert second.name != first.name

        assert "stopped: 1" in run_loader("down", "--dir", folder).stdout
        assert (len(ours(docker.containers, all=True)), len(ours(docker.volumes))) == (0, 2)
        with serving(folder, "--no-answer-cache") as server:
            assert server.rows(name)[0]["name"]["value"] == "name 0 of 2"
            assert "stop it first" in run_loader("down", "--dir", folder, "--volumes").stderr

        assert run_loader("down", "--dir", folder, "--volumes").returncode == 0
        assert ours(docker.containers, all=True) == ours(docker.volumes) == []
        assert "load again" in run_loader("status", "--dir", folder).stderr
    finally:
        cluster.delete_all(Folder(folder))


def test_no_engine_is_one_message_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")
    done = run_loader("load", people(tmp_path, 1), "--store", "fuseki-docker", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("error: no container engine answers")
    assert not (tmp_path / "federation").exists()


def test_the_compose_file_matches_sites_toml():
    compose = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())
    described = {}
    for name, service in compose["services"].items():
        if "ports" in service:
            [(host, port, _)] = [mapping.split(":") for mapping in service["ports"]]
            [variable] = service["environment"]
            described[name] = (engine.site_endpoint(host, int(port), variable),)
    assert {site.name: site.endpoints for site in read_sites(ROOT / "sites.toml")} == described
