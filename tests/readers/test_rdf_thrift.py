"""RDF Thrift, against what Jena writes. Jena reads ours in tests/server/fuseki/test_clients.py."""

import subprocess
from random import Random

import pyoxigraph as ox
import pytest

from federator import rdf_thrift
from federator.errors import InputError
from federator.execution.results.spelling import restore_blank_nodes
from federator.updates.changes.documents import format_of, read_document
from tests.support.loads import canonical
from tests.support.stores import require_fuseki

TRIG = f"""PREFIX : <http://e/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
:s :p -7, 1.50, 2.5e0, "x"^^:type, "é\\n"@en-GB, "", "{"long" * 100_000}", _:b .
:g {{ _:b :p <http://other/o> }}"""


def read(content):
    return read_document(content, format_of(rdf_thrift.GRAPH_MEDIA_TYPE), "http://e/", "", 1 << 30)


def as_dataset(quads):
    lines = restore_blank_nodes("".join("\t".join(quad) + "\t.\n" for quad in quads).encode())
    return canonical(ox.parse(lines, ox.RdfFormat.N_QUADS))


def test_what_jena_writes_is_read(tmp_path):
    (path := tmp_path / "data.trig").write_text(TRIG)
    command = require_fuseki().command("riotcmd.riot", "--output=RDF-THRIFT", str(path))
    quads = read(subprocess.run(command, capture_output=True, check=True).stdout)
    assert as_dataset(quads) == canonical(ox.parse(path=path))
    assert as_dataset(read(rdf_thrift.write_statements(quads))) == as_dataset(quads)


@pytest.mark.parametrize(
    ("term", "literal"),
    [
        (b"\xa6\x0d\0", '"-7"^^<http://www.w3.org/2001/XMLSchema#integer>'),
        (b"\xb7\0\0\0\0\0\0\x04\x40\0", '"2.5"^^<http://www.w3.org/2001/XMLSchema#double>'),
        (b"\xcc\x16\xac\x02\x15\x04\0\0", '"1.50"^^<http://www.w3.org/2001/XMLSchema#decimal>'),
    ],
)
def test_numbers_written_as_values(term, literal):
    iri = b"\x1c\x1c\x18\x03x:a\0\0"
    assert read(b"\x2c" + iri + iri + b"\x1c" + term + b"\0\0") == [("<x:a>", "<x:a>", literal, "")]


def test_a_cut_or_damaged_document_is_refused_with_its_row():
    row = rdf_thrift.write_statements([("<x:s>", "<x:p>", '"a"@en', "<x:g>")])
    for size in range(1, len(row)):
        with pytest.raises(InputError, match="row 2: the document ends"):
            read(row + row[:size])
    for content in (b"<x:s> <x:p> 1 .", b"\x1c" * 5000, b"\0", row.replace(b"x:s", b"x\xff:")):
        with pytest.raises(InputError, match="not valid RDF Thrift: row 1"):
            read(content)
    random, refused = Random(1), 0
    for _ in range(3000):
        damaged = bytearray(row * 2)
        damaged[random.randrange(len(damaged))] = random.randrange(256)
        try:
            as_dataset(read(bytes(damaged)))
        except InputError:
            refused += 1
    assert refused > 1000
