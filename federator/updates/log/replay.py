"""Carries a journal out on the sites, or takes it back."""

import asyncio
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from federator.catalog.dictionary import Dictionary
from federator.catalog.folder import Folder, write_atomically
from federator.errors import SiteError, SiteUnavailable
from federator.execution.context import Cluster
from federator.updates.changes.change_set import ByGraph
from federator.updates.log import journal
from federator.updates.log.checkpoint import checkpoint_path, write_id_graph
from federator.updates.log.journal import Abort, Commit, Step, journal_path
from federator.updates.replicas import NoReply, Replica, all_finished

log = logging.getLogger("federator")


class Target(NamedTuple):
    """A generation with its sites running."""

    folder: Folder
    federation: Cluster
    replicas: Mapping[str, Sequence[Replica]]

    @property
    def dictionary(self) -> Dictionary:
        return self.federation.statistics.dictionary


async def apply(target: Target, step: Step) -> None:
    await all_finished(
        _forward(target, copy, step)
        for site in step.earlier_stamps
        for copy in target.replicas[site]
    )


def stage_checkpoint(target: Target, commit: Commit) -> None:
    """It can wait for the disk while the sites are written to."""
    with _staged_checkpoint(target).open("wb") as file:
        file.write(msgspec.json.encode(commit.checkpoint))
        file.flush()
        os.fsync(file.fileno())


def finish(target: Target, commit: Commit) -> None:
    """Once every site has the write, and the checkpoint is staged."""
    folder, generation = target.folder, target.dictionary.generation
    if commit.changes_data and not folder.written_path(generation).exists():
        write_atomically(folder.written_path(generation), b"")
    if commit.dictionary:
        folder.publish(commit.dictionary)
    # If power fails before these two reach the disk, the journal is replayed.
    _staged_checkpoint(target).replace(checkpoint_path(folder, generation))
    journal_path(folder, generation).unlink()


async def recover(target: Target) -> None:
    """Finish or undo the journalled write. The caller has the write lock and has shut the gate."""
    path = journal_path(target.folder, target.dictionary.generation)
    records = await asyncio.to_thread(journal.read, path)
    steps = [record for record in records if isinstance(record, Step)]
    earlier = {site: stamp for step in steps for site, stamp in step.earlier_stamps.items()}
    copies = [copy for site in earlier for copy in target.replicas[site]]

    async def is_intact(copy: Replica) -> bool:
        """Writing to a copy that has lost its data would hide the loss from queries."""
        if await _is_stamped(target, copy, steps[0].stamp, earlier[copy.site]):
            return True
        graphs = tuple(target.dictionary.sites[copy.site].graphs)[:1]
        return not earlier[copy.site] and await copy.stamps(_graph(target), graphs) == set()

    async def redo(copy: Replica) -> None:
        if copy.site in steps[-1].earlier_stamps and await is_intact(copy):
            await _forward(target, copy, steps[-1])

    async def undo(copy: Replica) -> None:
        # The last request may still be running there. One like it, sent later, ends after it.
        try:
            await redo(copy)
        except NoReply:
            raise
        except SiteError as error:
            log.warning("while undoing a write: %s", error)
        if await _is_stamped(target, copy, steps[0].stamp):
            await _backward(target, copy, steps, earlier[copy.site])

    if records and isinstance(commit := records[-1], Commit):
        try:
            await all_finished(map(redo, copies))
            await asyncio.to_thread(stage_checkpoint, target, commit)
            await asyncio.to_thread(finish, target, commit)
            return
        except SiteUnavailable:
            raise
        except SiteError as error:
            log.error("an interrupted write cannot be finished, and is undone: %s", error)
            await asyncio.to_thread(journal.append, path, Abort())
    if pending_undo := journal.pending_undo(path):
        copies = [
            target.replicas[site][index] for site in pending_undo for index in pending_undo[site]
        ]
    outcomes = await asyncio.gather(*map(undo, copies), return_exceptions=True)
    failures = {copy: error for copy, error in zip(copies, outcomes, strict=True) if error}
    if failures:
        left = {
            site: [index for index, copy in enumerate(target.replicas[site]) if copy in failures]
            for site in {copy.site for copy in failures}
        }
        if left != pending_undo:
            write_atomically(journal.pending_undo_path(path), msgspec.json.encode(left))
        raise next(iter(failures.values()))
    journal.pending_undo_path(path).unlink(missing_ok=True)
    path.unlink()


async def _is_stamped(target: Target, copy: Replica, *stamps: str) -> bool:
    return not (await copy.stamps(_graph(target)) or set()).isdisjoint(stamps)


async def _forward(target: Target, copy: Replica, step: Step) -> None:
    """The stamp comes first and is undone last, so a copy without it has none of the write."""
    await copy.change(
        [
            ("INSERT", _stamp(target, step.stamp)),
            ("DELETE", _stamp(target, step.earlier_stamps[copy.site])),
            ("DELETE", step.changes.removed.get(copy.site, {})),
            ("INSERT", step.changes.added.get(copy.site, {})),
        ]
    )


async def _backward(target: Target, copy: Replica, steps: Sequence[Step], earlier: str) -> None:
    parts = []
    for step in reversed(steps):
        parts.append(("DELETE", step.changes.added.get(copy.site, {})))
        parts.append(("INSERT", step.changes.removed.get(copy.site, {})))
    parts += [("INSERT", _stamp(target, earlier)), ("DELETE", _stamp(target, steps[0].stamp))]
    await copy.change(parts)


def _staged_checkpoint(target: Target) -> Path:
    return checkpoint_path(target.folder, target.dictionary.generation).with_suffix(".next")


def _graph(target: Target) -> str:
    return write_id_graph(target.dictionary)


def _stamp(target: Target, stamp: str) -> ByGraph:
    graph = _graph(target)
    return {graph: [(f"<{graph}>", f"<{graph}>", stamp)]} if stamp else {}
