"""What release 0.1.0 kept in place of a write log: `ledger.json`, and a journal of one write.

The ledger is the state before the log's first record. The first holder of the write lock settles
the journal, starts the log with a checkpoint, and removes these files.
"""

from pathlib import Path

import msgspec
from msgspec import Struct

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary, Predicate
from federator.errors import InputError
from federator.updates.changes.change_set import Changes
from federator.updates.log.counts import Counts
from federator.updates.log.state import ANY_DATA, State

_FILES = ("journal", "ledger.json", "ledger.next", "owed.json")


class Ledger(Struct, frozen=True):
    """Each site's last write, and the counts that differ from one revision of the dictionary."""

    revision: int = 0
    stamps: dict[str, str] = {}
    graphs: dict[str, dict[str, int]] = {}
    predicates: dict[str, Predicate] = {}
    named_graphs: dict[str, int] = {}

    def as_state(self, generation: int) -> State:
        """The state of the log that says the same."""
        return State(
            marks=self.stamps,
            done_marks=self.stamps,
            counts=Counts(
                generation, self.revision, self.graphs, self.predicates, self.named_graphs
            ),
            first_version=" ".join(sorted({*self.stamps.values()})),
        )


class JournalStep(Struct, frozen=True, tag="Step"):
    """Changes that were about to be sent to the sites."""

    changes: Changes
    stamp: str
    earlier_stamps: dict[str, str]  # for each site that the step goes to; "" if it had none


class JournalCommit(Struct, frozen=True, tag="Commit"):
    """If this comes last, the write is to be finished. Otherwise it is to be undone."""

    ledger: Ledger
    dictionary: Dictionary | None
    changes_data: bool


class JournalAbort(Struct, frozen=True, tag="Abort"):
    """The write is to be undone, even if a commit came before."""


JournalRecord = JournalStep | JournalCommit | JournalAbort


def first_state(folder: Catalog, dictionary: Dictionary) -> State:
    """The state before the first record. It keeps all queries out while a journal is left."""
    state = read_ledger(folder, dictionary).as_state(dictionary.generation)
    is_interrupted = _path(folder, dictionary, "journal").exists()
    return msgspec.structs.replace(state, locked=frozenset([ANY_DATA] if is_interrupted else []))


def read_ledger(folder: Catalog, dictionary: Dictionary) -> Ledger:
    """A generation's ledger, which is empty if it has none."""
    path = _path(folder, dictionary, "ledger.json")
    try:
        return msgspec.json.decode(path.read_bytes(), type=Ledger)
    except (FileNotFoundError, NotADirectoryError):
        return Ledger()
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def read_journal(folder: Catalog, dictionary: Dictionary) -> list[JournalRecord]:
    """The journal's records. A last line that a crash cut short was never acted on."""
    path = _path(folder, dictionary, "journal")
    try:
        content = path.read_bytes()
        decoder: msgspec.json.Decoder[JournalRecord] = msgspec.json.Decoder(JournalRecord)
        return decoder.decode_lines(content[: content.rfind(b"\n") + 1])
    except FileNotFoundError:
        return []
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged, so a write may be half done: {error}") from error


def has_files(folder: Catalog, dictionary: Dictionary) -> bool:
    """Whether there is anything to take over."""
    return any(_path(folder, dictionary, name).exists() for name in _FILES)


def remove_files(folder: Catalog, dictionary: Dictionary) -> None:
    """Remove them, once the log has all that they say."""
    for name in _FILES:
        _path(folder, dictionary, name).unlink(missing_ok=True)


def _path(folder: Catalog, dictionary: Dictionary, name: str) -> Path:
    return folder.generation_path(dictionary.generation) / name
