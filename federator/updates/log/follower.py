"""One process's view of the write log: it reads the records, and appends to them."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.write_log import ReadLock, Record, Writer
from federator.errors import CatalogUnavailable, NotStored
from federator.updates.log import format_1
from federator.updates.log.marks import number_of
from federator.updates.log.state import (
    AnyHeader,
    Body,
    Checkpoint,
    Membership,
    Segment,
    State,
    Step,
    header_of,
)

_RECENT_MARKS = 8192
_SEGMENTS = 16  # to a log of the greatest size
_LARGEST_SEGMENT = 1 << 20  # a process that starts reads up to this much
LOST_WRITES = (
    "the write log has lost writes that were acknowledged: it was restored from a backup that is "
    "older than the sites"
)


class Follower:
    """Keeps `state` current by reading the log."""

    def __init__(self, folder: Catalog, dictionary: Dictionary) -> None:
        self.store = folder.open_log(dictionary)
        self.state = format_1.first_state(folder, dictionary)
        self._last = Record(0, b"")
        self._recent_marks: dict[tuple[str, str], None] = {}
        self._moved = asyncio.Event()

    async def refresh(self) -> State:
        """The state with every record that any process has appended so far."""
        last = self._last
        if not self._take(last, await self.store.read(last.sequence)):
            await self._start_over()
        return self.state

    async def lock_reading(self, names: Sequence[str]) -> ReadLock:
        """Take a read lock on these names, and then refresh."""
        last = self._last
        lock, records = await self.store.lock_reading(names, last.sequence)
        try:
            if not self._take(last, records):
                await self._start_over()
        except BaseException:
            lock.release()
            raise
        return lock

    def knows(self, site: str, mark: str) -> bool:
        """Whether the log has lately given the site this mark."""
        state = self.state
        return (
            mark in (state.marks.get(site, ""), state.done_marks.get(site, ""))
            or (site, mark) in self._recent_marks
        )

    async def wait(self, seconds: float) -> None:
        """Sleep, but no longer than until this process takes in another record."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._moved.wait()

    def add(self, record: Record, header: AnyHeader) -> None:
        """Take in the next record, or a checkpoint. An earlier one is ignored."""
        if record.sequence <= self._last.sequence:
            return
        self.state, self._last = _after(self.state, record, header), record._replace(body=b"")
        if isinstance(header, Step):
            self._recent_marks |= dict.fromkeys([*header.before.items(), *header.marks.items()])
            while len(self._recent_marks) > _RECENT_MARKS:
                del self._recent_marks[next(iter(self._recent_marks))]
        self._moved.set()
        self._moved.clear()

    def _take(self, last: Record, records: Sequence[Record]) -> bool:
        """False if the records do not go on from `last`."""
        if last.sequence and not (records and records[0][:2] == last[:2]):
            return False
        for record in records:
            if record.sequence > self._last.sequence:
                self.add(record, header_of(record))
        return True

    async def _start_over(self) -> None:
        """After a trim, or a crash that lost records. Only those not durable may be missing."""
        known = self._last
        records, state = await self.store.read(0), State()
        if self._last is not known:  # another task has been quicker
            await self.refresh()
            return
        for record in records:
            state = _after(state, record, header_of(record))
        for site, mark in self.state.done_marks.items():
            now = state.marks.get(site, "")
            is_void = site in state.marks and not now
            if now != mark and number_of(now) <= number_of(mark) and not is_void:
                raise CatalogUnavailable(LOST_WRITES)
        self.state, self._last = state, records[-1] if records else Record(0, b"")


class Appender:
    """Appends to the log, for the holder of the write lock. `most_bytes` of it are kept."""

    def __init__(self, follower: Follower, writer: Writer, most_bytes: int) -> None:
        self.follower, self.writer, self._most_bytes = follower, writer, most_bytes
        self.has_failed = False  # so what the log holds is not known

    @property
    def state(self) -> State:
        """The state as of the last record."""
        return self.follower.state

    async def append(self, header: AnyHeader, body: Body | None = None) -> None:
        """Add a record. Those that sites or in-sync sets depend on are durable on return."""
        content = msgspec.json.encode(body) if body is not None else b""
        header = replace(header, body_size=len(content))
        is_checkpoint = isinstance(header, Checkpoint)
        record = Record(
            self.state.sequence + 1, msgspec.json.encode(header), content, is_checkpoint
        )
        had_failed, self.has_failed = self.has_failed, True
        if had_failed:
            raise NotStored("the write log could not be written to")
        await self.writer.append(record, durable=isinstance(header, Step | Membership | Checkpoint))
        self.has_failed = False
        self.follower.add(record, header)

    async def checkpoint_if_due(self) -> None:
        """Between writes: end the segment if it is full, and drop those that are not needed.

        With every replica in sync, a sixteenth is kept, for one that is restored from a backup.
        """
        state, share = self.state, self._most_bytes // _SEGMENTS
        segments = state.segments or (Segment(1, 0),)
        if state.size - segments[-1].offset < min(share, _LARGEST_SEGMENT):
            return
        kept = self._most_bytes if state.absent or state.held else share
        segments = tuple(each for each in segments if state.size - each.offset <= kept)
        segments += (Segment(state.sequence + 1, state.size),)
        await self.append(Checkpoint(state=replace(state, segments=segments)))
        if segments[0].sequence > 1:
            await self.writer.trim(segments[0].sequence)


def _after(state: State, record: Record, header: AnyHeader) -> State:
    size = state.size + len(record.header) + header.body_size
    return header.after(replace(state, sequence=record.sequence, size=size))


def read_state(folder: Catalog, dictionary: Dictionary) -> State:
    """The state of a dictionary's log just now, for code that is not asynchronous."""

    async def read() -> State:
        follower = Follower(folder, dictionary)
        try:
            return await follower.refresh()
        finally:
            await follower.store.close()

    with ThreadPoolExecutor(1) as thread:  # this one may have a running event loop
        return thread.submit(asyncio.run, read()).result()


def with_exact_counts(folder: Catalog, dictionary: Dictionary) -> Dictionary:
    """A published dictionary, with the counts that writes have changed since."""
    return read_state(folder, dictionary).counts.applied_to(dictionary)
