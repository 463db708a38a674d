"""Applies a journal's steps to the sites, or reverses them."""

import asyncio
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.folder import write_atomically
from federator.errors import SiteError, SiteUnavailable
from federator.execution.context import Cluster
from federator.updates.changes.change_set import ByGraph
from federator.updates.log import journal
from federator.updates.log.checkpoint import checkpoint_path, write_id_graph
from federator.updates.log.journal import Abort, Commit, Step, journal_path
from federator.updates.replicas import NoReply, Replica, all_finished

log = logging.getLogger("federator")


class Target(NamedTuple):
    """What a write goes to: a generation's folder, and its running sites and their replicas."""

    folder: Catalog
    cluster: Cluster
    replicas: Mapping[str, Sequence[Replica]]

    @property
    def dictionary(self) -> Dictionary:
        """The generation's published dictionary."""
        return self.cluster.statistics.dictionary


async def apply(target: Target, step: Step) -> None:
    """Send a step to every replica of its sites."""
    await all_finished(
        _forward(target, replica, step)
        for site in step.earlier_write_ids
        for replica in target.replicas[site]
    )


def stage_checkpoint(target: Target, commit: Commit) -> None:
    """Write the new checkpoint beside the current one. This can overlap with `apply`."""
    with _staged_checkpoint(target).open("wb") as file:
        file.write(msgspec.json.encode(commit.checkpoint))
        file.flush()
        os.fsync(file.fileno())


def finish(target: Target, commit: Commit) -> None:
    """Make a write final, once every site has it and its checkpoint is staged."""
    folder, generation = target.folder, target.dictionary.generation
    if commit.changes_data and not folder.written_path(generation).exists():
        write_atomically(folder.written_path(generation), b"")
    if commit.dictionary:
        folder.publish(commit.dictionary)
    # If power fails before these two reach the disk, the journal is replayed.
    _staged_checkpoint(target).replace(checkpoint_path(folder, generation))
    journal_path(folder, generation).unlink()


async def recover(target: Target) -> None:
    """Finish or undo the journalled write. The caller has the write lock and keeps queries out."""
    path = journal_path(target.folder, target.dictionary.generation)
    records = await asyncio.to_thread(journal.read, path)
    steps = [record for record in records if isinstance(record, Step)]
    earlier = {site: last for step in steps for site, last in step.earlier_write_ids.items()}
    replicas = [replica for site in earlier for replica in target.replicas[site]]

    async def is_intact(replica: Replica) -> bool:
        """Writing to a replica that has lost its data would hide the loss from queries."""
        if await _has_write(target, replica, steps[0].write_id, earlier[replica.site]):
            return True
        graphs = tuple(target.dictionary.sites[replica.site].graphs)[:1]
        return (
            not earlier[replica.site] and await replica.write_ids(_graph(target), graphs) == set()
        )

    async def redo(replica: Replica) -> None:
        if replica.site in steps[-1].earlier_write_ids and await is_intact(replica):
            await _forward(target, replica, steps[-1])

    async def undo(replica: Replica) -> None:
        # The last request may still be running there. One like it, sent later, ends after it.
        try:
            await redo(replica)
        except NoReply:
            raise
        except SiteError as error:
            log.warning("while undoing a write: %s", error)
        if await _has_write(target, replica, steps[0].write_id):
            await _backward(target, replica, steps, earlier[replica.site])

    if records and isinstance(commit := records[-1], Commit):
        try:
            await all_finished(map(redo, replicas))
            await asyncio.to_thread(stage_checkpoint, target, commit)
            await asyncio.to_thread(finish, target, commit)
            return
        except SiteUnavailable:
            raise
        except SiteError as error:
            log.error("an interrupted write cannot be finished, and is undone: %s", error)
            await asyncio.to_thread(journal.append, path, Abort())
    if pending_undo := journal.pending_undo(path):
        replicas = [
            target.replicas[site][index] for site in pending_undo for index in pending_undo[site]
        ]
    outcomes = await asyncio.gather(*map(undo, replicas), return_exceptions=True)
    failures = {replica: error for replica, error in zip(replicas, outcomes, strict=True) if error}
    if failures:
        left = {
            site: [
                index for index, replica in enumerate(target.replicas[site]) if replica in failures
            ]
            for site in {replica.site for replica in failures}
        }
        if left != pending_undo:
            write_atomically(journal.pending_undo_path(path), msgspec.json.encode(left))
        raise next(iter(failures.values()))
    journal.pending_undo_path(path).unlink(missing_ok=True)
    path.unlink()


async def _has_write(target: Target, replica: Replica, *write_ids: str) -> bool:
    return not (await replica.write_ids(_graph(target)) or set()).isdisjoint(write_ids)


async def _forward(target: Target, replica: Replica, step: Step) -> None:
    """The write id goes in first and is undone last: a replica without it has none of the write."""
    await replica.change(
        [
            ("INSERT", _write_id_triple(target, step.write_id)),
            ("DELETE", _write_id_triple(target, step.earlier_write_ids[replica.site])),
            ("DELETE", step.changes.removed.get(replica.site, {})),
            ("INSERT", step.changes.added.get(replica.site, {})),
        ]
    )


async def _backward(target: Target, replica: Replica, steps: Sequence[Step], earlier: str) -> None:
    parts = []
    for step in reversed(steps):
        parts.append(("DELETE", step.changes.added.get(replica.site, {})))
        parts.append(("INSERT", step.changes.removed.get(replica.site, {})))
    parts += [
        ("INSERT", _write_id_triple(target, earlier)),
        ("DELETE", _write_id_triple(target, steps[0].write_id)),
    ]
    await replica.change(parts)


def _staged_checkpoint(target: Target) -> Path:
    return checkpoint_path(target.folder, target.dictionary.generation).with_suffix(".next")


def _graph(target: Target) -> str:
    return write_id_graph(target.dictionary)


def _write_id_triple(target: Target, write_id: str) -> ByGraph:
    graph = _graph(target)
    return {graph: [(f"<{graph}>", f"<{graph}>", write_id)]} if write_id else {}
