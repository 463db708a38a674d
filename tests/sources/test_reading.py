"""Files as people have them give the same quads, or a message that names cause and place."""

import bz2
import gzip
import io
import lzma
import os
import random
import signal
import subprocess
import sys

import pyoxigraph as ox
import pytest
import zstandard

from federator.errors import InputError
from federator.terms import RDF, XSD, blank
from loader.fragments import ingest, staging
from loader.fragments.staging import StageOptions, stage
from loader.sources import reading
from loader.sources.inputs import StoredFile
from tests.fragments.support import file_with, read

LINES = [
    f'<x:a> <x:age> "07"^^<{XSD}integer> .',
    '<x:a> <x:name> "Zoë\\n\\"Z\\""@en-gb .',
    "<x:a> <x:p> <x:b> .",
]
N_TRIPLES = "\n".join(LINES) + "\n"
XML_ROOT = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:x="x:">\n'
XML = f"""<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE rdf:RDF [<!ENTITY xsd '{XSD}'>]>
{XML_ROOT}<rdf:Description rdf:about="x:a"><x:p rdf:resource="x:b"/>
<x:age rdf:datatype="&xsd;integer">07</x:age><x:name xml:lang="en-GB">Zoë
"Z"</x:name></rdf:Description></rdf:RDF>"""
SYNTAXES = {
    "n-triples": N_TRIPLES,
    "turtle": '# A note\nPREFIX : <x:>\n:a :age 07 ;\n :name "Zoë\\n\\"Z\\""@en-GB ; :p :b .',
    "turtle after n-triples": f"{LINES[1]}\n@prefix : <x:> .\n:a :age 07 ; :p :b .\n",
    "trig": "{ " + N_TRIPLES + "}",
    "rdf/xml": XML,
    "json-ld": '{"@context": {"@vocab": "x:"}, "@id": "x:a", "p": {"@id": "x:b"},\n'
    f'"age": {{"@value": "07", "@type": "{XSD}integer"}},'
    '"name": {"@value": "Zoë\\n\\"Z\\"", "@language": "en-GB"}}',
}
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]


@pytest.fixture(params=["by line", "in bulk"])
def either_path(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(reading, "BULK_BYTES", 0)


@pytest.mark.parametrize("syntax", SYNTAXES)
def test_syntax_and_encoding_are_told_from_the_content(tmp_path, syntax):
    text = SYNTAXES[syntax]
    forms = [text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16")]
    forms += [text.encode("utf-16-be"), text.replace("\n", "\r").encode()]
    paths = [file_with(tmp_path, form, f"{n}.OWL") for n, form in enumerate(forms)]
    quads, report = read(tmp_path, *paths)
    assert (quads, report.statements, report.duplicates) == (LINES, 12, 9)


def test_xml_in_a_declared_encoding(tmp_path):
    content = XML.replace("UTF-8", "ISO-8859-1").encode("latin-1")
    assert read(tmp_path, file_with(tmp_path, content))[0] == LINES


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compressed_files(tmp_path, compress):
    members = b"".join(compress(f"{line}\n".encode()) for line in LINES)
    assert read(tmp_path, file_with(tmp_path, members))[0] == LINES
    with pytest.raises(InputError, match="data is truncated"):
        read(tmp_path, file_with(tmp_path, members[:-9]))


def test_folders_and_standard_input(tmp_path, monkeypatch):
    file_with(tmp_path, LINES[0], "in [1]/a.NT")
    file_with(tmp_path, LINES[1], "in [1]/deep/dump")
    others = [
        file_with(tmp_path, "Read me.", "in [1]/README"),
        file_with(tmp_path, '{"query": "ASK {}"}', "in [1]/log.jsonl"),
    ]
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(LINES[2].encode())))
    monkeypatch.setattr(sys, "stdin", piped)
    quads, report = read(tmp_path / "it's k=v [*]", tmp_path / "in [1]", "-")
    assert (quads, report.files, report.skipped_files) == (LINES, 3, list(map(str, others)))


def test_files_with_no_statements_are_reported(tmp_path):
    empty = [file_with(tmp_path, text, str(n)) for n, text in enumerate(["", "# none", "[]"])]
    quads, report = read(tmp_path, file_with(tmp_path, N_TRIPLES), *empty)
    assert (quads, report.empty_files) == (LINES, list(map(str, empty)))


def test_blank_nodes_are_scoped_per_file_and_the_same_in_every_run(tmp_path):
    turtle = "_:a <x:p> [ <x:q> (1 2) ], _:a-1, _:a_h1 ."
    json_ld = '{"@id": "_:a", "x:p": [{"x:q": 1, "x:r": {}}, {"x:q": 2}]}'
    xml = XML_ROOT + '<x:T><x:p rdf:nodeID="a"/></x:T></rdf:RDF>'
    paths = [file_with(tmp_path, t, str(n)) for n, t in enumerate([turtle, turtle, json_ld, xml])]
    quads, _ = read(tmp_path, *paths)
    assert read(tmp_path, *paths)[0] == quads
    assert len({term for quad in quads for term in quad.split() if ":blank:" in term}) == 18


