"""Looks at the replicas now and then, and starts the repair or compaction that they need."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from typing import Any, NamedTuple

from federator.catalog.base import DICTIONARY, record_of
from federator.errors import FederationError, SiteError
from federator.execution.streams import stop
from federator.updates.compaction import compact_bloated
from federator.updates.locking.read_view import OUT_OF_STEP
from federator.updates.locking.read_write_lock import ReadWriteLock, Served
from federator.updates.log.follower import Follower
from federator.updates.replicas.examining import Condition, Finding, examine_all
from federator.updates.replicas.repairing import repair
from federator.updates.target import Target

log = logging.getLogger("federator")
_TICK_SECONDS = 0.5
_WHILE_ABSENT_SECONDS = 1.0
_WHILE_IN_SYNC_SECONDS = 5.0
_LONGEST_DELAY = 15.0  # before a repair that has failed is tried again, besides the time it took


class _Failure(NamedTuple):
    mark: str
    delay: float
    retry_at: float


class Watcher:
    """One process's watch over the published generation's replicas.

    Sites that have one replica and no writes are only looked at every `recheck` seconds.
    """

    def __init__(
        self, lock: ReadWriteLock[Any], current: Callable[[], Awaitable[Served]], recheck: float
    ) -> None:
        self._lock, self._current, self._recheck = lock, current, recheck
        self.findings: list[Finding] = []  # of the last look
        self._ahead: tuple[Follower, str] | None = None
        self._looked, self._is_suspicious = time.monotonic(), False
        self._repairs: dict[str, asyncio.Future[None]] = {}
        self._failures: dict[str, _Failure] = {}
        self._repair_lock = AsyncExitStack()
        self._measured_at = 0  # the log's clock

    def suspect(self) -> None:
        """Have the replicas looked at soon."""
        self._is_suspicious = True

    def site_ahead(self, target: Target) -> str | None:
        """A site on which a replica was found to have a write that the log lacks."""
        return self._ahead[1] if self._ahead and self._ahead[0] is target.log else None

    def require_in_step(self, target: Target) -> None:
        """Raise SiteError if there is such a site: then no answer is sure to be current."""
        if self._ahead and (site := self.site_ahead(target)):
            raise SiteError(site, OUT_OF_STEP)

    async def look(self, target: Target, thoroughly: bool = False) -> list[Finding]:
        """Examine every replica."""
        self._looked = time.monotonic()
        self.findings = findings = await examine_all(target, thoroughly=thoroughly)
        ahead = [each.replica.site for each in findings if each.condition is Condition.AHEAD]
        was_ahead = self.site_ahead(target)
        ahead += [  # it cannot clear itself by falling silent
            each.replica.site
            for each in findings
            if each.condition is Condition.DOWN and each.replica.site == was_ahead
        ]
        self._ahead = (target.log, ahead[0]) if ahead else None
        return findings

    async def run(self, repairs: bool) -> None:
        """Watch until cancelled."""
        try:
            while True:
                await asyncio.sleep(_TICK_SECONDS)
                with suppress(FederationError, OSError):  # queries and writes report it
                    await self._tick(repairs)
        finally:
            await stop(self._repairs.values())
            with suppress(FederationError):
                await self._repair_lock.aclose()

    async def _tick(self, repairs: bool) -> None:
        self._repairs = {key: task for key, task in self._repairs.items() if not task.done()}
        if not self._repairs:
            await self._repair_lock.aclose()
        target = (await self._current()).target
        state = await target.log.refresh()
        if not state.is_settled and repairs:
            with suppress(BlockingIOError):
                async with self._lock.write(wait=False):
                    pass
        if target.dictionary.adopted or not self._is_due(target):
            return
        thoroughly, self._is_suspicious = self._is_suspicious, False
        for finding in await self.look(target, thoroughly):
            if repairs and not self._ahead and self._needs_repair(target, finding):
                if not self._repairs:
                    if not await asyncio.to_thread(_has_the_catalog, target):
                        return
                    await self._repair_lock.enter_async_context(target.log.store.repairing())
                self._repairs[finding.replica.key] = asyncio.ensure_future(self._repair(finding))
        if repairs and state.clock != self._measured_at:
            self._measured_at = state.clock
            await compact_bloated(self._lock, target)

    def _is_due(self, target: Target) -> bool:
        state, idle = target.log.state, time.monotonic() - self._looked
        if self._is_suspicious or any(each.fault for each in self.findings) or state.absent:
            return self._is_suspicious or idle >= _WHILE_ABSENT_SECONDS
        if state.marks or any(len(replicas) > 1 for replicas in target.replicas.values()):
            return idle >= _WHILE_IN_SYNC_SECONDS
        return is_shared(target) and 0 < self._recheck <= idle

    def _needs_repair(self, target: Target, finding: Finding) -> bool:
        key, condition = finding.replica.key, finding.condition
        failure = self._failures.get(key)
        if key in self._repairs or condition is Condition.DOWN:
            return False
        if failure and failure.mark == finding.mark and time.monotonic() < failure.retry_at:
            return condition is Condition.CURRENT and not finding.is_in_sync
        if condition is Condition.LOST:
            return len(target.replicas[finding.replica.site]) > 1
        return condition is Condition.BEHIND or not finding.is_in_sync

    async def _repair(self, finding: Finding) -> None:
        key, started = finding.replica.key, time.monotonic()
        try:
            await repair(self._lock, finding.replica.site, key)
            self._failures.pop(key, None)
        except (FederationError, OSError) as error:
            earlier = self._failures.get(key)
            delay = min(2 * earlier.delay, _LONGEST_DELAY) if earlier else _WHILE_ABSENT_SECONDS
            self._failures[key] = _Failure(
                finding.mark, delay, 2 * time.monotonic() - started + delay
            )
            log.error("replica %s is not repaired: %s", key, error)
        self._looked = 0.0


def _has_the_catalog(target: Target) -> bool:
    """Hosts that were only given the dictionary share no lock, and would undo each other's work."""
    return target.folder.get(record_of(target.dictionary.generation, DICTIONARY)) is not None


def is_shared(target: Target) -> bool:
    """Whether something else than this log's writers could reach the sites."""
    sites = target.dictionary.sites.values()
    return not target.dictionary.adopted and any(site.config.endpoints for site in sites)
