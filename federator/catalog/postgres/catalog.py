"""The records of a federation as rows in PostgreSQL."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from itertools import chain, count
from pathlib import Path

from federator.catalog.base import DICTIONARY, Catalog, encode_dictionary, record_of
from federator.catalog.dictionary import Dictionary
from federator.catalog.postgres import locks
from federator.catalog.postgres.address import Address
from federator.catalog.postgres.connection import Connection, NoTables, Row
from federator.errors import InputError

_PART_BYTES = 4 << 20
_RECORDS = "sparql_federator_records"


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

    def upload(self, name: str) -> None:
        if not self.file_path(name).exists():
            return
        with self.file_path(name).open("rb") as file, self._transaction() as session:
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
            taking = f"SELECT pg_try_advisory_lock({locks.SCHEMA_KEY}, {locks.LOAD})"
            if not session.run(taking)[0][0]:
                holder = session.run(
                    f"SELECT application_name FROM ({locks.HOLDERS}) AS holders "
                    f"JOIN pg_stat_activity USING (pid) WHERE key = {locks.LOAD}"
                )
                name = holder[0][0].replace("sparql-federator", "process") if holder else "unknown"
                raise InputError(
                    f"another sparql-loader ({name}) is changing {self}: wait for it to finish"
                )
            if not session.run(
                f"SELECT to_regclass(quote_ident(current_schema()) || '.{_RECORDS}')"
            )[0][0]:
                session.run(files(__package__).joinpath("schema.sql").read_text())
            self._locked = session
            try:
                yield
            finally:
                self._locked = None

    def generations_in_use(self) -> set[int]:
        keys = (key for _, key in self._rows(locks.HOLDERS))
        return {
            key - locks.FIRST_GENERATION
            for key in keys
            if locks.FIRST_GENERATION <= key < locks.FIRST_PREDICATE
        }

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


def _replace(session: Connection, name: str, parts: Iterable[bytes]) -> None:
    session.run(f"DELETE FROM {_RECORDS} WHERE name = %s", [name])
    for number, part in enumerate(parts):
        session.run(f"INSERT INTO {_RECORDS} VALUES (%s, %s, %s)", [name, number, part], len(part))
    if name == DICTIONARY:
        session.run("UPDATE sparql_federator_head SET dictionary = DEFAULT")
