"""Watches adopted stores, and brings the dictionary up to date when one changes."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import SiteConfig
from federator.errors import FederationError, SiteError
from federator.sites.adopted.graphs import Indistinct
from federator.sites.adopted.holdings import ADOPT_AGAIN, Holdings, change, read_holdings, refreshed
from federator.sites.dialects import dialect_of
from federator.sites.probes.traits import examined
from federator.sites.replica import ReplicaClient
from federator.sites.transport.session import Session

log = logging.getLogger("federator")
# A check reads the whole store, so it may take only this share of the store's time.
_DUTY = 0.05
_FIRST_CHECK_SECONDS = 30
_EMPTIED = f"the store has lost all of its triples: restore it or, if that is meant, {ADOPT_AGAIN}"


class Freshness:
    """The checks on one generation's stores. `serve` is given each new dictionary."""

    def __init__(
        self,
        session: Session,
        dictionary: Dictionary,
        serve: Callable[["Freshness", Dictionary], Awaitable[None]],
    ) -> None:
        self.faults: dict[str, str] = {}  # by site: why no dictionary can describe it
        self._session, self._dictionary, self._serve = session, dictionary, serve
        self._first_checks: list[asyncio.Task[None]] = []
        self._watchers: list[asyncio.Task[None]] = []
        self._suspected = {name: asyncio.Event() for name in dictionary.sites}

    def require(self) -> None:
        """Fail if any store has a fault: the planner does not know which queries it affects."""
        for site, cause in self.faults.items():
            raise SiteError(site, cause)

    def watch(self, every: float) -> None:
        """Check each store now and from then on, until `close`."""
        for name in self._dictionary.sites if every and self._dictionary.adopted else ():
            self._first_checks.append(first := asyncio.ensure_future(self._check(name)))
            self._watchers.append(asyncio.ensure_future(self._recheck(name, first, every)))

    def suspect(self, site: str) -> None:
        """Check the store as soon as its share of time allows, since a query has failed on it."""
        if site in self._suspected:
            self._suspected[site].set()

    async def wait_for_first_check(self) -> None:
        """For a while only: a store that hangs must not keep the others from being served."""
        if self._first_checks:
            _, pending = await asyncio.wait(self._first_checks, timeout=_FIRST_CHECK_SECONDS)
            if pending:
                log.warning("going on while the adopted stores are still checked for changes")

    async def close(self) -> None:
        """Stop the checks."""
        tasks = self._first_checks + self._watchers
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _recheck(self, name: str, first: Awaitable[None], every: float) -> None:
        check = first
        while True:
            started = time.monotonic()
            await check
            await asyncio.sleep(rest := (time.monotonic() - started) / _DUTY)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(every - rest, 0)):
                    await self._suspected[name].wait()
            self._suspected[name].clear()
            check = self._check(name)

    async def _check(self, name: str) -> None:
        known = self._dictionary.sites[name]
        try:
            holdings = await self._holdings(known.config)
            if known.graphs and not holdings.graphs:
                return self._fail(name, _EMPTIED)
            cause = change(self._dictionary, name, holdings)
            if cause or holdings.layout.site != known.config:
                log.info(
                    "site %s: refreshing the dictionary, as %s", name, cause or "it was probed"
                )
                self._dictionary = refreshed(self._dictionary, name, holdings)
                await self._serve(self, self._dictionary)
            self.faults.pop(name, None)
        except Indistinct as error:
            self._fail(name, error.cause)
        except FederationError as error:
            # Queries that need a store that is down fail by themselves.
            log.warning("cannot check for changes: %s", error)
        return None

    async def _holdings(self, site: SiteConfig) -> Holdings:
        if not site.traits.probed:  # it was adopted by a release that did not probe
            try:
                site, _ = await examined(self._session, site)
            except SiteError as error:
                log.warning("cannot probe the store: %s", error)
        *others, last = (
            ReplicaClient(self._session, dialect_of(site, ()), each) for each in site.endpoints
        )
        for client in others:
            with suppress(SiteError):
                return await read_holdings(client, site)
        return await read_holdings(last, site)

    def _fail(self, name: str, cause: str) -> None:
        if name not in self.faults:
            log.error("site %s: %s", name, cause)
        self.faults[name] = cause
