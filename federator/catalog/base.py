"""A catalog: the named records of a federation, of which one is the published dictionary."""

import os
import re
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path

import msgspec

from federator.catalog.dictionary import FORMAT_VERSION, Dictionary
from federator.errors import InputError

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


class Moved(InputError):
    """The federation has left this catalog, or has not fully arrived in it."""


class Move(msgspec.Struct, frozen=True, kw_only=True):
    """Stands in for the dictionary in a catalog that the federation has left or is moving to."""

    format: int = FORMAT_VERSION
    move: str  # random, and the same at both ends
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


class Catalog(ABC):
    """Where a federation's dictionary and generations are kept. Its `str` holds no secret.

    Each record is replaced atomically and durably. `path` is this host's folder: see `--dir`.
    """

    is_shared = False  # between hosts

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.dictionary_path = self.path / DICTIONARY
        # Held by a write while it runs, and by the loader while it switches generations.
        self.write_lock_path = self.path / "write.lock"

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
    def upload(self, name: str) -> None:
        """Make the file at `file_path` the record, if there is such a file."""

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
    def generations_in_use(self) -> set[int]:
        """The generations that queries on other hosts are reading."""

    @abstractmethod
    def forget(self, generation: int) -> None:
        """Remove what is kept of a generation outside `generation_path`."""

    def generation_path(self, generation: int) -> Path:
        """The folder of one generation's files on this host."""
        return self.file_path(record_of(generation, ""))

    def written_path(self, generation: int) -> Path:
        """Exists once the generation holds a write that is in none of the loaded files."""
        return self.generation_path(generation) / WRITTEN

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
