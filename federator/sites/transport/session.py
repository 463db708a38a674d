"""The HTTP connections of one event loop."""

from typing import Self
from weakref import WeakSet

import aiohttp

from federator.sites.transport.connections import KEEP_IDLE_SECONDS, ConnectionPool

USER_AGENT = "sparql-federator"


class Session:
    """Owns every connection that is made on one event loop."""

    def __init__(self) -> None:
        # For all that a ConnectionPool cannot do, and like one without a limit.
        self.general = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=KEEP_IDLE_SECONDS),
            cookie_jar=aiohttp.DummyCookieJar(),
            headers={"User-Agent": USER_AGENT},
            skip_auto_headers=("Accept-Encoding",),
            timeout=aiohttp.ClientTimeout(),
            read_bufsize=1 << 18,
        )
        self.pools: WeakSet[ConnectionPool] = WeakSet()

    async def close(self) -> None:
        """Close all connections."""
        for pool in self.pools:
            pool.close()
        await self.general.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
