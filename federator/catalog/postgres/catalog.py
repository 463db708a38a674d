"""The records of a federation as rows in PostgreSQL."""

import os
import threading
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from itertools import chain, count
from pathlib import Path

from federator.catalog.base import DICTIONARY, Catalog, encode_dictionary, log_name, record_of
from federator.catalog.dictionary import Dictionary
from federator.catalog.postgres import locks
from federator.catalog.postgres.address import Address
from federator.catalog.postgres.connection import Connection, NoTables, Row
from federator.catalog.postgres.log import PostgresLog
from federator.catalog.postgres.reading import half_key
from federator.catalog.write_log import WriteLog
from federator.errors import InputError, NotStored

_PART_BYTES = 4 << 20
_RECORDS = "sparql_federator_records"
_HEAD = "sparql_federator_head"
_INCARNATION = "sparql_federator_incarnation()"
_GENERATIONS = "generations"  # the name of the read locks whose second half is a generation


class PostgresCatalog(Catalog):
    """The federation in the current schema of the database at `url`.

    It connects for each call, so it needs no closing and can be passed to a forked process.
    Inside `changing` it keeps to the session that has the lock, and fails once that has ended.
    """

    is_shared = True

    def __init__(self, path: str | os.PathLike[str], url: str) -> None:
        super().__init__(path)
        self.address = Address(url)
        self._locked: Connection | None = None
        self._turn = threading.RLock()
        self._fences: list[int] = []
        self._pinned: list[int] = []
        self._seen: str | None = None  # the version that the server last gave
        self._changes = 0
        self._checked = ""

    def __str__(self) -> str:
        return str(self.address)

    def get(self, name: str) -> bytes | None:
        parts = self._rows(f"SELECT content FROM {_RECORDS} WHERE name = %s ORDER BY part", name)
        return b"".join(part for (part,) in parts) if parts else None

    def put(self, name: str, content: bytes) -> None:
        with self._transaction() as session:
            _replace(session, name, [content])

    def publish(self, dictionary: Dictionary) -> None:
        """Both records change together."""
        content = encode_dictionary(dictionary)
        with self._transaction() as session:
            _replace(session, record_of(dictionary.generation, DICTIONARY), [content])
            _replace(session, DICTIONARY, [content])

    def delete(self, name: str) -> None:
        with self._transaction() as session:
            _replace(session, name, [])

    def names(self) -> list[str]:
        rows = self._rows(
            f"SELECT name FROM {_RECORDS} WHERE part = 0 AND name ~ '^generations/[0-9]+/' "
            "ORDER BY changed"
        )
        return [name for (name,) in rows]

    def copy(self, name: str, new_name: str) -> None:
        with self._transaction() as session:
            sized = f"SELECT sum(length(content)) FROM {_RECORDS} WHERE name = %s"
            if (size := session.run(sized, [name])[0][0]) is not None:
                _replace(session, new_name, [])
                copied = f"SELECT %s, part, content FROM {_RECORDS} WHERE name = %s"
                session.run(f"INSERT INTO {_RECORDS} {copied}", [new_name, name], size)

    def file_path(self, name: str) -> Path:
        """Apart from those of a federation that the folder may hold itself."""
        return self.path / "catalog" / name

    def upload(self, name: str, path: Path) -> None:
        if not path.exists():
            return
        with path.open("rb") as file, self._transaction() as session:
            first = file.read(_PART_BYTES)
            _replace(session, name, chain([first], iter(lambda: file.read(_PART_BYTES), b"")))

    def download(self, name: str, directory: Path) -> Path:
        path = directory / Path(name).name
        path.unlink(missing_ok=True)
        statement = f"SELECT content FROM {_RECORDS} WHERE name = %s AND part = %s"
        with self._session() as session:
            for part in count():
                if not (rows := session.run(statement, [name, part], _PART_BYTES)):
                    break
                with path.open("ab") as file:
                    file.write(rows[0][0])
        return path

    def place(self, name: str) -> str:
        return f"record {name} of {self}"

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Also creates the tables, if there are none."""
        with closing(Connection(self.address)) as session:
            if not session.run("SELECT current_schema()")[0][0]:
                raise InputError(f"{self} has no schema to use: create the one in its search_path")
            if not session.run(locks.taking(locks.LOAD, wait=False))[0][0]:
                holder = session.run(locks.holders(locks.LOAD, "application_name"))
                name = holder[0][0].split(" ", 2)[-1] if holder else "unknown"
                raise InputError(
                    f"another sparql-loader ({name}) is changing {self}: wait for it to finish"
                )
            ours = f"SELECT to_regclass(quote_ident(current_schema()) || '.{_RECORDS}')"
            if not session.run(ours)[0][0]:
                session.run(files(__package__).joinpath("schema.sql").read_text())
            self._locked = session
            try:
                yield
            finally:
                self._locked = None

    @contextmanager
    def between_writes(self, *, shared: bool = False) -> Iterator[None]:
        with locks.held(self.address, locks.WRITE, shared=shared) as session:
            with self.fenced_by(session.pid):
                yield

    @contextmanager
    def fenced_by(self, session: int) -> Iterator[None]:
        """Change no record unless the server's process of this id still holds the write lock."""
        self._fences.append(session)
        try:
            yield
        finally:
            self._fences.remove(session)

    def version(self) -> Hashable:
        if self._seen is None:
            rows = self._rows(f"SELECT dictionary || ' ' || {_INCARNATION} FROM {_HEAD}")
            self._seen = rows[0][0] if rows else ""
        return self._changes

    def note_version(self, version: str) -> None:
        """Take in what a read of a log has seen. A count, since reads may end out of order."""
        if version != self._seen:
            self._seen, self._changes = version, self._changes + 1

    def open_log(self, dictionary: Dictionary) -> WriteLog:
        return PostgresLog(self, log_name(dictionary))

    def remove_unused_logs(self, kept: Iterable[Dictionary]) -> None:
        with self._transaction() as session:
            [(size,)] = session.run("SELECT pg_total_relation_size('sparql_federator_log')")
            unused = "DELETE FROM sparql_federator_log WHERE log <> ALL(%s::text[])"
            session.run(unused, [list(map(log_name, kept))], size)

    def unchecked_incarnation(self) -> str | None:
        if self._checked and self._seen and self._seen.endswith(f" {self._checked}"):
            return None
        rows = self._rows(f"SELECT checked, {_INCARNATION} FROM {_HEAD}")
        self._checked, incarnation = rows[0] if rows else ("", "")
        return incarnation if incarnation != self._checked else None

    def note_checked(self, incarnation: str) -> None:
        with self._session() as session:
            noting = f"UPDATE {_HEAD} SET checked = %s WHERE {_INCARNATION} = %s"
            session.run(noting, [incarnation, incarnation])

    @contextmanager
    def using(self, dictionary: Dictionary) -> Iterator[None]:
        key = half_key(dictionary.federation, _GENERATIONS) << 32 | dictionary.generation
        self._pinned.append(key)
        try:
            yield
        finally:
            self._pinned.remove(key)

    def pinned_keys(self) -> Collection[int]:
        """The read locks that stand for the generations that this process is `using`."""
        return self._pinned

    def generations_in_use(self) -> set[int]:
        """A host that has fallen silent does not count: if it wakes, its queries fail."""
        if not self.was_published():
            return set()
        half = half_key(self.read().federation, _GENERATIONS)
        return {generation for _, _, generation in self._rows(locks.READ_LOCKS, [half])}

    def forget(self, generation: int) -> None:
        with self._transaction() as session:
            prefix = record_of(generation, "")
            session.run(f"DELETE FROM {_RECORDS} WHERE starts_with(name, %s)", [prefix])

    def _rows(self, statement: str, *values: object) -> list[Row]:
        with self._session() as session:
            try:
                return session.run(statement, values, _PART_BYTES)
            except NoTables:
                return []

    @contextmanager
    def _session(self) -> Iterator[Connection]:
        if self._locked:
            with self._turn:
                yield self._locked
        else:
            with closing(Connection(self.address)) as session:
                yield session

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._session() as session, session.transaction():
            yield session
            if fences := self._fences[-1:]:
                if tuple(fences) not in session.run(locks.holders(locks.WRITE, "pid")):
                    raise NotStored(f"the write lock of {self} has passed to another process")


def _replace(session: Connection, name: str, parts: Iterable[bytes]) -> None:
    session.run(f"DELETE FROM {_RECORDS} WHERE name = %s", [name])
    for number, part in enumerate(parts):
        session.run(f"INSERT INTO {_RECORDS} VALUES (%s, %s, %s)", [name, number, part], len(part))
    if name == DICTIONARY:
        session.run(f"UPDATE {_HEAD} SET dictionary = DEFAULT")
