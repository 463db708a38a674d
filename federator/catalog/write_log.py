"""Where a federation keeps its write log and its locks: the interface, for a folder or a database.

An implementation stores numbered records that it never looks into. Their meaning is in
`federator.updates.log`: in-sync sets, cache versions, exact counts and the predicates that a write
has locked are all computed from the headers, by every process for itself.

No lock here is needed for a right answer, so any holder may be frozen or dead:

- A writer is fenced by `append`, and on each site by the write that the site must have had last.
- A query's answer from a site names the last write there. If that is not the one that the query
  began with, the log says whether the difference matters. Read locks only make writes wait, so
  that queries need not fail.

A query costs one round trip, `lock_reading`; a hit in the answer cache costs one `read`. Any method
raises a FederationError if the store cannot be reached, and never answers from memory.
"""

from collections.abc import Collection, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from federator.catalog.dictionary import Dictionary

EVERYTHING = "any"  # as the name of a lock, it overlaps all others


class Record(NamedTuple):
    """One entry of the log. Sequence numbers start at 1 and have no gaps."""

    sequence: int
    header: bytes  # small, and read by every process; JSON with no line end or tab
    body: bytes = b""  # a write's triples, read only to replay it; JSON like the header
    is_checkpoint: bool = False  # its header sums up all records before it, and it has no body


class ReadLock(Protocol):
    """One query's claim on some predicates. It ends with its process."""

    def release(self) -> None:
        """Give it up, without waiting for the store. Never raises."""


class Writer(Protocol):
    """The holder of the federation's one write lock.

    Each method raises NotStored, and changes nothing, if the lock has passed to another holder.
    """

    async def append(self, record: Record, *, durable: bool = True) -> None:
        """Add the record, if it is the next in sequence; NotStored otherwise.

        An empty log may also start with a checkpoint of any number, as when it is moved.
        Every `read` that starts afterwards sees it. Unless it is `durable`, a crash of the store
        may lose it, with all after it; a durable one makes those before it durable too. After any
        error it may be in the log or not.
        """

    async def publish(self, dictionary: Dictionary) -> None:
        """Durably replace the dictionary of the published generation by a revision of it."""

    async def mark_written(self, generation: int) -> None:
        """Durably note that the generation holds writes. Called before each write is final."""

    async def trim(self, before: int) -> None:
        """Drop the records before this one, which is a checkpoint."""


class WriteLog(Protocol):
    """The log of one load's data, which the generations with the same `base_graph` share."""

    is_local: bool  # a `read` takes microseconds, so queries need not avoid it

    async def read(self, since: int) -> Sequence[Record]:
        """The records from number `since` on, that one included, in order and without bodies.

        If the log has no such record, as for 0, they start at the last checkpoint instead, or at
        the first record if there is none. It sees all that was appended before the call, on any
        host, and afterwards the catalog's published dictionary is at least as new as the records.
        """

    async def read_whole(self, first: int, last: int) -> Sequence[Record]:
        """Those of the records `first` to `last` that are still kept, with their bodies."""

    async def lock_reading(
        self, names: Collection[str], since: int
    ) -> tuple[ReadLock, Sequence[Record]]:
        """Take a read lock on these names and then `read`. It never waits for another lock."""

    async def readers(self, names: Collection[str]) -> set[str]:
        """An id, never used again, for each read lock on any of these names, in any process.

        It may also list a few locks on other names.
        """

    def writing(self, *, wait: bool = True) -> AbstractAsyncContextManager[Writer]:
        """Hold the write lock, which the loader also takes to switch generations.

        Waiters get it in turn, and may be cancelled. Without `wait`, raises BlockingIOError if it
        is taken. A dead holder loses it, and a frozen one may.
        """

    def repairing(self) -> AbstractAsyncContextManager[None]:
        """Hold the lock for bringing replicas up to date, or raise BlockingIOError at once.

        It may be held for hours. It only saves work: two holders do no harm.
        """

    async def close(self) -> None:
        """Release what this object holds open. The records stay."""
