"""A catalog: the named records of a federation, of which one is the published dictionary."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path

import msgspec

from federator.catalog.dictionary import FORMAT_VERSION, Dictionary, graph_prefix
from federator.catalog.write_log import WriteLog
from federator.errors import CatalogUnavailable, InputError

# The names of records. All but the first two are a generation's: see `record_of`.
DICTIONARY = "dictionary.json"
LAST_NUMBER = "generations/last"
PREVIOUS = "previous"
DRAFT = "draft.json"
WRITTEN = "written"
SPELLINGS = "spellings.nq.gz"
_OF_GENERATION = re.compile(r"generations/([0-9]+)/")


class Unreadable(InputError):
    """A dictionary that is missing or damaged."""


class Moved(CatalogUnavailable):
    """The federation has left this catalog, or has not fully arrived in it."""


class Move(msgspec.Struct, frozen=True, kw_only=True):
    """Stands in for the dictionary in a catalog that the federation has left or is moving to."""

    format: int = FORMAT_VERSION
    move: str  # random, and the same at both ends
    federation: str
    generation: int
    source: str
    destination: str
    has_left: bool


class _Header(msgspec.Struct):
    format: int
    move: str = ""


def record_of(generation: int, name: str) -> str:
    """The full name of one of a generation's records."""
    return f"generations/{generation}/{name}"


def log_name(dictionary: Dictionary) -> str:
    """The name of a dictionary's write log, after the generation that loaded the data."""
    ending = dictionary.base_graph.removeprefix(graph_prefix(dictionary.federation))
    return re.sub(r"[^\w-]", "_", f"{dictionary.federation}-{ending.removesuffix(':base')}")