def test_fingerprint_follows_the_content_only(tmp_path):
    def fingerprint(content):
        with stage([file_with(tmp_path, content)], StageOptions(tmp_path)) as graph:
            return graph.fingerprint

    assert fingerprint(N_TRIPLES) == fingerprint(SYNTAXES["json-ld"])
    assert fingerprint(N_TRIPLES) != fingerprint(
        N_TRIPLES.replace("<x:a> <x:p> <x:b>", "<x:b> <x:p> <x:a>")
    )


def test_invalid_iris_are_repaired_or_refused(tmp_path, either_path):
    path = file_with(
        tmp_path,
        f'{LINES[2]}\n<x:a b> <x:p> "1"^^<x:t|u> <x:g{{}}> .\n{blank("b")} <x:p> <x:a b> .\n'
        "<../up> <x:p> <#here> .\n",
    )
    quads, report = read(tmp_path, path)
    assert quads == [
        f"<{tmp_path.parent.as_uri()}/up> <x:p> <{path.as_uri()}#here> .",
        "<urn:sparql-federator%3Ablank:b> <x:p> <x:a%20b> .",
        '<x:a%20b> <x:p> "1"^^<x:t%7Cu> <x:named:x:g%257B%257D> .',
        LINES[2],
    ]
    assert report.repaired_iris == 4
    assert ("x:a b", "x:a%20b") in report.repaired_examples
    with pytest.raises(InputError, match="line 2: .* is invalid, and --strict"):
        read(tmp_path, path, strict=True)


def test_stored_files_keep_their_blank_nodes(tmp_path, either_path):
    line = f"{blank('f0_b')} <x:p> {blank('f1a2')} ."
    assert read(tmp_path, StoredFile(file_with(tmp_path, line)))[0] == [line]


BROKEN = [
    (b"<x:a> <x:p> <x:b>", "expected a '.'"),
    (b'<x:a> <x:p> "open .', "expected an object"),
    (b"<x:a> <x:p <x:b> <x:g> .", "no closing '>'"),
    (b'<x:a> <x:p> "caf\xe9" .', "0xE9 is not UTF-8"),
    (b'<x:a> <x:p> "a"@en_US .', "found _US"),
    (b'<x:a> <x:p> "a"@abcdefghi .', "not a language tag"),
    (b'<x:a> <x:p> "\\q" .', "not an escape"),
    (b'<x:a> <x:p> "\\uD83D" .', "no Unicode character"),
    (b'<x:a> <x:p> "a"@en--ltr .', "RDF 1.2 directional"),
    (b"<x:a> <x:p> <<( <x:a> <x:p> <x:b> )>> .", "RDF 1.2 triple terms"),
    (b"\0\1", "expected a subject"),
]


@pytest.mark.parametrize(("line", "reason"), BROKEN)
def test_a_broken_line_stops_the_load(tmp_path, line, reason):
    path = file_with(tmp_path, N_TRIPLES.encode() + b"\n" + line + b"\n" + N_TRIPLES.encode())
    with pytest.raises(InputError, match=f"data, line 5: .*{reason}"):
        read(tmp_path, path)
    assert not os.listdir(tmp_path / "work")


def test_skipped_lines_are_written_with_their_numbers(tmp_path, either_path, monkeypatch):
    monkeypatch.setattr(ingest, "_LARGEST_CHUNK", 1)
    long_line = f'<x:z> <x:p> "{"é" * 400_000}" .'
    content = b"\r\n".join([LINES[0].encode(), long_line.encode(), *(line for line, _ in BROKEN)])
    rejects = tmp_path / "rejected"
    quads, report = read(tmp_path, file_with(tmp_path, content), rejects=rejects)
    assert (quads, report.rejected) == ([LINES[0], long_line], len(BROKEN))
    written = rejects.read_bytes().splitlines()
    assert written[1::2] == [line for line, _ in BROKEN]
    assert all(b"line %d: " % n in comment for n, comment in enumerate(written[::2], 3))


def test_a_line_longer_than_the_databases_buffer_is_kept(tmp_path):
    line = f'<x:z> <x:p> "{"z" * 5_000_000}" .'
    assert read(tmp_path, file_with(tmp_path, line + "\n"))[0] == [line]
    assert read(tmp_path, file_with(tmp_path, f"{N_TRIPLES}\n{line}"))[0] == [*LINES, line]


