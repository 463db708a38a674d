"""The records of the write log, and the state that they add up to.

A write is a `Lock`, one or more `Step`s and a `Done`. A step is durable before any site gets it. If
the last step has an `Outcome`, the write is to be finished; otherwise one more step undoes it. So
replicas only ever move forward, and each can be brought up to date from any record.
"""

import secrets
from collections.abc import Collection
from functools import partial
from typing import NamedTuple, TypeAlias

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary
from federator.catalog.write_log import EVERYTHING, Record
from federator.errors import InputError
from federator.updates.changes.change_set import Changes
from federator.updates.log.counts import Counts
from federator.updates.log.marks import number_of

# These have versions and locks like predicates. No predicate is spelled like them.
ANY_DATA = EVERYTHING
GRAPH_NAMES = "graphs"
_MOST_OVERTAKEN = 256


class Outcome(Struct, frozen=True, omit_defaults=True):
    """What becomes true when a write is done."""

    counts: Counts | None = None  # those that it changes
    changed: tuple[str, ...] = ()  # the names that get a new version
    changes_data: bool = False  # and not only where it lives


class Absence(Struct, frozen=True):
    """Why a replica is not in its site's in-sync set."""

    cause: str
    writes: int  # the number of its site's writes that it is thought to have
    must_rebuild: bool = False  # whatever it holds is to be replaced


class Segment(NamedTuple):
    """Where a checkpoint stands in the log."""

    sequence: int
    offset: int  # the bytes before it


class State(Struct, frozen=True, omit_defaults=True):
    """All that the records up to one sequence number say."""

    sequence: int = 0
    clock: int = 0  # counts the durable records, whose numbers no crash can give out again
    size: int = 0  # bytes logged so far
    segments: tuple[Segment, ...] = ()  # those that are kept
    held: bool = False  # `adapt` needs the log

    marks: dict[str, str] = {}  # by site, of the last step that was logged
    done_marks: dict[str, str] = {}  # and of the last write that was done
    absent: dict[str, Absence] = {}  # by replica; all others are in sync
    left_at: dict[str, int] = {}  # by replica, the clock when it last left

    locked: frozenset[str] = frozenset()  # queries of these names wait
    overtaken: tuple[str, ...] = ()  # read locks that writes no longer wait for
    steps: tuple[int, ...] = ()  # the sequence numbers of those of the write in progress
    outcome: Outcome | None = None
    touched_at: dict[str, int] = {}  # by name, the clock of the last step that locked it
    any_touched_at: int = 0

    counts: Counts = Counts()
    versions: dict[str, str] = {}  # by name, the last write that changed it
    first_version: str = ""  # of the names that are not listed

    @property
    def is_settled(self) -> bool:
        """Whether no write is in progress, or was left so."""
        return not (self.locked or self.steps)

    def blocks(self, names: Collection[str]) -> bool:
        """Whether a query of these names could see the write in progress."""
        locked = self.locked
        return bool(locked) and (
            ANY_DATA in locked or ANY_DATA in names or not locked.isdisjoint(names)
        )

    def has_touched(self, names: Collection[str], since: int) -> bool:
        """Whether a query of these names could see a step that was logged after this clock."""
        if self.any_touched_at <= since:
            return False
        touched = self.touched_at
        return ANY_DATA in names or any(touched.get(name, 0) > since for name in (ANY_DATA, *names))

    def lag_of(self, site: str, writes: int) -> int:
        """How many of a site's writes a replica lacks, if it has so many."""
        return max(number_of(self.done_marks.get(site, "")) - max(writes, 0), 0)

    def versions_of(self, names: Collection[str]) -> tuple[str, ...]:
        """Texts that change exactly when a write to these names is done."""
        return tuple([self.versions.get(name, self.first_version) for name in names])


class Header(Struct, frozen=True, kw_only=True, tag=True, omit_defaults=True):
    """The part of a record that every process reads."""

    id: str = field(default_factory=partial(secrets.token_hex, 6))
    body_size: int = 0


