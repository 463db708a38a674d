"""The disk that a load needs, and when a plan advises Spark."""

import gzip
import random
import shutil

import pytest
import zstandard

import loader
from federator.errors import InputError
from loader import outcome
from loader.sources.inputs import DataFile
from loader.sources.sources import content_size
from tests.fragments.support import file_with
from tests.support.loads import people

NOISE = random.Random(1).randbytes(3 << 19).hex()
# Its start expands 2 times, and the whole about 10 times.
UNEVEN = f'<x:s> <x:p> "{NOISE}" .\n'.encode() + b"<x:s> <x:p> <x:o> .\n" * 700_000


def with_free_space(monkeypatch, free):
    usage = shutil.disk_usage("/")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)


@pytest.mark.parametrize("compress", [bytes, zstandard.compress, lambda b: gzip.compress(b, 1)])
def test_a_files_size_is_not_judged_by_its_start(tmp_path, compress):
    path = file_with(tmp_path, compress(UNEVEN))
    assert content_size([DataFile(path)]) == len(UNEVEN)


def test_a_load_that_would_fill_the_disk_is_refused_and_told_of_spark(tmp_path, monkeypatch):
    with_free_space(monkeypatch, len(UNEVEN))
    with pytest.raises(InputError, match=f"needs about {2 * len(UNEVEN) >> 20} MiB.*--spark"):
        loader.plan(file_with(tmp_path, zstandard.compress(UNEVEN)))


def test_a_plan_advises_spark_for_a_tight_disk_or_many_triples(tmp_path, monkeypatch):
    data = people(tmp_path, 1)

    def advice():
        return " ".join(each for each in loader.plan(data).warnings if "--spark" in each)

    assert not advice()
    monkeypatch.setattr(outcome, "_TRIPLES_FOR_SPARK", 50)
    assert "all 50 triples" in advice()
    with_free_space(monkeypatch, 3 * data.stat().st_size)
    assert "over half" in advice()


@pytest.mark.parametrize(
    ("source", "options"), [("s3a://bucket/data.nt", {}), (__file__, {"spark_dir": "shared"})]
)
def test_what_only_spark_can_do_asks_for_it(source, options):
    with pytest.raises(InputError, match="needs --spark"):
        loader.plan(source, **options)
