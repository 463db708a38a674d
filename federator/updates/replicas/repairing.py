"""Brings one replica back into its in-sync set, from the write log or else from the others."""

import asyncio
import logging
from typing import Any

from federator.errors import SiteError
from federator.updates.locking.read_write_lock import ReadWriteLock
from federator.updates.log.follower import Appender
from federator.updates.log.marks import progress_of
from federator.updates.log.state import Absence, Membership
from federator.updates.replicas.catching_up import backlog_of, has_its_graphs, replay
from federator.updates.replicas.examining import Condition, Finding, examine, graphs_to_check
from federator.updates.replicas.rebuilding import rebuild
from federator.updates.replicas.replica import Replica
from federator.updates.target import Target

log = logging.getLogger("federator")
_MOST_ROUNDS = 10
_FEW_STEPS = 20  # writes wait while the last of them are replayed,
_LAST_ROUND_SECONDS = 5.0  # but no longer than this


async def repair(lock: ReadWriteLock[Any], site: str, key: str) -> None:
    """Return once the replica is in sync, or raise SiteError with the reason why it cannot be."""
    async with lock.write() as (generation, appender):
        target, state = generation.target, appender.state
        if not (replica := _find(target, site, key)):
            return
        finding = await examine(target, replica, thoroughly=True)
        if finding.condition is Condition.CURRENT:
            await _join(appender, replica)
            return
        if finding.condition in (Condition.DOWN, Condition.AHEAD):
            raise SiteError(site, finding.fault or "")
        sizes = target.exact_dictionary().sites[site].graphs
        has_source = any(each is not replica for each in target.in_sync(site))
        if has_source:
            await _leave(appender, finding)
    mark, is_behind = finding.mark, finding.condition is Condition.BEHIND
    backlog = await backlog_of(target, state, site, mark) if is_behind else None
    if backlog and await has_its_graphs(replica, backlog, sizes):
        async with lock.write() as (_, appender):
            await _leave(appender, finding)
        log.warning("replica %s is catching up on %d writes", key, finding.lag)
        await replay(replica, backlog)
        mark = backlog.goal
    elif has_source:
        log.warning("replica %s is being rebuilt from the others", key)
        mark = await rebuild(lock, replica, mark)
    else:
        cause = "the write log cannot bring it up to date, and no other replica is in sync"
        raise SiteError(site, f"{finding.fault}; {cause}")
    await _close_the_gap(lock, target, replica, mark)


async def _close_the_gap(
    lock: ReadWriteLock[Any], target: Target, replica: Replica, mark: str
) -> None:
    site = replica.site
    too_old = SiteError(site, "the write log has moved on too far while it was catching up")
    for _ in range(_MOST_ROUNDS):
        state = await target.log.refresh()
        if not (backlog := await backlog_of(target, state, site, mark)):
            raise too_old
        await replay(replica, backlog)
        mark = backlog.goal
        if len(backlog.records) <= _FEW_STEPS:
            break
    try:
        async with lock.write() as (generation, appender):
            if generation.target.log is not target.log or not _find(
                target := generation.target, site, replica.key
            ):
                return
            async with asyncio.timeout(_LAST_ROUND_SECONDS):
                if not (backlog := await backlog_of(target, appender.state, site, mark)):
                    raise too_old
                await replay(replica, backlog)
                graphs = graphs_to_check(target.exact_dictionary(), site)
                if await replica.mark(graphs) != backlog.goal:
                    raise SiteError(site, "it lacks graphs after catching up")
            await _join(appender, replica)
    except TimeoutError:
        raise SiteError(site, "it does not keep up with the writes") from None


def _find(target: Target, site: str, key: str) -> Replica | None:
    return next((each for each in target.replicas.get(site, ()) if each.key == key), None)


async def _leave(appender: Appender, finding: Finding) -> None:
    if (key := finding.replica.key) not in appender.state.absent:
        log.warning("replica %s leaves the in-sync set: %s", key, finding.fault)
        writes = 0 if finding.condition is Condition.LOST else progress_of(finding.mark).whole_up_to
        await appender.append(Membership(left={key: Absence(finding.fault or "", writes)}))


async def _join(appender: Appender, replica: Replica) -> None:
    if replica.key in appender.state.absent:
        await appender.append(Membership(joined=(replica.key,)))
        log.warning("replica %s is in sync again", replica.key)
