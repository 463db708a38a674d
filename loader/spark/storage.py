"""Files wherever Spark can reach them, through the driver's Hadoop file systems."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from pyspark.sql import SparkSession

from loader.spark.session import SparkFailure, clear_errors


class Entry(NamedTuple):
    """A file or a folder."""

    url: str  # as Hadoop writes it, with nothing percent-encoded
    name: str
    size: int
    is_folder: bool

    @property
    def shown(self) -> str:
        """The URL as people write it."""
        return re.sub(r"^(\w+):/(?!/)", r"\1:///", self.url)


class Storage:
    """Lists, copies and removes files by URL, with the session's credentials."""

    def __init__(self, session: SparkSession) -> None:
        jvm: Any = session._jvm
        self._path = jvm.org.apache.hadoop.fs.Path
        self._configuration = session._jsparkSession.sessionState().newHadoopConf()

    def matching(self, url: str) -> list[Entry]:
        """What the URL names, or else what it matches as a glob."""
        system, path = self._open(url)
        found = [system.getFileStatus(path)] if system.exists(path) else system.globStatus(path)
        return sorted(map(_entry, found or ()))

    def children(self, url: str) -> list[Entry]:
        """What is in a folder, by name. A folder that does not exist is empty."""
        system, path = self._open(url)
        return sorted(map(_entry, system.listStatus(path))) if system.exists(path) else []

    def files(self, url: str) -> list[Entry]:
        """The data files that Spark has written to a folder."""
        return [each for each in self.children(url) if each.name[0] not in "._"]

    def head(self, url: str, size: int) -> bytes:
        """The first bytes of a file."""
        system, path = self._open(url)
        stream = system.open(path)
        try:
            return bytes(stream.readNBytes(size))
        finally:
            stream.close()

    def fetch(self, url: str, target: Path) -> None:
        """Move a file to this machine."""
        if local := local_path(url):
            with suppress(OSError):  # it is on another device
                local.rename(target)
                return
        system, path = self._open(url)
        system.copyToLocalFile(True, path, self._path(f"file:{target.absolute()}"), True)

    def remove(self, url: str) -> None:
        """Remove a file, or a folder with all that is in it."""
        system, path = self._open(url)
        system.delete(path, True)

    @contextmanager
    def temporary_folder(self, parent: str) -> Iterator[str]:
        """The URL of a new folder, which is removed afterwards."""
        with clear_errors():
            system, path = self._open(f"{parent.rstrip('/')}/sparql-loader-{uuid.uuid4().hex[:16]}")
            if not system.mkdirs(path):
                raise SparkFailure(f"cannot make a folder in {parent}: give another --spark-dir")
            url = str(system.makeQualified(path).toString())
        try:
            yield url
        finally:
            with suppress(SparkFailure, OSError), clear_errors():  # what went wrong matters more
                self.remove(url)

    def _open(self, url: str) -> tuple[Any, Any]:
        path = self._path(url)
        return path.getFileSystem(self._configuration), path


def local_path(url: str) -> Path | None:
    """The path in a `file:` URL as Hadoop writes it, or None for any other URL."""
    return Path(url.removeprefix("file:")) if url.startswith("file:") else None


def literal(url: str) -> str:
    """The URL for a reader that would take it for a glob."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", url)


def _entry(status: Any) -> Entry:
    path = status.getPath()
    return Entry(path.toString(), path.getName(), status.getLen(), status.isDirectory())
