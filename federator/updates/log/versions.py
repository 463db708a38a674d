"""A version for each predicate, by which any process can tell that an answer is still right.

A version is the id of the last write that changed the predicate. Versions are part of the
checkpoint, so they change at the moment that a write becomes final, and never for one undone.
"""

import os
from collections.abc import Iterable

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.updates.changes.change_set import Changes, user_graph_of
from federator.updates.log.checkpoint import Checkpoint, checkpoint_path, read_checkpoint

# These have versions too. No predicate is spelled like them.
ANY_DATA = "any"
GRAPH_NAMES = "graphs"
_UNLISTED = "unlisted"


def changed_predicates(changes: Changes, dictionary: Dictionary) -> set[str]:
    """The predicates that change in the base. A fragment's triples are only copies."""
    return {
        triple[1]
        for _, place, triples in changes.signed()
        if user_graph_of(place.graph, dictionary) is not None
        for triple in triples
    }


def changes_graphs(before: Dictionary, after: Dictionary) -> bool:
    """Whether a graph is created, dropped, emptied or first filled. Jena lists no empty graph."""
    old, new = ({(g, not size) for g, size in d.named_graphs.items()} for d in (before, after))
    return old != new


def versions_after(before: Checkpoint, changed: Iterable[str], write_id: str) -> dict[str, str]:
    """The versions to save with a write that changes these predicates, and maybe GRAPH_NAMES."""
    return _versions_in(before) | dict.fromkeys((*changed, ANY_DATA), write_id)


def _versions_in(checkpoint: Checkpoint) -> dict[str, str]:
    """A release that keeps no versions may have made the last write, which then counts for all."""
    last_writes = sorted(set(checkpoint.write_ids.values()))
    return checkpoint.versions or {_UNLISTED: " ".join([str(checkpoint.revision), *last_writes])}


class VersionReader:
    """Follows one generation's versions, at the cost of one `stat` while nothing is written."""

    def __init__(self, folder: Catalog, generation: int) -> None:
        self._folder, self._generation = folder, generation
        self._path = str(checkpoint_path(folder, generation))
        self._versions: dict[str, str] = {}
        self._identity: tuple[int, ...] | None = None
        # A write replaces the file. While the old one is open, no new one can get its inode.
        self._descriptor: int | None = None

    def current(self, names: Iterable[str]) -> tuple[str, ...]:
        """The versions of these predicates, as of the last write that any process has finished."""
        try:
            identity = _identity(os.stat(self._path))
        except FileNotFoundError:
            identity = ()
        if identity != self._identity:
            self._reread()
        versions, unlisted = self._versions, self._versions[_UNLISTED]
        return tuple([versions.get(name, unlisted) for name in names])

    def close(self) -> None:
        """Let go of the checkpoint's file."""
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = self._identity = None

    def _reread(self) -> None:
        self.close()
        try:
            self._descriptor = os.open(self._path, os.O_RDONLY)
            identity = _identity(os.fstat(self._descriptor))
        except FileNotFoundError:
            identity = ()
        self._versions = _versions_in(read_checkpoint(self._folder, self._generation))
        self._identity = identity


def _identity(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_mtime_ns, status.st_size
