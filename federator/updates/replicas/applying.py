"""Sends a step of the log to the in-sync replicas, and finds those that do not take it."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping, Sequence

from federator.errors import SiteError
from federator.execution.streams import stop
from federator.updates.changes.change_set import Changes
from federator.updates.log.follower import Appender
from federator.updates.log.marks import number_of, target_of
from federator.updates.log.state import Absence, Membership, Step
from federator.updates.replicas.replica import NoReply, Replica, parts_of
from federator.updates.target import Target

log = logging.getLogger("federator")
# Once one replica has a step, the others get this long, and as long again as that one took.
_GRACE_SECONDS = 2.0
# Until then, a site that has been silent for so long is asked whether it is alive.
_SILENCE_SECONDS = 1.0
NOT_TAKEN = "it lacks earlier writes: it has lost its data, or was restored from a backup"

Failures = dict[Replica, SiteError]


async def apply(
    target: Target,
    step: Step,
    changes: Sequence[Changes],
    *,
    just_read: Collection[str] = (),
    is_repeat: bool = False,
) -> Failures:
    """Send the step to each in-sync replica of its sites, and return those that lack it now.

    The sites in `just_read` have shown their marks a moment ago.
    """

    async def send(replica: Replica, is_alone: bool) -> None:
        site = replica.site
        mark, wanted = step.before[site], step.marks[site]
        if is_repeat:
            found = await replica.mark() or ""
            if found == wanted:
                return
            mark = found if target_of(found) == wanted else mark
        # With no mark, only its graphs tell a new site from one that has lost everything.
        has = "" if mark else next(reversed(target.dictionary.sites[site].graphs), "")
        at_once = await replica.advance(mark, wanted, parts_of(changes, site), has)
        is_sure = at_once and is_alone and bool(mark) and site in just_read
        if not is_sure and await replica.mark() != wanted:
            raise SiteError(site, NOT_TAKEN)

    async def to_site(site: str) -> Failures:
        replicas = target.in_sync(site)
        tasks = {asyncio.ensure_future(send(r, len(replicas) == 1)): r for r in replicas}
        try:
            return await _failures(tasks)
        finally:
            await stop(tasks)

    outcomes = await asyncio.gather(*map(to_site, step.marks.keys() & target.replicas.keys()))
    return {replica: error for failures in outcomes for replica, error in failures.items()}


async def _failures(tasks: Mapping[asyncio.Task[None], Replica]) -> Failures:
    started, pending = time.monotonic(), set(tasks)
    failures: Failures = {}
    deadline = silent = None
    try:
        while pending:
            seconds = deadline - time.monotonic() if deadline else _SILENCE_SECONDS
            waited = pending | {silent} if silent and not deadline else pending
            done, _ = await asyncio.wait(waited, timeout=seconds, return_when="FIRST_COMPLETED")
            for task in done & pending:
                pending.remove(task)
                if isinstance(error := task.exception(), SiteError):
                    failures[tasks[task]] = error
                elif not deadline:
                    task.result()
                    deadline = 2 * time.monotonic() - started + _GRACE_SECONDS
            if deadline and time.monotonic() >= deadline or silent in done:
                break
            if not done and not silent:
                silent = asyncio.ensure_future(_until_all_silent([tasks[t] for t in pending]))
    finally:
        await stop([silent] if silent else [])
    late = "it did not answer an update in time"
    return failures | {tasks[task]: NoReply(tasks[task].site, late) for task in pending}


async def _until_all_silent(replicas: Sequence[Replica]) -> None:
    """A slow update and a frozen server look alike, until the server is asked something else."""
    while True:
        answers = await asyncio.gather(*[each.mark() for each in replicas], return_exceptions=True)
        if all(isinstance(answer, NoReply) for answer in answers):
            return
        await asyncio.sleep(_SILENCE_SECONDS)


async def remove_from_sync(appender: Appender, step: Step, failures: Failures) -> None:
    """Take the replicas that lack a step out of their in-sync sets, durably."""
    left = {}
    for replica, error in failures.items():
        log.warning("replica %s leaves the in-sync set: %s", replica.key, error.cause)
        cause = f"an interrupted write left it behind ({error.cause})"
        left[replica.key] = Absence(cause, number_of(step.before[replica.site]))
    if left:
        await appender.append(Membership(left=left))
