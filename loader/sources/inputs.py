"""What can be given as data, and the files that a list of paths stands for."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from federator.errors import InputError
from federator.readers.archives import has_archive_extension, is_clutter
from federator.readers.documents import Document
from federator.readers.formats import syntax_of_name
from federator.readers.streams import STANDARD_INPUT, PathLike


class StoredFile(NamedTuple):
    """N-Quads whose terms are in stored form already: blank nodes' IRIs stay as they are."""

    path: PathLike


class EndpointSource(NamedTuple):
    """A running store. Credentials are named by environment variable."""

    url: str
    user_env: str | None = None
    password_env: str | None = None
    token_env: str | None = None


class DataFile(NamedTuple):
    """One file or pipe to read. `stored` if its terms are in stored form already."""

    path: PathLike
    stored: bool = False
    was_found: bool = False  # in a folder, and not named by the user

    @property
    def size(self) -> int | None:
        """Its bytes, or None for standard input and pipes, which can be read only once."""
        if self.path == STANDARD_INPUT or not os.path.isfile(self.path):
            return None
        return os.path.getsize(self.path)


Source: TypeAlias = PathLike | StoredFile | EndpointSource


def expand(sources: Iterable[Source], skipped: list[str]) -> list[DataFile | EndpointSource]:
    """Each input once, in a stable order. Files in folders that hold no RDF go to `skipped`."""
    inputs: dict[object, DataFile | EndpointSource] = {}
    for source in sources:
        if isinstance(source, str) and re.match(r"https?://", source, re.I):
            source = EndpointSource(source)
        if isinstance(source, EndpointSource):
            inputs[source.url] = source
        elif isinstance(source, StoredFile):
            inputs[source] = DataFile(source.path, stored=True)
        elif os.fspath(source) == STANDARD_INPUT:
            inputs[STANDARD_INPUT] = DataFile(STANDARD_INPUT)
        else:
            for path in _files(Path(source), skipped):
                inputs.setdefault(path.resolve(), DataFile(path, was_found=path != Path(source)))
    return list(inputs.values())


def _files(path: Path, skipped: list[str]) -> list[Path]:
    try:
        path.stat()
        if not path.is_dir():
            return [path]
        if any(path.glob("Data-[0-9]*/nodes*")) or (path / "SPO.idn").exists():
            raise InputError(
                f"{path} is a TDB database: give the URL of the Fuseki that serves it, or a dump "
                "from its backup or from tdb2.tdbdump"
            )
        files = list(_walk(path, set(), skipped))
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
    if not files:
        raise InputError(f"{path} holds no RDF files")
    return files


def _walk(folder: Path, seen: set[Path], skipped: list[str]) -> Iterator[Path]:
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if is_clutter(path.name):
            skipped.append(str(path))
        elif path.is_dir():
            if (path / "load.lock").exists():
                skipped.append(str(path))  # a federation's own folder
            elif path.resolve() not in seen:
                yield from _walk(path, seen, skipped)
        elif _is_data_file(path):
            yield path
        else:
            skipped.append(str(path))


def _is_data_file(path: Path) -> bool:
    if syntax_of_name(path.name) or has_archive_extension(path.name):
        path.stat()  # a broken link is an error
        return True
    return path.is_file() and Document(path, path.name).is_data()
