"""Large data is sorted a shard at a time, which must change nothing."""

import pytest

from loader.fragments import ingest
from loader.fragments.staging import StageOptions, stage
from tests.fragments.support import file_with, read


@pytest.fixture
def files(tmp_path):
    def lines(numbers):
        return "".join(f'<x:s{n % 97}> <x:p{n % 5}> "{n % 311}" .\n' for n in numbers)

    return [
        file_with(tmp_path, lines(range(1500)), "first.nt"),
        file_with(tmp_path, lines(range(1000, 2500)) + "_:b <x:p0> _:c <x:g> .\n", "second.nq"),
        file_with(tmp_path, lines(range(2400, 3000)) + "<x:a> <x:p1> 1, 2 .\n", "third.ttl"),
    ]


def outcome(tmp_path, files):
    with stage(files, StageOptions(tmp_path / "work")) as graph:
        shards, figures = len(graph._database.shards), (graph.fingerprint, graph.predicates)
    quads, report = read(tmp_path, *files)
    return shards, (figures, quads, report.duplicates)


@pytest.mark.parametrize("statements_that_fit", [1, 2000])
def test_shards_give_the_same_graph_and_statistics(
    tmp_path, files, statements_that_fit, monkeypatch
):
    monkeypatch.setattr("loader.fragments.database.machine_memory", lambda: 2 << 30)
    one, whole = outcome(tmp_path, files)
    monkeypatch.setattr(ingest, "_MEMORY_PER_SORTED_ROW", (500 << 20) // statements_that_fit)
    several, sharded = outcome(tmp_path, files)
    assert one == 1 < several
    assert sharded == whole
    assert (len(whole[1]), whole[2]) == (3003, 600)


def test_a_line_longer_than_the_databases_buffer_is_read(tmp_path):
    long = f'<x:s> <x:p> "{"x" * (3 << 20)}" .'
    quads, _ = read(tmp_path, file_with(tmp_path, f"{long}\n" + "<x:s> <x:p> <x:o> .\n" * 300_000))
    assert quads == [long, "<x:s> <x:p> <x:o> ."]
