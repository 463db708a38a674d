"""Chooses the catalog that `--dir` and `--catalog` name."""

import os
import re
from importlib.util import find_spec
from typing import TypeAlias

from federator.catalog.base import Catalog
from federator.catalog.folder import Folder
from federator.errors import InputError

Location: TypeAlias = str | os.PathLike[str] | Catalog
_URL_AS_PATH = re.compile(r"(^|/)postgres(ql)?:/")


def open_catalog(dir: Location, url: str | None = None) -> Catalog:
    """The catalog at a PostgreSQL URL or, with none, in the folder. Nothing is read yet."""
    if isinstance(dir, Catalog):
        return dir
    if _URL_AS_PATH.search(os.fspath(dir)):  # it may hold a password, and must not name a folder
        raise InputError("a PostgreSQL URL goes in --catalog, not in --dir")
    if url is None:
        return Folder(dir)
    if not find_spec("psycopg"):
        raise InputError("--catalog needs psycopg: pip install 'sparql-federator[postgres]'")
    from federator.catalog.postgres.catalog import PostgresCatalog

    return PostgresCatalog(dir, url)
