"""The files that a load's inputs stand for, and the parts of them that tasks read."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from federator.errors import InputError
from federator.readers.archives import has_archive_extension, is_clutter
from federator.readers.documents import Document
from federator.readers.formats import HEAD_SIZE, syntax_of_name
from loader.sources.inputs import DataFile, Source, expand
from loader.sources.sources import line_content
from loader.spark.storage import Entry, Storage

_URL = re.compile(r"(?!https?:)[a-z][a-z0-9+.-]*://", re.I)
_HEAD_BYTES = 4 * HEAD_SIZE


class InputFile(NamedTuple):
    """A file's place among all inputs names its blank nodes, as in a load without Spark."""

    name: str  # for messages
    location: str  # a URL that Spark reads, or a path that the executors open
    own_iri: str
    size: int
    was_found: bool  # in a folder
    is_split: bool = False  # plain lines, of which a task can read any range

    @property
    def is_url(self) -> bool:
        """Whether its bytes come through Spark."""
        return not self.location.startswith("/")


def is_url(source: object) -> bool:
    """Whether the source is for one of Spark's file systems."""
    return isinstance(source, str) and _URL.match(source) is not None


def input_files(sources: Iterable[Source], storage: Storage, skipped: list[str]) -> list[InputFile]:
    """Each file once, in a stable order. Files in folders that hold no RDF go to `skipped`."""
    files: dict[str, InputFile] = {}
    for source in sources:
        found = _at_url(str(source), storage, skipped) if is_url(source) else _at(source, skipped)
        for file in found:
            files.setdefault(file.location if file.is_url else os.path.realpath(file.name), file)
    return list(files.values())


def with_splits(file: InputFile, storage: Storage, folder: Path) -> InputFile:
    """The file, marked if it is N-Triples or N-Quads that need no unpacking or recoding."""
    if file.is_url:
        head = storage.head(file.location, _HEAD_BYTES)
    else:
        with open(file.location, "rb") as stream:
            head = stream.read(_HEAD_BYTES)
    (folder / "head").write_bytes(head)
    try:
        if (content := line_content(folder / "head", file.name)) is None:
            return file
        with content:
            return file._replace(is_split=content.read() == head.removeprefix(codecs.BOM_UTF8))
    except InputError:
        return file  # cut in the middle of its compression; or else its task will report the fault


def _at(source: Source, skipped: list[str]) -> Iterator[InputFile]:
    for each in expand([source], skipped):
        if not isinstance(each, DataFile) or each.size is None:
            raise InputError("--spark reads files, not a pipe or an endpoint: save it to a file")
        path = os.path.abspath(each.path)
        yield InputFile(os.fspath(each.path), path, Path(path).as_uri(), each.size, each.was_found)


def _at_url(url: str, storage: Storage, skipped: list[str]) -> Iterator[InputFile]:
    if re.match(r"[^/]*//[^/@]*:[^@]*@", url):
        raise InputError(
            f"the {url.partition(':')[0]} URL holds a password: put it in Spark's configuration"
        )
    if not (matches := storage.matching(url)):
        raise InputError(f"cannot read {url}: no such file or folder")
    for match in matches:
        entries = list(_walk(match, storage, skipped)) if match.is_folder else [match]
        if not entries:
            raise InputError(f"{match.shown} holds no RDF files")
        for entry in entries:
            own_iri = quote(entry.shown, safe=":/@")
            yield InputFile(entry.shown, entry.url, own_iri, entry.size, was_found=False)


def _walk(folder: Entry, storage: Storage, skipped: list[str]) -> Iterator[Entry]:
    for entry in storage.children(folder.url):
        if entry.name == "_SUCCESS":
            continue
        if is_clutter(entry.name):
            skipped.append(entry.shown)
        elif entry.is_folder:
            yield from _walk(entry, storage, skipped)
        elif (
            syntax_of_name(entry.name)
            or has_archive_extension(entry.name)
            or Document(storage.head(entry.url, 4 * _HEAD_BYTES), entry.name).is_data()
        ):
            yield entry
        else:
            skipped.append(entry.shown)
