"""The rotating log of queries, which the loader can mine as a workload."""

import json
import logging
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

from federator.errors import InputError
from federator.locks import locked
from federator.server.monitoring.logs import Redactor, timestamp

log = logging.getLogger("federator")
_OLDER_FILES = 4
_MOST_PENDING = 64 << 20  # characters; reached only if the disk stalls


class Entry(NamedTuple):
    """One line of the query log."""

    time: float
    id: str
    query: str
    status: int
    ms: float
    sites: list[str]
    default_graphs: tuple[str, ...]


class QueryLog:
    """Buffers entries in memory and appends them to a file, which processes may share."""

    def __init__(self, path: Path, size: int, prefixes: Mapping[str, str]) -> None:
        self._path, self._size = path, size
        self._prologue = "".join(f"PREFIX {name}: <{iri}>\n" for name, iri in prefixes.items())
        self._redact = Redactor()
        self._pending: list[Entry] = []
        self._pending_size = 0
        self._failing = False
        self.lost = 0
        try:
            self._append([])
        except OSError as error:
            raise InputError(f"cannot write the query log {path}: {error.strerror}") from None

    def add(
        self,
        query_id: str,
        query: str,
        status: int,
        ms: float,
        sites: list[str],
        default_graphs: tuple[str, ...] = (),
    ) -> None:
        """Buffer an entry, or count it as lost if the buffer is full."""
        if self._pending_size > _MOST_PENDING:
            self.lost += 1
            return
        self._pending.append(Entry(time.time(), query_id, query, status, ms, sites, default_graphs))
        self._pending_size += len(query) + sum(map(len, default_graphs))

    def take(self) -> list[Entry]:
        """Empty the buffer, and return its entries for `write`."""
        entries, self._pending, self._pending_size = self._pending, [], 0
        return entries

    def write(self, entries: list[Entry]) -> None:
        """Append entries to the file, blocking. If that fails, they are counted as lost."""
        try:
            self._append([self._line(entry) for entry in entries])
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.error("cannot write the query log %s: %s", self._path, error.strerror)
            self._failing = True
            self.lost += len(entries)

    def _line(self, entry: Entry) -> bytes:
        fields = entry._asdict()
        fields.update(time=timestamp(entry.time), query=self._prologue + self._redact(entry.query))
        if graphs := fields.pop("default_graphs"):
            fields["default-graph-uri"] = [self._redact(graph[1:-1]) for graph in graphs]
        return json.dumps(fields).encode() + b"\n"

    def _append(self, lines: list[bytes]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with locked(self._path.with_name(f".{self._path.name}.lock")):
            while lines := self._fill(lines):
                self._rotate()

    def _fill(self, lines: list[bytes]) -> list[bytes]:
        """Returns the lines that do not fit in the current file."""
        with open(
            self._path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o640)
        ) as file:
            _end_last_line(file)
            size = file.tell()
            for index, line in enumerate(lines):
                if size and size + len(line) > self._size:
                    return lines[index:]
                size += file.write(line)
        return []

    def _rotate(self) -> None:
        names = [self._path, *[Path(f"{self._path}.{n + 1}") for n in range(_OLDER_FILES)]]
        for number in reversed(range(_OLDER_FILES)):
            if names[number].exists():
                names[number].replace(names[number + 1])


def _end_last_line(file: BinaryIO) -> None:
    """A crash or a full disk may have cut it, and the next entry must not be lost with it."""
    if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
        file.write(b"\n")
