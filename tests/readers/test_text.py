"""Old encodings, and the faults of text documents that Jena would pass over."""

import json

import pytest

from federator.errors import InputError
from federator.readers import rdf_json
from federator.updates.changes.documents import format_of, read_document
from tests.fragments.support import file_with
from tests.readers.documents import about, triple, trix
from tests.readers.support import BASE, read

DOCUMENTS = {
    "nt": '<http://e/s> <http://e/p> "TEXT" .',
    "ttl": '@prefix e: <http://e/> .\ne:s e:p "TEXT" .',
    "rdf": about("<e:p>TEXT</e:p>", before='<?xml version="1.0" encoding="UTF-8"?>'),
    "trix": trix(f"<graph>{triple('<plainLiteral>TEXT</plainLiteral>')}</graph>"),
    "jsonld": '{"@id": "http://e/s", "http://e/p": "TEXT"}',
    "rj": '{"http://e/s": {"http://e/p": [{"type": "literal", "value": "TEXT"}]}}',
}


def quad(text):
    return ("<http://e/s>", "<http://e/p>", f'"{text}"', "")


@pytest.mark.parametrize("syntax", DOCUMENTS)
@pytest.mark.parametrize(("encoding", "text"), [("windows-1252", "Zoë’s €"), ("shift_jis", "表示")])
def test_an_old_encoding_needs_the_option(tmp_path, syntax, encoding, text):
    document = DOCUMENTS[syntax].replace("TEXT", text)
    old = file_with(tmp_path, document.encode(encoding), "old")
    with pytest.raises(InputError, match=r"old, line \d: .*not UTF-8.* --encoding "):
        read(tmp_path, old)
    new = [file_with(tmp_path, document.encode(name), name) for name in ("utf-8", "utf-16")]
    assert read(tmp_path, old, *new, encoding=encoding)[0] == [quad(text)] * 3


def test_an_encoding_that_looks_like_ascii(tmp_path):
    path = file_with(tmp_path, DOCUMENTS["nt"].replace("TEXT", "表示").encode("iso-2022-jp"))
    assert read(tmp_path, path, encoding="iso-2022-jp")[0] == [quad("表示")]


def test_a_wrong_encoding_is_refused(tmp_path):
    path = file_with(tmp_path, b"\n" * 300_000 + b'<x:s> <x:p> "\x81" .')
    with pytest.raises(InputError, match="line 300001: not valid cp1252"):
        read(tmp_path, path, encoding="cp1252")
    for name in ("ansi-ish", "hex"):
        with pytest.raises(InputError, match="--encoding: .* is not an encoding"):
            read(tmp_path, path, encoding=name)


def test_an_upload_may_name_its_charset():
    content = DOCUMENTS["ttl"].replace("TEXT", "é").encode("latin-1")
    declared = format_of("text/turtle; charset=ISO-8859-1")
    assert read_document(content, declared, BASE, "", 1000) == [quad("é")]
    with pytest.raises(InputError, match="not UTF-8: convert it, or name its charset"):
        read_document(content, format_of("text/turtle"), BASE, "", 1000)


@pytest.mark.parametrize(
    ("before", "properties", "message"),
    [
        ('<!DOCTYPE r [<!ENTITY e SYSTEM "FILE">]>', "<e:p>&e;</e:p>", "is external"),
        ('<!DOCTYPE r SYSTEM "FILE">', "<e:p>&e;</e:p>", "never read"),
        ('<!DOCTYPE r SYSTEM "FILE">', '<e:p rdf:resource="&e;a"/>', "never read"),
        ('<!DOCTYPE r [<!ENTITY % d SYSTEM "FILE">%d;]>', '<e:p e:q="&e;"/>', "never read"),
    ],
)
def test_no_other_file_is_read_or_taken_for_empty(tmp_path, before, properties, message):
    other = file_with(tmp_path, '<!ENTITY e "x:">', "other.dtd")
    content = about(properties, before=before.replace("FILE", other.as_uri())).encode()
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read(tmp_path, file_with(tmp_path, content))
    with pytest.raises(InputError, match=message):
        read_document(content, format_of("application/rdf+xml"), BASE, "", 1 << 20)


def test_json_ld_keys_with_no_iri_are_reported(tmp_path):
    path = file_with(tmp_path, '{"@id": "http://e/s", "http://e/p": "a", "name": {"x:p": 1}}')
    quads, report = read(tmp_path, path)
    assert (quads, report.ignored_keys) == ([quad("a")], ["name"])
    with pytest.raises(InputError, match='the key "name" no IRI, and --strict'):
        read(tmp_path, path, strict=True)


def test_a_bad_term_in_xml_is_skipped_alone(tmp_path):
    path = file_with(tmp_path, about('<e:p xml:lang="en_US">a</e:p>\n<e:p>b</e:p>'))
    with pytest.raises(InputError, match="line 2: @en_US is not a language tag.*--skip-bad"):
        read(tmp_path, path)
    quads, report = read(tmp_path, path, rejects=tmp_path / "rejected")
    assert (quads, report.rejected) == ([quad("b")], 1)


def test_a_bad_term_in_json_ld_is_skipped_alone(tmp_path):
    values = '["a",\n{"@value": "x", "@language": "en", "@direction": "ltr"}, "b"]'
    path = file_with(tmp_path, f'{{"@id": "http://e/s", "http://e/p": {values}}}')
    with pytest.raises(InputError, match="line 2: RDF 1.2 directional"):
        read(tmp_path, path)
    assert read(tmp_path, path, rejects=tmp_path / "rejected")[0] == [quad("a"), quad("b")]
    assert '"x"@en--ltr .' in (tmp_path / "rejected").read_text()


def test_rdf_json_is_read_across_blocks(tmp_path, monkeypatch):
    value = [{"type": "literal", "value": "é😀" * 9}]
    graph = {f"x:s{number}": {"x:p": value} for number in range(20)}
    for size in (1, 7, 50):
        monkeypatch.setattr(rdf_json, "_BLOCK", size)
        path = file_with(tmp_path, json.dumps(graph, indent=1, ensure_ascii=size == 7))
        expected = [(f"<{subject}>", "<x:p>", f'"{"é😀" * 9}"', "") for subject in graph]
        assert read(tmp_path, path)[0] == expected


def test_plain_json_is_not_an_empty_upload():
    with pytest.raises(InputError, match='gives no statement.*"name"'):
        read_document(b'{"name": "a"}', format_of("application/json"), BASE, "", 1000)