class Catalog(ABC):
    """Where a federation's dictionary and generations are kept. Its `str` holds no secret.

    Each record is replaced atomically and durably. `path` is this host's folder: see `--dir`.
    """

    is_shared = False  # between hosts

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()

    @abstractmethod
    def get(self, name: str) -> bytes | None:
        """A record's content, or None if there is none."""

    @abstractmethod
    def put(self, name: str, content: bytes) -> None:
        """Create or replace a record."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Remove a record, if it exists."""

    @abstractmethod
    def names(self) -> list[str]:
        """The names of the generations' records, the most recently changed last."""

    @abstractmethod
    def copy(self, name: str, new_name: str) -> None:
        """Copy a record of any size, if it exists."""

    @abstractmethod
    def file_path(self, name: str) -> Path:
        """Where this host has a record that may be too large for memory."""

    @abstractmethod
    def upload(self, name: str, path: Path) -> None:
        """Make a file's content the record, if there is such a file."""

    @abstractmethod
    def download(self, name: str, directory: Path) -> Path:
        """A file with the record's content, made in `directory` if need be. It may not exist."""

    @abstractmethod
    def place(self, name: str) -> str:
        """Where a record is, for a message."""

    @abstractmethod
    def changing(self) -> AbstractContextManager[None]:
        """Keep the loaders of other hosts out. Those of this one are kept out by a file lock."""

    @abstractmethod
    def between_writes(self, *, shared: bool = False) -> AbstractContextManager[None]:
        """Hold the write lock, after any write that is under way or waiting."""

    @abstractmethod
    def version(self) -> Hashable:
        """Changes with the published dictionary. It is at least as new as any log's last read."""

    @abstractmethod
    def open_log(self, dictionary: Dictionary) -> WriteLog:
        """The log of the data that this dictionary describes."""

    @abstractmethod
    def remove_unused_logs(self, kept: Iterable[Dictionary]) -> None:
        """Remove the logs of data that none of these generations holds."""

    @abstractmethod
    def unchecked_incarnation(self) -> str | None:
        """If the catalog may have been restored since it was last checked, what names it now."""

    @abstractmethod
    def note_checked(self, incarnation: str) -> None:
        """Record, for all hosts, that this incarnation is not behind the sites."""

    @abstractmethod
    def using(self, dictionary: Dictionary) -> AbstractContextManager[None]:
        """Keep clean-up from a generation, as of the next read of a log."""

    @abstractmethod
    def generations_in_use(self) -> set[int]:
        """The generations that any host is `using`."""

    @abstractmethod
    def forget(self, generation: int) -> None:
        """Remove what is kept of a generation outside `generation_path`."""

    def generation_path(self, generation: int) -> Path:
        """The folder of one generation's files on this host."""
        return self.file_path(record_of(generation, ""))

    def spellings_path(self, generation: int) -> Path:
        """Where a load puts the statements whose literals a store may respell."""
        return self.generation_path(generation) / SPELLINGS

    def is_written(self, generation: int) -> bool:
        """Whether the generation holds a write that is in none of the loaded files."""
        return self.get(record_of(generation, WRITTEN)) is not None

    def numbers(self) -> list[int]:
        """The generations of which anything is kept, in order."""
        return sorted({int(found[1]) for found in map(_OF_GENERATION.match, self.names()) if found})

    def read(self) -> Dictionary:
        """The published dictionary."""
        try:
            if dictionary := self.dictionary_in(DICTIONARY):
                return dictionary
            raise Unreadable(f"cannot read {self.place(DICTIONARY)}: No such file or directory")
        except Unreadable as error:
            if copy := self._latest_copy():
                raise Unreadable(f"{error}. Copy {self.place(copy)} in its place") from error
            if self.was_published():
                raise
        option = "another --catalog" if self.is_shared else "--dir"
        raise InputError(f"{self} holds no federation: run `sparql-loader load`, or give {option}")

    def dictionary_in(self, name: str) -> Dictionary | None:
        """The dictionary in a record, or None if there is no such record."""
        content = self.get(name)
        return None if content is None else decode_dictionary(content, self.place(name))

    def was_published(self) -> bool:
        """Also if the dictionary has gone missing, so that no load takes the catalog for empty."""
        return self.get(DICTIONARY) is not None or self._latest_copy() is not None

    def publish(self, dictionary: Dictionary) -> None:
        """Keep a copy with its generation, for rollback, and then make it the current one."""
        content = encode_dictionary(dictionary)
        self.put(record_of(dictionary.generation, DICTIONARY), content)
        self.put(DICTIONARY, content)

    def _latest_copy(self) -> str | None:
        names = self.names()
        copies = [name for name in names if name.endswith(f"/{DICTIONARY}")]
        published = [copy for copy in copies if copy.replace(DICTIONARY, DRAFT) not in names]
        return published[-1] if published else None


def encode_dictionary(dictionary: Dictionary) -> bytes:
    """A dictionary as it is stored."""
    return msgspec.json.format(msgspec.json.encode(dictionary), indent=1)


def decode_dictionary(content: bytes, place: str) -> Dictionary:
    """Decode a dictionary of this format or an earlier one; anything else is an InputError."""
    try:
        header = msgspec.json.decode(content, type=_Header)
        if not 1 <= header.format <= FORMAT_VERSION:
            raise InputError(
                f"{place} has format {header.format}, and this release reads formats 1 to "
                f"{FORMAT_VERSION}: upgrade sparql-federator"
            )
        if header.move:
            move = msgspec.json.decode(content, type=Move)
            raise Moved(
                f"the federation has moved from {move.source} to {move.destination}: use it there"
                if move.has_left
                else f"the move from {move.source} to {move.destination} was interrupted: run "
                "`sparql-loader move` again"
            )
        dictionary = msgspec.json.decode(content, type=Dictionary)
    except msgspec.DecodeError as error:
        raise Unreadable(f"{place} is damaged: {error}") from error
    if unknown := _sites_used(dictionary) - dictionary.sites.keys():
        raise Unreadable(f"{place} is damaged: it uses site {min(unknown)}, but does not list it")
    return dictionary


def _sites_used(dictionary: Dictionary) -> set[str]:
    return {
        *dictionary.buckets,
        *(site for entry in dictionary.predicates.values() for site in entry.sites),
        *(part.site for pattern in dictionary.patterns.values() for part in pattern.fragments),
    }
