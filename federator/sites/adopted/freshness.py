"""Notices when an adopted store has changed so that its dictionary would give short answers."""

import asyncio
import logging
import time
from collections.abc import Awaitable
from contextlib import aclosing

from federator.catalog.dictionary import Dictionary, Site
from federator.errors import SiteError
from federator.sites.adopted.holdings import read_holdings, stale_because
from federator.sites.client import SiteClient, Traffic
from federator.sites.results.marker import Select
from federator.sites.results.rows import parse_rows, store_blank_nodes
from federator.sites.transport.session import Session

log = logging.getLogger("federator")
# A check reads the whole store, so it may take only this share of the store's time.
_DUTY = 0.05
_FIRST_CHECK_SECONDS = 30


class Freshness:
    def __init__(self, session: Session, dictionary: Dictionary) -> None:
        self.stale: dict[str, str] = {}  # the cause, by site
        self._dictionary = dictionary
        self._first_checks: list[asyncio.Task[None]] = []
        self._watchers: list[asyncio.Task[None]] = []
        # Clients of their own: they see graphs that the dictionary does not list.
        self._clients = {
            name: SiteClient(session, site.config, Site(config=site.config), Traffic(), True)
            for name, site in dictionary.sites.items()
            if dictionary.adopted
        }

    def require(self) -> None:
        """Any query could be short, as the planner does not know what the store has gained."""
        for site, cause in self.stale.items():
            raise SiteError(site, cause)

    def watch(self, every: float) -> None:
        """Check each store now and from then on, until `close`."""
        for name in self._clients if every else ():
            self._first_checks.append(first := asyncio.ensure_future(self._check(name)))
            self._watchers.append(asyncio.ensure_future(self._recheck(name, first, every)))

    async def wait_for_first_check(self) -> None:
        """For a while only: a store that hangs must not keep the others from being served."""
        if self._first_checks:
            _, pending = await asyncio.wait(self._first_checks, timeout=_FIRST_CHECK_SECONDS)
            if pending:
                log.warning("going on while the adopted stores are still checked for changes")

    async def close(self) -> None:
        tasks = self._first_checks + self._watchers
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _recheck(self, name: str, first: Awaitable[None], every: float) -> None:
        check = first
        while True:
            started = time.monotonic()
            await check
            await asyncio.sleep(max(every, (time.monotonic() - started) / _DUTY))
            check = self._check(name)

    async def _check(self, name: str) -> None:
        async def select(query: str, columns: tuple[str, ...]) -> list[dict[str, str]]:
            request = Select(tuple(f"?{column}" for column in columns), f"{{ {query} }}")
            async with aclosing(self._clients[name].select(request, None)) as chunks:
                lines = b"".join([chunk async for chunk in chunks])
            rows = parse_rows(store_blank_nodes(lines, "")) if lines else []
            return [{c: term for c, term in zip(columns, row, strict=True) if term} for row in rows]

        try:
            holdings = await read_holdings(self._dictionary.sites[name].config, select)
        except SiteError as error:
            # Queries that need a store that is down fail by themselves.
            log.warning("cannot check for changes: %s", error)
            return
        if cause := stale_because(self._dictionary, name, holdings):
            if name not in self.stale:
                log.error("site %s: %s", name, cause)
            self.stale[name] = cause
        else:
            self.stale.pop(name, None)
