"""The default catalog: a folder, in which each record is a file."""

import os
import shutil
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from federator.catalog.base import Catalog
from federator.errors import InputError


class Folder(Catalog):
    """A federation's folder, and the dictionary that is published there."""

    def __str__(self) -> str:
        return str(self.path)

    def get(self, name: str) -> bytes | None:
        try:
            return self.file_path(name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {self.place(name)}: {error.strerror}") from error

    def put(self, name: str, content: bytes) -> None:
        write_atomically(self.file_path(name), content)

    def delete(self, name: str) -> None:
        self.file_path(name).unlink(missing_ok=True)

    def names(self) -> list[str]:
        changed = {}
        for path in self.path.glob("generations/*/[!.]*"):
            with suppress(FileNotFoundError):  # a write or a clean-up is under way
                if path.is_file():
                    changed[str(path.relative_to(self.path))] = path.stat().st_mtime_ns
        return sorted(changed, key=changed.__getitem__)

    def numbers(self) -> list[int]:
        """Also those that have only local stores left."""
        paths = (self.path / "generations").glob("*")
        return sorted(int(path.name) for path in paths if path.name.isdecimal() and path.is_dir())

    def copy(self, name: str, new_name: str) -> None:
        if self.file_path(name).exists():
            shutil.copyfile(self.file_path(name), self.file_path(new_name))

    def file_path(self, name: str) -> Path:
        return self.path / name

    def upload(self, name: str) -> None:
        """The file is the record."""

    def download(self, name: str, directory: Path) -> Path:
        return self.file_path(name)

    def place(self, name: str) -> str:
        return str(self.file_path(name))

    def changing(self) -> AbstractContextManager[None]:
        return nullcontext()

    def generations_in_use(self) -> set[int]:
        return set()

    def forget(self, generation: int) -> None:
        """Nothing is kept elsewhere."""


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
