"""While the layout is being changed, writes note the quads that they may touch."""

import os
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.locks import acquire, is_free
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Changes, user_graph_of

_NAME = "touched.jsonl"


class Capture:
    """Collects the quads that writes touch from now on. Create and read it under the write lock."""

    def __init__(self, folder: Catalog) -> None:
        self._path = folder.path / _NAME
        self._descriptor = acquire(self._path)
        os.ftruncate(self._descriptor, 0)

    def quads(self) -> Iterator[Quad]:
        """Every quad that a write may have inserted or deleted since the start."""
        with self._path.open("rb") as file:
            for line in file:
                # A writer that was killed in mid-line had touched no site.
                with suppress(msgspec.DecodeError):
                    yield from msgspec.json.decode(line, type=list[Quad])

    def close(self) -> None:
        """Stop collecting."""
        self._path.unlink(missing_ok=True)
        os.close(self._descriptor)


def note(folder: Catalog, dictionary: Dictionary, changes: Changes) -> None:
    """Add a write's quads to the running capture, if there is one."""
    path = folder.path / _NAME
    if not path.exists():
        return
    if is_free(path):  # its reader was killed
        path.unlink(missing_ok=True)
        return
    quads = [
        (*triple, graph)
        for _, place, triples in changes.signed()
        if (graph := user_graph_of(place.graph, dictionary)) is not None
        for triple in triples
    ]
    with path.open("ab") as file:
        file.write(b"\n" + msgspec.json.encode(quads))
