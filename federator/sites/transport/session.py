"""The HTTP connections of one event loop."""

from typing import Self
from weakref import WeakSet

import aiohttp

from federator.sites.transport.connections import KEEP_IDLE_SECONDS, ConnectionPool


class Session:
    def __init__(self) -> None:
        # For all that a ConnectionPool cannot do, and like one without a limit.
        self.general = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=KEEP_IDLE_SECONDS),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept-Encoding", "User-Agent"),
            timeout=aiohttp.ClientTimeout(),
            read_bufsize=1 << 18,
        )
        self.pools: WeakSet[ConnectionPool] = WeakSet()

    async def close(self) -> None:
        for pool in self.pools:
            pool.close()
        await self.general.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
