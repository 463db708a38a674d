"""The record of the write in progress, on disk before any site is touched.

One JSON value a line. If the last is a `Commit`, the write is to be finished; otherwise undone.
"""

import os
from pathlib import Path

import msgspec
from msgspec import Struct

from federator.catalog.dictionary import Dictionary
from federator.catalog.folder import Folder
from federator.errors import InputError
from federator.updates.changes.change_set import Changes
from federator.updates.log.checkpoint import Checkpoint


class Step(Struct, frozen=True, tag=True):
    changes: Changes
    stamp: str
    earlier_stamps: dict[str, str]  # for each site that the step stamps; "" if it had none


class Commit(Struct, frozen=True, tag=True):
    checkpoint: Checkpoint
    dictionary: Dictionary | None
    changes_data: bool  # and not only where it lives


class Abort(Struct, frozen=True, tag=True):
    pass


Record = Step | Commit | Abort
_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)


def journal_path(folder: Folder, generation: int) -> Path:
    """While it exists, no query starts on the generation."""
    return folder.generation_path(generation) / "journal"


def pending_undo_path(journal: Path) -> Path:
    return journal.with_name("owed.json")


def pending_undo(journal: Path) -> dict[str, list[int]]:
    """Once a write is undone on all copies but some, those: by site, their positions.

    Queries may then start, if they keep away from them.
    """
    try:
        return msgspec.json.decode(
            pending_undo_path(journal).read_bytes(), type=dict[str, list[int]]
        )
    except FileNotFoundError:
        return {}


def append(path: Path, *records: Record) -> None:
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
    """A last line that a crash cut short is removed: nothing was done on its strength."""
    content = path.read_bytes()
    whole = content.rfind(b"\n") + 1
    if whole < len(content):
        os.truncate(path, whole)
    try:
        return _DECODER.decode_lines(content[:whole])
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged, so a write may be half done: {error}") from error