class Lock(Header, frozen=True):
    """Makes new queries of these names, and no others, wait."""

    names: frozenset[str] = frozenset()
    overtaken: tuple[str, ...] = ()

    def after(self, state: State) -> State:
        """The state with this record."""
        overtaken = (state.overtaken + self.overtaken)[-_MOST_OVERTAKEN:]
        return replace(state, locked=self.names, overtaken=overtaken)


class Step(Header, frozen=True):
    """Changes that are about to be sent to the sites. The record's body is a `Body`."""

    before: dict[str, str] = {}  # by site, the mark that a replica must have,
    marks: dict[str, str] = {}  # and the one that it gets
    outcome: Outcome | None = None  # on the last step
    undoes: int = 0  # the first sequence number of the write that this step reverses
    # The marks before that write. A site that is not in `marks` refused it, and keeps that mark.
    restores: dict[str, str] = {}
    moves_data: bool = False  # between sites, and changes none
    is_barrier: bool = False  # graphs were built beside the log, so it cannot be replayed

    def after(self, state: State) -> State:
        """The state with this record."""
        clock = state.clock + 1
        return replace(
            state,
            clock=clock,
            marks=state.marks | self.restores | self.marks,
            steps=(*state.steps, state.sequence),
            outcome=self.outcome,
            touched_at=state.touched_at | dict.fromkeys(state.locked, clock),
            any_touched_at=clock if state.locked else state.any_touched_at,
        )


class Done(Header, frozen=True):
    """Every in-sync replica has the steps. Ends the write, and its lock."""

    version: str = ""

    def after(self, state: State) -> State:
        """The state with this record."""
        outcome = state.outcome or Outcome()
        return replace(
            state,
            done_marks=state.marks,
            locked=frozenset(),
            steps=(),
            outcome=None,
            counts=state.counts.merged(outcome.counts) if outcome.counts else state.counts,
            versions=state.versions | dict.fromkeys(outcome.changed, self.version),
        )


class Membership(Header, frozen=True):
    """Replicas leave or join the in-sync sets."""

    left: dict[str, Absence] = {}
    joined: tuple[str, ...] = ()  # or were removed from the federation
    new_sites: tuple[str, ...] = ()  # what the log says of earlier sites of these names is void

    def after(self, state: State) -> State:
        """The state with this record."""
        clock, cleared = state.clock + 1, dict.fromkeys(self.new_sites, "")
        absent = {key: why for key, why in state.absent.items() if key not in self.joined}
        return replace(
            state,
            clock=clock,
            absent=absent | self.left,
            left_at=state.left_at | dict.fromkeys(self.left, clock),
            marks=state.marks | cleared,
            done_marks=state.done_marks | cleared,
        )


class Hold(Header, frozen=True):
    """Asks for the log to be kept as for an absent replica, or ends that."""

    held: bool = False

    def after(self, state: State) -> State:
        """The state with this record."""
        return replace(state, held=self.held)


class Checkpoint(Header, frozen=True):
    """Sums up all records before it."""

    state: State = State()

    def after(self, state: State) -> State:
        """The state with this record."""
        return replace(self.state, sequence=state.sequence)


class Body(Struct, frozen=True, omit_defaults=True):
    """The part of a step's record that only its replay needs."""

    changes: tuple[Changes, ...] = ()  # to be made in this order
    dictionary: Dictionary | None = None  # to publish when the write is done


AnyHeader: TypeAlias = Lock | Step | Done | Membership | Hold | Checkpoint
_HEADERS: msgspec.json.Decoder[AnyHeader] = msgspec.json.Decoder(AnyHeader)
_BODIES = msgspec.json.Decoder(Body)


def header_of(record: Record) -> AnyHeader:
    """A record's header, decoded."""
    try:
        return _HEADERS.decode(record.header)
    except msgspec.DecodeError as error:
        raise _unreadable(record, error) from error


def body_of(record: Record) -> Body:
    """A step's body, decoded."""
    try:
        return _BODIES.decode(record.body)
    except msgspec.DecodeError as error:
        raise _unreadable(record, error) from error


def _unreadable(record: Record, error: Exception) -> InputError:
    return InputError(f"record {record.sequence} of the write log cannot be read: {error}")
