"""Folders written by earlier releases must keep opening. Never regenerate the sample."""

import json
from pathlib import Path

import pytest

from federator.catalog.folder import Folder
from federator.errors import InputError

FORMAT_1 = Folder(Path(__file__).parent / "data" / "format-1")


def test_format_1_opens_and_means_the_same():
    dictionary = FORMAT_1.read()
    homes = [dictionary.home(f"<urn:p{n}>", "<urn:name>") for n in range(8)]
    assert homes == ["s1", "s0", "s0", "s1", "s0", "s0", "s1", "s0"]
    site = dictionary.sites["s0"]
    assert site.config.local_store == "generations/1/sites/s0"
    assert site.graphs[dictionary.site_graph("<http://example.org/g#1>")] == 1
    minterm, remainder = dictionary.patterns["0 <urn:city> 1 . 2 <urn:knows> 0"].fragments
    assert (minterm.equals, minterm.triples, remainder.equals) == ({1: "<urn:c1>"}, 4, None)


def test_a_later_format_and_a_cut_file_are_refused(tmp_path):
    folder, text = Folder(tmp_path), FORMAT_1.dictionary_path.read_text()
    folder.dictionary_path.write_text(json.dumps(json.loads(text) | {"format": 3}))
    with pytest.raises(InputError, match="has format 3.*upgrade"):
        folder.read()
    folder.dictionary_path.write_text(text[:500])
    with pytest.raises(InputError, match="is damaged"):
        folder.read()
