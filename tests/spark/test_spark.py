"""A load on Spark gives what one on DuckDB gives. One file, so that one cluster serves them all."""

import base64
import gzip
import json
import lzma
import tarfile
import threading
import time
from collections import Counter
from urllib.request import urlopen

import msgspec
import psutil
import pytest
import zstandard
from msgspec.structs import replace

import loader
from federator import Federation
from federator.catalog.folder import Folder
from federator.catalog.site_config import Endpoint
from federator.errors import FederationError, InputError, SiteError
from federator.terms import XSD
from loader.commands import load as commands
from loader.deploy.export import exported
from loader.deploy.tasks import no_progress
from loader.fragments import ids
from loader.fragments.staging import StageOptions, stage
from tests.fragments.support import colliding_files, contents, file_with
from tests.support.gateway import gateway, self_signed
from tests.support.loads import holds, people, workload
from tests.support.needs import shared_path

PASSWORD = "correct-horse-battery"


def layout(folder):
    """The dictionary, with the sizes that the sites reported, but not who or where they are."""
    dictionary = Folder(folder).read()
    plain = msgspec.to_builtins(replace(dictionary, created=""))
    plain["sites"] = {name: site.graphs for name, site in dictionary.sites.items()}
    return json.loads(json.dumps(plain).replace(dictionary.federation, "f"))


def answers(folder, queries):
    with Federation(folder) as federation:
        return [Counter(map(tuple, federation.query(query))) for query in queries]


def statements(folder):
    with exported(Folder(folder)) as lines:
        return sorted(lines)


@pytest.mark.parametrize("where", ["local", "sites"])
def test_watdiv_gives_the_same_layout_sizes_and_answers(spark, tmp_path, request, where):
    watdiv = shared_path("data", "watdiv-100k")
    sites = request.getfixturevalue("oxigraph_sites") if where == "sites" else None
    options = {"workload": watdiv / "workload.jsonl", "sites": sites}
    expected = loader.load(watdiv / "data.nt.gz", dir=tmp_path / "duckdb", **options)
    found = loader.load(watdiv / "data.nt.gz", dir=tmp_path / "spark", spark=spark, **options)
    assert found == expected and len(found.patterns) > 10
    assert layout(tmp_path / "spark") == layout(tmp_path / "duckdb")
    records = map(json.loads, (watdiv / "queries.jsonl").read_text().splitlines())
    queries = {record["template"]: record["query"] for record in records}.values()
    rows = answers(tmp_path / "spark", queries)
    assert rows == answers(tmp_path / "duckdb", queries) and sum(map(bool, rows)) > 5


def untidy_files(folder):
    """Named graphs, blank nodes, invalid IRIs and broken lines, spread over parts and files."""

    def lines(count, broken=()):
        return "".join(
            "<x:broken\n"
            if n in broken
            else f"_:b{n % 7} <urn:knows> <urn:p{n % 40}> {f'<urn:g{n % 3}> ' * (n % 2)}.\r\n"
            f"<urn:p{n}> <urn:city> <urn:a city {n % 9}> .\n"
            f'<urn:p{n}> <urn:age> "0{n % 5}"^^<{XSD}integer> .\n'
            for n in range(count)
        ).encode()

    file_with(folder, lines(90, broken={3, 80}).rstrip(), "a [1] 100%.nq")
    file_with(folder, gzip.compress(lines(100, broken={95})), "b.nq.gz")
    file_with(folder, lzma.compress(b"[] <urn:city> <here> , _:b1 ."), "deep/c.ttl.xz")
    file_with(folder, b"<x:a> <x:p> _:b1 .\n" * 400 + b"<x:a> <x:p> 1,\n 2 .\n" * 3, "turtle")
    file_with(folder, zstandard.compress(b"\xef\xbb\xbf" + lines(3)), "d.nq.zst")
    file_with(folder, "", "empty.nt")
    file_with(folder, "Not RDF at all.", "notes.txt")
    with tarfile.open(folder / "e.tar", "w") as archive:
        archive.add(file_with(folder.parent, lines(2), "inner.nq"), "inner.nq")
    return folder


@pytest.mark.parametrize("where", ["local", "sites"])
def test_untidy_data_gives_the_same_graph_and_report(spark, tuned, tmp_path, request, where):
    """To the given sites the files come through Spark's file systems, as from s3a://."""
    data = untidy_files(tmp_path / "data")
    sites = request.getfixturevalue("oxigraph_sites")[:2] if where == "sites" else None
    rejects = tmp_path / "rejected"
    options = {"workload": workload(tmp_path), "sites": sites, "local": 2, "rejects": rejects}
    expected = loader.load(data, dir=tmp_path / "duckdb", **options)
    rejected = rejects.read_text()
    with tuned(splitBytes=5000):
        source = data.as_uri() if sites else data
        found = loader.load(source, dir=tmp_path / "spark", spark=spark, **options)
    report = msgspec.json.encode(found.data).replace(b"file://", b"")
    assert report == msgspec.json.encode(expected.data)
    assert (found.data.rejected, found.data.repaired_iris, found.data.files) == (3, 9, 7)
    assert rejects.read_text().replace("file://", "") == rejected
    assert layout(tmp_path / "spark") == layout(tmp_path / "duckdb")
    assert statements(tmp_path / "spark") == statements(tmp_path / "duckdb")
    queries = ["SELECT ?g ?o ?c { GRAPH ?g { [] <urn:knows> ?o } ?o <urn:city> ?c }"]
    assert answers(tmp_path / "spark", queries) == answers(tmp_path / "duckdb", queries) != [{}]


