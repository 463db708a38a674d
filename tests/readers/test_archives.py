"""Zip and tar archives give their RDF files' statements, as if they had been unpacked."""

import gzip
import io
import sys
import tarfile

import pytest
import zstandard

from federator.errors import InputError, LimitExceeded
from federator.updates.changes.documents import format_of, read_document
from tests.fragments.support import file_with
from tests.readers.support import BASE, dataset_in, dataset_of, read, tarred, zipped

FILES = {
    "dump/": b"",
    "dump/a.nt": b"_:n <x:p> <x:a> .",
    "dump/é b.ttl.gz": gzip.compress(b"_:n <x:p> <x:b> ."),
    "./dump/" + "deep/" * 30 + "no-extension": b"<x:s> <x:p> 1 .",
    "dump/README.txt": b"The nightly dump.",
    "dump/._a.nt": b"\0\5\x16\7Mac OS X",
    "__MACOSX/dump/a.nt": b"\0\5\x16\7Mac OS X",
    "dump/.git/old.nt": b"<x:s> <x:p> <x:old> .",
}
EXPECTED = dataset_in(
    "_:a <x:p> <x:a> .\n_:b <x:p> <x:b> .\n"
    '<x:s> <x:p> "1"^^<http://www.w3.org/2001/XMLSchema#integer> .'
)
ARCHIVES = {
    "zip": zipped(FILES),
    "zip from Windows": zipped({name.replace("/", "\\"): data for name, data in FILES.items()}),
    "zip.gz": gzip.compress(zipped(FILES)),
    "GNU tar": tarred(FILES, format=tarfile.GNU_FORMAT),
    "tgz": tarred(FILES, "w:gz"),
    "tar.xz": tarred(FILES, "w:xz"),
    "tar.zst": zstandard.compress(tarred(FILES)),
}


def upload(content, most_bytes=1 << 20):
    return read_document(content, format_of("application/zip"), BASE, "", most_bytes)


@pytest.mark.parametrize("kind", ARCHIVES)
def test_archives(tmp_path, kind, monkeypatch):
    quads, report = read(tmp_path, file_with(tmp_path, ARCHIVES[kind]))
    assert (dataset_of(quads), report.files, len(report.skipped_files)) == (EXPECTED, 3, 4)
    assert report.skipped_files[0].endswith("data/dump/README.txt")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ARCHIVES[kind])))
    assert read(tmp_path, "-")[0] == quads
    assert not [path for path in (tmp_path / ".work").iterdir() if path.is_dir()]
    assert dataset_of(upload(ARCHIVES[kind])) == EXPECTED


def test_an_archive_in_an_archive(tmp_path):
    content = zipped({"artifact/dump.tar.gz": ARCHIVES["tgz"]})
    assert dataset_of(read(tmp_path, file_with(tmp_path, content))[0]) == EXPECTED
    for _ in range(2):
        content = zipped({"again.zip": content})
    with pytest.raises(InputError, match="within 3 others"):
        read(tmp_path, file_with(tmp_path, content))


def test_a_folder_with_an_archive_and_what_was_unpacked_from_it(tmp_path):
    file_with(tmp_path, ARCHIVES["zip"], "in/dump.zip")
    file_with(tmp_path, zipped({"photo.png": b"\x89PNG\0\0"}), "in/photos.zip")
    file_with(tmp_path, FILES["dump/a.nt"], "in/dump/a.nt")
    assert dataset_of(read(tmp_path, tmp_path / "in")[0]) == EXPECTED


def test_a_members_name_is_its_base_and_never_a_path(tmp_path):
    content = tarred({"d/a b.ttl": b"<> <x:p> <c> .", "../up.nt": b"<x:s> <x:p> <x:o> ."})
    quads, _ = read(tmp_path, file_with(tmp_path, content, "in/dump"), base_iri=None)
    folder = (tmp_path / "in").as_uri()
    assert quads[0] == (f"<{folder}/d/a%20b.ttl>", "<x:p>", f"<{folder}/d/c>", "")
    assert len(quads) == 2 and not list(tmp_path.rglob("up.nt"))


TWO = {"a.nt": b"<x:s> <x:p> <x:a> .\n" * 60, "b.nt": b"<x:s> <x:p> <x:b> .\n"}


def patched(content, sign, offset, value):
    at = content.index(sign) + offset
    return content[:at] + bytes([value]) + content[at + 1 :]


FAULTS = {
    "cut in a member": (tarred(TWO)[:1000], "truncated or damaged"),
    "cut between members": (tarred(TWO)[:2048], "truncated or damaged"),
    "cut in a header": (tarred(TWO)[:2100], "truncated or damaged"),
    "damaged header": (patched(tarred(TWO), b"b.nt", 0, 0x63), "truncated or damaged"),
    "cut gzip": (tarred(TWO, "w:gz")[:-4], "truncated"),
    "joined": (tarred(TWO) * 2, "joined with another"),
    "cut zip": (zipped(TWO)[:-30], "truncated or damaged"),
    "wrong checksum": (patched(zipped(TWO), b"PK\1\2", 16, 0), "truncated or damaged"),
    "encrypted": (patched(zipped(TWO), b"PK\1\2", 8, 1), "is encrypted"),
    "Deflate64": (patched(zipped(TWO), b"PK\1\2", 10, 9), "Deflate64: unpack it"),
    "no RDF": (zipped({"notes.txt": b"Nothing yet."}), "holds no RDF files"),
    "broken member": (zipped({"d/a.nt": b"\n<x:s> <x:p> ."}), r"d/a.nt.*, line 2: expected an"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_archive_that_cannot_be_read_whole_is_refused(tmp_path, fault):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=message):
        read(tmp_path, file_with(tmp_path, content))
    with pytest.raises(InputError, match=message):
        upload(content)


def test_an_uploads_limit_counts_what_it_unpacks_to():
    comment = b"#" * 40_000
    entities = b'<!DOCTYPE r [<!ENTITY e "%b">]><x:T xmlns:x="x:" x:p="&e;&e;"/>' % comment
    assert upload(zipped({"a.nt": comment}), 60_000) == []
    for content in (
        zipped({"a.nt": comment, "b.nt": comment}),
        zipped({"a.nt.gz": gzip.compress(comment * 2)}),
        zstandard.compress(comment * 2),
        entities,
    ):
        with pytest.raises(LimitExceeded, match="60,000 bytes"):
            upload(content, 60_000)
