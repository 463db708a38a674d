"""Compares a replica's mark and graphs with what the write log says that it should have."""

import asyncio
from enum import Enum, auto
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary
from federator.errors import SiteError
from federator.sites.results.marker import LOST_OR_CUT, MARK_START
from federator.updates.locking.read_view import OUT_OF_STEP
from federator.updates.log.marks import is_of_another_site, number_of, progress_of, target_of
from federator.updates.replicas.replica import Replica
from federator.updates.target import Target

_SECONDS = 2.0
_MOST_GRAPHS = 40


class Condition(Enum):
    """What a replica was found to be."""

    CURRENT = auto()
    DOWN = auto()  # or its URL leads to another site's store
    BEHIND = auto()
    LOST = auto()  # graphs are missing, whatever its mark says
    AHEAD = auto()  # it has a write that the log lacks


class Standing(NamedTuple):
    """What the write log says of one replica."""

    site: str
    location: str
    is_in_sync: bool
    lag: int


class Finding(NamedTuple):
    """The state of one replica, when it was asked."""

    replica: Replica
    condition: Condition
    is_in_sync: bool
    lag: int  # the number of its site's writes that it lacks
    fault: str | None
    mark: str = ""


def standings(target: Target) -> list[Standing]:
    """Each replica's standing, with no request to a site."""
    state, found = target.log.state, []
    for site, replicas in target.replicas.items():
        for replica in replicas:
            absence = state.absent.get(replica.key)
            lag = state.lag_of(site, absence.writes) if absence else 0
            found.append(Standing(site, replica.location, absence is None, lag))
    return found


async def examine_all(
    target: Target, *, thoroughly: bool = False, seconds: float = _SECONDS
) -> list[Finding]:
    """Examine every replica of every site."""
    await target.log.refresh()
    replicas = [replica for each in target.replicas.values() for replica in each]
    return await asyncio.gather(*[examine(target, each, thoroughly, seconds) for each in replicas])


async def examine(
    target: Target, replica: Replica, thoroughly: bool = False, seconds: float = _SECONDS
) -> Finding:
    """Ask a replica for its mark, and for some of its graphs; more of them if `thoroughly`."""
    before, site = target.log.state, replica.site
    needed, absence = before.done_marks.get(site, ""), before.absent.get(replica.key)
    graphs = graphs_to_check(target.exact_dictionary(), site, _MOST_GRAPHS if thoroughly else 2)

    def finding(condition: Condition, writes: int, fault: str | None, mark: str = "") -> Finding:
        lag = before.lag_of(site, writes)
        fault = fault or (f"it is not in sync: {absence.cause}" if absence else None)
        return Finding(replica, condition, absence is None, lag, fault, mark)

    try:
        mark = await replica.mark(graphs, seconds)
        if has_lost := mark is None:
            mark = await replica.mark((), seconds)
    except SiteError as error:
        return finding(
            Condition.DOWN, absence.writes if absence else number_of(needed), error.cause
        )
    mark, after = mark or "", await target.log.refresh()
    writes, is_known = progress_of(mark).whole_up_to, target.log.knows(site, target_of(mark))
    if is_of_another_site(mark, site):  # which no repair may touch
        return finding(Condition.DOWN, 0, "its store holds another site's data: check its URL")
    if absence and absence.must_rebuild:
        return finding(Condition.LOST, 0, None, mark)
    is_later = number_of(mark) >= max(number_of(needed), 1) or (mark[:1] == '"' and not needed)
    if is_later and not is_known:
        return finding(Condition.AHEAD, writes, OUT_OF_STEP, mark)
    is_overtaken = after.clock != before.clock or not before.is_settled  # by a write, just now
    is_current = mark == needed or (
        is_overtaken and mark.startswith(MARK_START) and writes >= number_of(needed)
    )
    if not is_current:
        fault = f"it has {max(writes, 0):,} of the site's {number_of(needed):,} writes"
        fault += ", and has lost its graphs" if has_lost and not mark else ""
        return finding(Condition.BEHIND, writes, fault, mark)
    if has_lost and not is_overtaken:
        return finding(Condition.LOST, 0, LOST_OR_CUT, mark)
    return finding(Condition.CURRENT, writes, None, mark)


def graphs_to_check(dictionary: Dictionary, site: str, most: int = _MOST_GRAPHS) -> list[str]:
    """Some graphs that the site must have: its first, and its newest."""
    graphs = [graph for graph, size in dictionary.sites[site].graphs.items() if size]
    return graphs if len(graphs) <= most else [graphs[0], *graphs[1 - most :]]
