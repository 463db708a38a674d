"""The federation folder, and the atomic switch from one dictionary to the next."""

import os
from pathlib import Path

import msgspec

from federator.catalog.dictionary import FORMAT_VERSION, Dictionary
from federator.errors import InputError


class Unreadable(InputError):
    """A dictionary that is missing or damaged."""


class _Header(msgspec.Struct):
    format: int


class Folder:
    """The paths in a federation's folder, and the dictionary that is published there."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.dictionary_path = self.path / "dictionary.json"
        # Held by a write while it runs, and by the loader while it switches generations.
        self.write_lock_path = self.path / "write.lock"

    def generation_path(self, generation: int) -> Path:
        """The folder of one generation's own files."""
        return self.path / "generations" / str(generation)

    def written_path(self, generation: int) -> Path:
        """Exists once the generation holds a write that is in none of the loaded files."""
        return self.generation_path(generation) / "written"

    def spellings_path(self, generation: int) -> Path:
        """The loaded statements whose literals a store may respell."""
        return self.generation_path(generation) / "spellings.nq.gz"

    def read(self) -> Dictionary:
        """The published dictionary."""
        if not self.was_published():
            raise InputError(
                f"{self.path} holds no federation: run `sparql-loader load`, or give --dir"
            )
        try:
            return read_dictionary(self.dictionary_path)
        except Unreadable as error:
            if copy := self._latest_copy():
                raise Unreadable(f"{error}. Copy {copy} in its place") from error
            raise

    def was_published(self) -> bool:
        """Also if the dictionary has gone missing, so that no load takes the folder for empty."""
        return self.dictionary_path.exists() or self._latest_copy() is not None

    def _latest_copy(self) -> Path | None:
        copies = self.path.glob("generations/*/dictionary.json")
        published = [copy for copy in copies if not copy.with_name("draft.json").exists()]
        return max(published, key=lambda copy: copy.stat().st_mtime_ns, default=None)

    def publish(self, dictionary: Dictionary) -> None:
        """Keep a copy with its generation, for rollback, and then make it the current one."""
        content = msgspec.json.format(msgspec.json.encode(dictionary), indent=1)
        write_atomically(self.generation_path(dictionary.generation) / "dictionary.json", content)
        write_atomically(self.dictionary_path, content)


def read_dictionary(path: Path) -> Dictionary:
    """Decode a dictionary of this format or an earlier one; anything else is an InputError."""
    try:
        content = path.read_bytes()
        version = msgspec.json.decode(content, type=_Header).format
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads formats 1 to "
                f"{FORMAT_VERSION}: upgrade sparql-federator"
            )
        dictionary = msgspec.json.decode(content, type=Dictionary)
    except OSError as error:
        failure = Unreadable if isinstance(error, FileNotFoundError) else InputError
        raise failure(f"cannot read {path}: {error.strerror}") from error
    except msgspec.DecodeError as error:
        raise Unreadable(f"{path} is damaged: {error}") from error
    if unknown := _sites_used(dictionary) - dictionary.sites.keys():
        raise Unreadable(f"{path} is damaged: it uses site {min(unknown)}, but does not list it")
    return dictionary


def _sites_used(dictionary: Dictionary) -> set[str]:
    return {
        *dictionary.buckets,
        *(site for entry in dictionary.predicates.values() for site in entry.sites),
        *(part.site for pattern in dictionary.patterns.values() for part in pattern.fragments),
    }


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash, the file has its old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
