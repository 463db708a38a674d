"""Replays the write log on a replica that is behind."""

import asyncio
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from federator.catalog.write_log import Record
from federator.errors import SiteError
from federator.updates.changes.change_set import Changes
from federator.updates.log.marks import NOTHING, number_of, progress_of, target_of
from federator.updates.log.state import State, Step, body_of, header_of
from federator.updates.replicas.replica import Replica, parts_of
from federator.updates.target import Target

_RECORDS_AT_ONCE = 5000


class Backlog(NamedTuple):
    """The steps that lead a site from one mark to another."""

    site: str
    mark: str
    goal: str
    records: list[Record]

    def changes(self) -> Iterator[Changes]:
        """What they change, in order."""
        return (each for record in self.records for each in body_of(record).changes)


async def backlog_of(target: Target, state: State, site: str, mark: str) -> Backlog | None:
    """What a replica with this mark lacks of the writes done in `state`; None if it is not kept."""
    goal = wanted = state.done_marks.get(site, "")
    progress, is_whole = progress_of(mark), target_of(mark) == mark
    if progress.whole_up_to == NOTHING:
        return None
    steps: list[tuple[Record, Step]] = []
    last = state.sequence
    while number_of(wanted) > progress.whole_up_to:
        first = max(last - _RECORDS_AT_ONCE, 0) + 1
        if last < 1 or not (records := await target.log.store.read_whole(first, last)):
            return None
        for record in reversed(records):
            step = header_of(record)
            is_needed = number_of(wanted) > progress.whole_up_to
            if is_needed and isinstance(step, Step) and step.marks.get(site) == wanted:
                if step.is_barrier:
                    return None
                steps.append((record, step))
                wanted = step.before[site]
        last = first - 1
    if is_whole and wanted != mark:
        return None
    return Backlog(site, mark, goal, _without_undone(steps, site, progress.parts_up_to))


def _without_undone(latest_first: list[tuple[Record, Step]], site: str, has: int) -> list[Record]:
    """A failed write is not sent again, since the replica may refuse it for ever.

    The step that undoes it is sent only if the replica may have a part of it, up to number `has`.
    """
    kept: list[Record] = []
    undone_from = math.inf
    for record, step in latest_first:
        if step.undoes:
            undone_from = step.undoes
            kept += [record] if number_of(step.restores[site]) < has else []
        elif record.sequence < undone_from:
            kept.append(record)
    return kept[::-1]


async def has_its_graphs(replica: Replica, backlog: Backlog, sizes: dict[str, int]) -> bool:
    """Whether the replica has the graphs that its mark implies, given their sizes at the goal.

    Replaying on one that has lost its data would hide the loss.
    """
    is_whole = target_of(backlog.mark) == backlog.mark

    def sizes_at_mark() -> Counter[str]:
        then = Counter(sizes)
        for changes in backlog.changes():
            for sign, place, triples in changes.signed():
                if place.site == backlog.site and (is_whole or sign > 0):
                    then[place.graph] -= sign * len(triples)
        return +then

    graphs = [graph for graph, _ in (await asyncio.to_thread(sizes_at_mark)).most_common(40)]
    return await replica.mark(graphs) is not None


async def replay(replica: Replica, backlog: Backlog) -> None:
    """Bring the replica to the backlog's goal."""
    if backlog.mark != backlog.goal:
        await replica.advance(backlog.mark, backlog.goal, parts_of(backlog.changes(), replica.site))
    if await replica.mark() != backlog.goal:
        raise SiteError(replica.site, "its mark changed while it was catching up")
