"""The write log in a folder: segments, what a crash leaves, and the table of readers."""

import pytest

from federator.catalog.folder import Folder
from federator.catalog.folder_log import FolderLog
from federator.catalog.write_log import EVERYTHING, Record
from federator.errors import InputError, NotStored


@pytest.fixture
async def logs(tmp_path):
    """As two processes would have them."""
    pair = [FolderLog(Folder(tmp_path), tmp_path / "write-log" / "x") for _ in range(2)]
    yield pair
    for log in pair:
        await log.close()


async def fill(log, first, last):
    """Every fifth record is a checkpoint."""
    for n in range(first, last + 1):
        await log.append(Record(n, b"%d" % n, b'"body"', not n % 5), durable=False)


def numbers(records):
    return [record.sequence for record in records]


async def test_a_reader_follows_across_segments_and_starts_over_after_a_trim(logs):
    writer, reader = logs
    assert await reader.read(0) == []
    await fill(writer, 1, 3)
    assert numbers(await reader.read(0)) == [1, 2, 3]
    await fill(writer, 4, 7)
    assert numbers(await reader.read(3)) == [3, 4, 5, 6, 7]
    await fill(writer, 8, 21)
    await writer.trim(15)
    assert numbers(await reader.read(7)) == [20, 21]
    whole = await reader.read_whole(1, 20)
    assert numbers(whole) == list(range(15, 21)) and whole[1].body == b'"body"'


async def test_only_the_next_record_is_taken(logs):
    first, second = logs
    await fill(first, 1, 2)
    await fill(second, 3, 3)
    with pytest.raises(NotStored):
        await fill(first, 3, 3)


@pytest.mark.parametrize("rest", [b"12ab", b"00000000\t3\t0\t3\t\n", bytes(9)])
async def test_a_record_that_a_crash_cut_short_is_replaced(logs, tmp_path, rest):
    writer, reader = logs
    await fill(writer, 1, 2)
    with (tmp_path / "write-log/x/1").open("ab") as segment:
        segment.write(rest)
    assert numbers(await reader.read(0)) == [1, 2]
    await fill(writer, 3, 4)
    assert numbers(await reader.read(2)) == [2, 3, 4]


async def test_damage_before_the_end_is_an_error(logs, tmp_path):
    writer, reader = logs
    await fill(writer, 1, 3)
    segment = tmp_path / "write-log/x/1"
    segment.write_bytes(segment.read_bytes().replace(b"body", b"bodY", 1))
    with pytest.raises(InputError, match="is damaged"):
        await reader.read(0)


async def test_a_writer_sees_the_readers_of_its_names_in_any_process(logs):
    writer, reader = logs
    of_p, _ = await reader.lock_reading(["<p>", "<q>"], 0)
    [first] = await writer.readers(["<p>"])
    assert await writer.readers(["<r>"]) == set()
    await reader.lock_reading([EVERYTHING], 0)
    assert len(await writer.readers(["<r>"])) == 1 and len(await writer.readers([EVERYTHING])) == 2
    of_p.release()
    await reader.lock_reading(["<p>"], 0)
    assert first not in await writer.readers(["<p>"])