@pytest.mark.parametrize("task_triples", [0, 10_000], ids=["across the cluster", "in a task"])
def test_patterns_match_alike_and_terms_with_one_hash_stay_apart(
    spark, tuned, tmp_path, monkeypatch, task_triples
):
    from loader.spark.staging import stage_on_spark

    files, options = colliding_files(tmp_path), StageOptions(tmp_path / "work")
    with stage(files, options) as graph:
        expected = contents(graph, tmp_path)
    if task_triples:
        monkeypatch.setattr(ids, "HASH_MASK", 0x7FF)
    with (
        tuned(taskTriples=task_triples),
        stage_on_spark(files, options, no_progress, spark) as graph,
    ):
        assert contents(graph, tmp_path) == expected
    assert not list(options.work_dir.iterdir())


def test_a_fault_in_a_later_part_is_named_by_file_and_line(spark, tuned, tmp_path):
    path = file_with(tmp_path, "<x:s> <x:p> <x:o> .\n" * 300 + "<x:s> <x:p> .\n" * 2, "data.nt")
    with pytest.raises(InputError, match="data.nt, line 301: expected") as expected:
        loader.plan(path)
    with tuned(splitBytes=2500), pytest.raises(InputError) as found:
        commands.plan([str(path)], spark=spark.sparkContext.master)
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("-", "not a pipe or an endpoint"),
        ("file:///no/such/file.nt", "no such file or folder"),
        ("nowhere://place/data.nt", 'No FileSystem for scheme "nowhere"'),
        ("nowhere://key:secret@place/data.nt", "^the nowhere URL holds a password"),
    ],
)
def test_an_input_that_spark_cannot_read_is_refused(spark, source, message):
    with pytest.raises(FederationError, match=message):
        loader.plan(source, spark=spark)


@pytest.fixture
def guarded_site(oxigraph_sites, tmp_path, monkeypatch):
    """Behind TLS and a password that only the driver has. `hooks` see each upload's body."""
    monkeypatch.setenv("SPARK_TEST_PASSWORD", PASSWORD)
    header = "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()
    certificate, key = self_signed(tmp_path)
    site, hooks = oxigraph_sites[0], []

    def before(body):
        return any(hook(body) for hook in hooks if b"<urn:name>" in body)

    with gateway(site.endpoints[0].url, header, certificate, key, before) as url:
        endpoint = Endpoint(
            url=url, user="me", password_env="SPARK_TEST_PASSWORD", ca_file=str(certificate)
        )
        yield replace(site, endpoints=(endpoint,)), hooks


def test_a_failed_upload_leaves_the_old_generation(spark, tmp_path, guarded_site):
    (site, hooks), folder = guarded_site, tmp_path / "federation"
    loader.load(people(tmp_path, 1), dir=folder, sites=[site])
    hooks.append(lambda body: True)
    with pytest.raises(SiteError, match="site s0") as failure:
        loader.load(people(tmp_path, 2), dir=folder, sites=[site], spark=spark)
    assert PASSWORD not in str(failure.value)
    assert Folder(folder).read().generation == 1 and holds(folder, people(tmp_path, 1))


def test_an_executor_killed_during_the_upload_changes_nothing(
    spark, spark_folder, tuned, tmp_path, guarded_site
):
    (site, hooks), folder = guarded_site, tmp_path / "federation"
    bodies, senders, most_at_once, lock = [], set(), [0], threading.Lock()

    def kill_the_sender_of_the_third(body):
        with lock:
            bodies.append(body)
            senders.add(body)
            most_at_once[0] = max(most_at_once[0], len(senders))
            is_third = len(bodies) == 3
        time.sleep(0.1)
        with lock:
            senders.discard(body)
        if is_third:
            kill_executor_connected_to(int(site.endpoints[0].url.rpartition(":")[2]))

    hooks.append(kill_the_sender_of_the_third)
    data = people(tmp_path, 1, count=200)
    with tuned(triplesPerUpload=60, uploadsPerSite=1):
        loader.load(data, workload=workload(tmp_path), dir=folder, sites=[site], spark=spark)
    assert holds(folder, data)
    assert len(bodies) > len(set(bodies)) and most_at_once == [1]

    api = f"{spark.sparkContext.uiWebUrl}/api/v1/applications/{spark.sparkContext.applicationId}"
    pages = ("environment", "jobs", "stages", "allexecutors", "sql?length=100000")
    shown = [urlopen(f"{api}/{page}").read() for page in pages]
    shown += [path.read_bytes() for path in spark_folder.rglob("*") if is_log(path)]
    shown = b"".join(shown)
    assert b"uploading to s0" in shown and b"ExecutorLostFailure" in shown
    assert PASSWORD.encode() not in shown
    assert base64.b64encode(f"me:{PASSWORD}".encode()) not in shown


def is_log(path):
    return path.name == "spark.log" or path.name.startswith("events_")


def kill_executor_connected_to(port):
    """With its Python workers, as when its machine is lost."""
    for process in psutil.Process().children(recursive=True):
        if any(each.raddr and each.raddr.port == port for each in process.net_connections()):
            executor = next(p for p in process.parents() if "ExecutorBackend" in str(p.cmdline()))
            for victim in (executor, *executor.children(recursive=True)):
                victim.kill()
            return
