"""The record of the write in progress, on disk before any site is touched.

One JSON value a line. If the last is a `Commit`, the write is to be finished; otherwise undone.
"""

import os
from pathlib import Path

import msgspec
from msgspec import Struct, field

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.errors import InputError
from federator.updates.changes.change_set import Changes
from federator.updates.log.checkpoint import Checkpoint


class Step(Struct, frozen=True, tag="Step"):
    """Changes that are about to be sent to the sites."""

    changes: Changes
    write_id: str = field(name="stamp")
    # For each site that the step is sent to, its last write before this one; "" if it had none.
    earlier_write_ids: dict[str, str] = field(name="earlier_stamps")


class Commit(Struct, frozen=True, tag="Commit"):
    """All steps are logged, so the write is to be finished. Holds the state to save then."""

    checkpoint: Checkpoint = field(name="ledger")
    dictionary: Dictionary | None
    changes_data: bool  # and not only where it lives


class Abort(Struct, frozen=True, tag="Abort"):
    """The write is to be undone, even if a `Commit` came before."""


Record = Step | Commit | Abort
_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)


def journal_path(folder: Catalog, generation: int) -> Path:
    """The file of a generation's journal. While it exists, queries wait."""
    return folder.generation_path(generation) / "journal"


def pending_undo_path(journal: Path) -> Path:
    """The file that lists the replicas with a pending undo."""
    return journal.with_name("owed.json")


def pending_undo(journal: Path) -> dict[str, list[int]]:
    """The replicas on which a failed write is not yet undone: by site, their positions.

    If there are any, it is undone on all others, and queries may use those.
    """
    try:
        return msgspec.json.decode(
            pending_undo_path(journal).read_bytes(), type=dict[str, list[int]]
        )
    except FileNotFoundError:
        return {}


def append(path: Path, *records: Record) -> None:
    """Add records to the journal, and wait until they are on disk."""
    with path.open("ab") as file:
        is_first = not file.tell()
        file.write(msgspec.json.Encoder().encode_lines(records))
        file.flush()
        os.fsync(file.fileno())
    if is_first:
        directory = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def read(path: Path) -> list[Record]:
    """The journal's records. A last line cut short by a crash was never acted on: it is removed."""
    content = path.read_bytes()
    whole = content.rfind(b"\n") + 1
    if whole < len(content):
        os.truncate(path, whole)
    try:
        return _DECODER.decode_lines(content[:whole])
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged, so a write may be half done: {error}") from error
