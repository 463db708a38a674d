"""A file gives the statements that Jena's own parsers give, in a load and in an upload."""

import os
import random
import subprocess
from pathlib import Path

import pytest

from federator.errors import InputError
from federator.updates.changes.documents import format_of, read_document
from tests.readers.documents import READ, REFUSED, WRITTEN_BY_JENA, about, xml
from tests.readers.support import BASE, dataset_in, dataset_of, read
from tests.support.needs import shared_path
from tests.support.stores import require_fuseki

# Where Jena loses what a file says: the file, and one that Jena reads as we read the first.
BY_THE_STANDARD = {
    "attributes after rdf:type": (
        xml('<e:T rdf:type="U" e:a="1"/>'),
        xml('<e:T e:a="1" rdf:type="U"/>'),
    ),
    "about with no prefix": (
        xml('<e:T about="s"><e:p resource="o"/></e:T>'),
        xml('<e:T rdf:about="s"><e:p rdf:resource="o"/></e:T>'),
    ),
    "members of a nested resource": (
        about('<rdf:li rdf:parseType="Resource"><rdf:li>a</rdf:li></rdf:li><rdf:li>b</rdf:li>'),
        about('<rdf:_1 rdf:parseType="Resource"><rdf:_1>a</rdf:_1></rdf:_1><rdf:_2>b</rdf:_2>'),
    ),
}


@pytest.fixture(scope="module")
def jena(tmp_path_factory):
    """The folder of all the documents, and that of what Jena reads from each."""
    files, results = tmp_path_factory.mktemp("files"), tmp_path_factory.mktemp("results")
    for name, text in (READ | REFUSED).items():
        (files / name).write_bytes(text.encode())
    for name, texts in BY_THE_STANDARD.items():
        for number, text in enumerate(texts):
            (files / f"{name}{number}.rdf").write_text(text)
    program = str(Path(__file__).with_name("Jena.java"))
    tuning = ["-XX:TieredStopAtLevel=1"]
    command = require_fuseki().command(program, str(files), str(results), tuning=tuning)
    subprocess.run(command, check=True, capture_output=True)
    return files, results


def uploaded(path):
    return read_document(path.read_bytes(), format_of("", path.name), BASE, "", 1 << 30)


@pytest.mark.parametrize("name", [*READ, *WRITTEN_BY_JENA])
def test_what_jena_reads(jena, tmp_path, name):
    path, result = (folder / name for folder in jena)
    assert not result.read_text().startswith("refused"), result.read_text()
    expected = dataset_in(result.read_bytes())
    assert dataset_of(read(tmp_path, path)[0]) == expected
    assert dataset_of(uploaded(path)) == expected
    quads, report = read(tmp_path, path, rejects=tmp_path / "rejected")
    assert (dataset_of(quads), report.rejected) == (expected, 0)


@pytest.mark.parametrize("name", WRITTEN_BY_JENA)
def test_the_syntax_is_told_without_the_name(jena, tmp_path, name):
    path, result = (folder / name for folder in jena)
    (tmp_path / "dump").write_bytes(path.read_bytes())
    assert dataset_of(read(tmp_path, tmp_path)[0]) == dataset_in(result.read_bytes())


@pytest.mark.parametrize("name", REFUSED)
def test_what_jena_refuses(jena, tmp_path, name):
    path, result = (folder / name for folder in jena)
    assert result.read_text().startswith("refused")
    with pytest.raises(InputError, match=rf"{name}, line \d"):
        read(tmp_path, path)
    with pytest.raises(InputError, match=r"is not valid .*, line \d"):
        uploaded(path)


@pytest.mark.parametrize("name", BY_THE_STANDARD)
def test_where_the_standard_is_followed_instead(jena, tmp_path, name):
    files, results = jena
    ours = dataset_of(read(tmp_path, files / f"{name}0.rdf")[0])
    assert ours != dataset_in((results / f"{name}0.rdf").read_bytes())
    assert ours == dataset_in((results / f"{name}1.rdf").read_bytes())


def test_dot_segments_in_an_absolute_iri_are_kept(tmp_path):
    """Jena removes them from Turtle. The W3C's test `normalization-02` requires them."""
    (path := tmp_path / "data.ttl").write_text("<x://a/./b/../c> a <x:T> .")
    assert read(tmp_path, path)[0][0][0] == "<x://a/./b/../c>"


def test_the_maintainers_awkward_files(tmp_path):
    expectations = sorted(shared_path("data", "awkward", "data").glob("*.expected.nq"))
    assert expectations
    for expectation in expectations:
        path = expectation.with_name(expectation.name.removesuffix(".expected.nq"))
        lines = [line for line in expectation.read_text().splitlines() if " WARN " not in line]
        assert dataset_of(read(tmp_path, path)[0]) == dataset_in("\n".join(lines)), path.name
        assert dataset_of(uploaded(path)) == dataset_in("\n".join(lines)), path.name


def test_damaged_files_give_only_clean_errors(jena):
    rng = random.Random(5)
    small = [path for path in sorted(jena[0].iterdir()) if path.stat().st_size < 5000]
    sources = [(path.name, path.read_bytes()) for path in small]
    sources += [(name, (jena[0] / name).read_bytes()[:400]) for name in WRITTEN_BY_JENA] * 3
    refused = 0
    for _ in range(int(os.environ.get("FUZZ_EXAMPLES", 1500))):
        name, content = rng.choice(sources)
        at, noise = rng.randrange(len(content)), bytes([rng.choice(b'\0\n "#&.:<>[\\_{\xff')])
        content = content[:at] + rng.choice([b"", noise]) + content[at + rng.choice([0, 1, 9]) :]
        try:
            dataset_of(
                read_document(content, format_of("", rng.choice([name, "a"])), BASE, "", 1 << 20)
            )
        except InputError:
            refused += 1
    assert refused > 100
