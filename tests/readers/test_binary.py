"""Jelly and HDT, which Jena needs a plug-in for, and binary files that are not RDF.

`chain.hdt` is `chain.nt`, converted by hdt-java 3.0.10.
"""

import gzip
import io
import random
from contextlib import suppress
from pathlib import Path

import pytest
from pyjelly.integrations.generic import generic_sink as rdf

from federator.errors import InputError, LimitExceeded
from federator.updates.changes.documents import format_of, read_document
from tests.fragments.support import file_with
from tests.readers.support import dataset_in, dataset_of, read

HDT, CHAIN = (Path(__file__).with_name(name).read_bytes() for name in ("chain.hdt", "chain.nt"))
S, P = rdf.IRI("http://e/s"), rdf.IRI("http://e/p")
QUADS = [
    rdf.Quad(S, P, rdf.Literal("é", langtag="en-GB"), rdf.DefaultGraph),
    rdf.Quad(S, P, rdf.BlankNode("b"), rdf.IRI("urn:x-arq:DefaultGraph")),
    rdf.Quad(rdf.BlankNode("b"), P, rdf.Literal("07", datatype="x:t"), rdf.IRI("x:g")),
]
N_QUADS = """<http://e/s> <http://e/p> "é"@en-gb .
<http://e/s> <http://e/p> _:b .
_:b <http://e/p> "07"^^<x:t> <x:g> ."""


def jelly(statements):
    sink, output = rdf.GenericStatementSink(), io.BytesIO()
    for statement in statements:
        sink.add(statement)
    sink.serialize(output)
    return output.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (jelly(QUADS), N_QUADS),
        (jelly([rdf.Triple(S, P, S)]), "<http://e/s> <http://e/p> <http://e/s> ."),
        (HDT, CHAIN),
    ],
    ids=["Jelly quads", "Jelly triples", "HDT"],
)
def test_they_are_told_by_content_compressed_or_not(tmp_path, content, expected):
    for form in (content, gzip.compress(content)):
        assert dataset_of(read(tmp_path, file_with(tmp_path, form))[0]) == dataset_in(expected)


def test_a_bad_term_can_be_skipped(tmp_path):
    bad = rdf.Quad(S, P, rdf.Literal("a", langtag="en_US"), rdf.DefaultGraph)
    path = file_with(tmp_path, jelly([bad, *QUADS]))
    with pytest.raises(InputError, match="not a language tag.*--skip-bad"):
        read(tmp_path, path)
    quads, report = read(tmp_path, path, rejects=tmp_path / "rejected")
    assert (dataset_of(quads), report.rejected) == (dataset_in(N_QUADS), 1)
    assert '<http://e/s> <http://e/p> "a"@en_us .' in (tmp_path / "rejected").read_text()


def test_an_uploads_limit_counts_the_statements_text():
    content = jelly([rdf.Triple(S, P, rdf.Literal("x" * 1000))] * 100)
    declared = format_of("application/x-jelly-rdf")
    assert len(content) < 5000 and len(read_document(content, declared, "x:", "", 200_000)) == 100
    with pytest.raises(LimitExceeded):
        read_document(content, declared, "x:", "", 50_000)


def test_a_cut_file_is_refused(tmp_path):
    for content in (HDT, jelly(QUADS)):
        for size in range(len(content) - 1, 20, -len(content) // 25):
            with pytest.raises(InputError, match="damaged"):
                read(tmp_path, file_with(tmp_path, content[:size]))


def test_damage_to_hdt_is_found_by_its_checksums(tmp_path):
    for at in range(HDT.rindex(b"$HDT\x03"), len(HDT), 3):
        damaged = HDT[:at] + bytes([HDT[at] ^ 1]) + HDT[at + 1 :]
        with pytest.raises(InputError, match="damaged"):
            read(tmp_path, file_with(tmp_path, damaged))


def test_damage_to_jelly_gives_only_clean_errors(tmp_path):
    rng, content = random.Random(3), jelly(QUADS)
    for _ in range(200):
        damaged = bytearray(content)
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        with suppress(InputError):
            assert len(dataset_of(read(tmp_path, file_with(tmp_path, damaged))[0])) <= len(QUADS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (random.Random(1).randbytes(5000), "unknown binary format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "unknown binary format .*89 50 4e 47"),
        (bytes(5000), "unknown binary format"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "a 7z archive: unpack it"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=["noise", "PNG", "zeros", "7z", "LFS"],
)
def test_other_formats_are_named_and_are_no_syntax_error(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, file_with(tmp_path, content, "dump.nt"), rejects=tmp_path / "rejected")


def test_a_tdb_folder_is_named(tmp_path):
    file_with(tmp_path, bytes(100), "ds/Data-0001/nodes.dat")
    with pytest.raises(InputError, match="is a TDB database: give the URL"):
        read(tmp_path, tmp_path / "ds")
