"""With the hash narrowed until terms share it, a load gives what it gives with the whole hash."""

import pytest

from loader.fragments import ids, ingest
from loader.fragments.staging import StageOptions, stage
from loader.sources import reading
from tests.fragments.support import colliding_files, contents


@pytest.mark.parametrize(
    ("mask", "bulk", "sharded"),
    [(0xFF, False, False), (0x7FF, True, False), (0x7000_0000_0000_00FF, True, True)],
)
def test_terms_with_one_hash_stay_apart(tmp_path, monkeypatch, mask, bulk, sharded):
    files = colliding_files(tmp_path)

    def staged():
        with stage(files, StageOptions(tmp_path / "work", 512 << 20)) as graph:
            return contents(graph, tmp_path), graph._database.rows("SELECT term, id FROM terms")

    expected, _ = staged()
    monkeypatch.setattr(ids, "HASH_MASK", mask)
    monkeypatch.setattr(reading, "BULK_BYTES", 0 if bulk else 1 << 30)
    if sharded:
        monkeypatch.setattr(ingest, "_MEMORY_PER_SORTED_ROW", 1 << 20)
    found, terms = staged()
    assert found == expected
    assert len({id_ for _, id_ in terms}) == len(terms)
    assert sum(id_ != ids.term_hash(term) for term, id_ in terms) > 20