def test_broken_turtle_statements_are_left_out_whole(tmp_path):
    text = (
        'PREFIX : <x:>\n:a :p """one .\n{two""" .\n'
        ':b :p 1 ;\n   :q "a"@en_US .\n'
        ':g { :c :p "open .\n :d :p _:n . :e nope:p 2 . :f :p _:n }\n'
        "@prefix : <y:> .\n:h :p :i ."
    )
    with pytest.raises(InputError, match="line 5: "):
        read(tmp_path, file_with(tmp_path, text))
    quads, report = read(tmp_path, tmp_path / "data", rejects=tmp_path / "rejected")
    assert quads == [
        '<x:a> <x:p> "one .\\n{two" .',
        f"<x:d> <x:p> {blank('f0_n')} <x:named:x:g> .",
        f"<x:f> <x:p> {blank('f0_n')} <x:named:x:g> .",
        "<y:h> <y:p> <y:i> .",
    ]
    assert [example.split(", ")[1][:6] for example in report.rejected_examples] == [
        "line 4",
        "line 6",
        "line 7",
    ]
    assert ':b :p 1 ;\n   :q "a"@en_US .\n' in (tmp_path / "rejected").read_text()


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(6))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XML.removesuffix("</rdf:RDF>"), "line 6: .*truncated"),
        (XML_ROOT + '<x:T>\n<x:p rdf:resource="x:b">text</x:p>\n</x:T></rdf:RDF>', "line 3: "),
        (f'<!DOCTYPE r [<!ENTITY e SYSTEM "other.txt">]>{XML_ROOT}&e;</rdf:RDF>', "is external"),
        (f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]>{XML_ROOT}</rdf:RDF>', "expands to more"),
        ('{"@context": "context.jsonld", "name": 1}', "never fetched"),
        ('{"@id": "x:a",\n"x:p": [1,', "line 2: "),
        ('@prefix : <x:> .\n:a :p "one .\n:b :p two" .', "line 2: a string has no closing"),
        ("@prefix : <x:> .\n\n:a :p :b {| :q 1 |} .\n\n", "line 3: RDF 1.2 triple terms"),
        ("<!DOCTYPE html><html>Not found</html>", "an HTML page"),
        (b"PK\3\4", "damaged archive"),
    ],
)
def test_documents_that_cannot_be_read_whole_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, file_with(tmp_path, content))


def test_both_line_readers_agree_and_write_valid_quads(tmp_path, monkeypatch):
    rng = random.Random(7)
    noise = [*' \t.<>"\\%#:/@[]_-é\u00a0\ufffe\x7f😀', "\\u00e9", "\\n", "%2F", "^^", "//", "?"]
    nodes = ["<http://h:1/p?q#f>", "<x:a>", "<urn:a:b>", "_:b1", "_:a.b-c_d", "<file:///a>"]
    literals = ['"a b"', '"a"@en-gb', '"a"@EN', f'"a"^^<{XSD}string>', '"1"^^<x:t>', '"<x:a> ."']
    lines = [LINES[0], "<x:a> <x:p>"]
    for _ in range(6000):
        terms = [rng.choice(nodes), "<x:p>", rng.choice(nodes + literals), *rng.sample(nodes, 1)]
        line = rng.choice("  \t").join(terms[: rng.randint(3, 4)]) + rng.choice([" .", ".", " . "])
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(line))
            line = line[:at] + rng.choice(noise) + line[at:]
        lines.append(line)
    path = file_with(tmp_path, "\n".join(lines))
    results = []
    for threshold in (0, 1 << 30):
        monkeypatch.setattr(reading, "BULK_BYTES", threshold)
        quads, report = read(tmp_path, path, rejects=tmp_path / "rejected")
        results.append((quads, report.statements, (tmp_path / "rejected").read_bytes()))
    assert results[0] == results[1]
    assert report.statements + report.rejected > 5950 and report.repaired_iris > 50
    assert [f"{quad} ." for quad in ox.parse("\n".join(quads), ox.RdfFormat.N_QUADS)] == quads


def test_a_killed_loads_files_are_removed_and_a_running_ones_kept(tmp_path):
    script = (
        "import os, sys; from loader.fragments.staging import *\n"
        "with stage([], StageOptions(Path(sys.argv[1]))): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -signal.SIGKILL
    assert len(os.listdir(tmp_path)) == 1
    with stage([], StageOptions(tmp_path)) as first, stage([], StageOptions(tmp_path)) as second:
        assert set(tmp_path.iterdir()) == {first.folder, second.folder}
    assert not os.listdir(tmp_path)


def test_disk_space_is_checked_first(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_SPACE_FACTOR", 1 << 60)
    with pytest.raises(InputError, match="not enough disk space"):
        read(tmp_path, file_with(tmp_path, "broken"))


def test_jenas_names_for_the_default_graph(tmp_path, either_path):
    names = ["DefaultGraph", "DefaultGraphNode", "DefaultGraph"]
    lines = [f"{line[:-1]}<urn:x-arq:{name}> .\n" for line, name in zip(LINES, names, strict=True)]
    assert read(tmp_path, file_with(tmp_path, "".join(lines)))[0] == LINES
