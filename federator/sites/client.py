"""A site as the federator sees it: one or more equal replicas, with failover between them."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass
from itertools import count

from federator.catalog.dictionary import Site
from federator.catalog.site_config import SiteConfig
from federator.errors import SiteError, SiteUnavailable
from federator.sites.dialects import dialect_of
from federator.sites.replica import MarkCheck, ReplicaClient
from federator.sites.results.marker import Select
from federator.sites.transport.proxies import is_loopback
from federator.sites.transport.session import Session

# Rows already passed on cannot be taken back, so with a replica left this much is read first.
_RETRYABLE_BYTES = 32 << 20
_SILENCE_BEFORE_PROBE = 1.0
_PROBE_TIMEOUT = 2.0
_RETRY_DOWN_AFTER = 5.0


@dataclass
class Traffic:
    """What has gone to and come from one site."""

    requests: int = 0
    rows: int = 0
    bytes: int = 0
    errors: int = 0
    seconds: float = 0.0
    in_use: int = 0  # requests now holding a connection


class SiteClient:
    """Sends subqueries to a site's replicas in turn, and to the next if one fails."""

    def __init__(
        self,
        session: Session,
        config: SiteConfig,
        entry: Site,
        traffic: Traffic,
        adopted: bool = False,
    ) -> None:
        self.name = config.name
        self.dialect = dialect_of(config, entry.graphs if adopted else None)
        self.traffic = traffic
        self._replicas = [ReplicaClient(session, self.dialect, each) for each in config.endpoints]
        self.is_on_this_machine = any(is_loopback(each.url) for each in self._replicas)
        self._turns = count(1)
        self._check: MarkCheck | None = None
        some_graph = [graph for graph, size in entry.graphs.items() if size][:1]
        self._probe = Select(("?x",), "{ FILTER(BOUND(?x)) }", tuple(some_graph))

    async def select(self, select: Select, deadline: float | None) -> AsyncGenerator[bytes, None]:
        """The whole answer as chunks of TSV lines, or SiteError."""
        traffic, started = self.traffic, time.monotonic()
        traffic.requests += 1
        traffic.in_use += 1
        if len(self._replicas) == 1:
            chunks = self._replicas[0].select(select, deadline, self._check)
        else:
            chunks = self._with_failover(select, deadline)
        try:
            async for chunk in chunks:
                traffic.rows += chunk.count(b"\n")
                traffic.bytes += len(chunk)
                yield chunk
        except SiteError:
            traffic.errors += 1
            raise
        finally:
            traffic.in_use -= 1
            traffic.seconds += time.monotonic() - started
            await chunks.aclose()

    def checked_by(self, check: MarkCheck) -> "SiteClient":
        """A client of the same replicas, which takes only the answers that pass this check."""
        checked = object.__new__(SiteClient)  # `copy` takes four times as long, for each query
        checked.__dict__ = {**self.__dict__, "_check": check}
        return checked

    async def ping(self) -> None:
        """Have a replica answer a subquery with no rows, or raise SiteError."""
        async with aclosing(self.select(self._probe, None)) as chunks:
            async for _ in chunks:
                pass

    async def check(self) -> list[str | None]:
        """For each replica, what is wrong with it, if anything."""
        return await asyncio.gather(*[self._fault(replica) for replica in self._replicas])

    async def _with_failover(
        self, select: Select, deadline: float | None
    ) -> AsyncGenerator[bytes, None]:
        *others, last = self._in_order_of_preference()
        for replica in others:
            async with aclosing(replica.select(select, deadline, self._check)) as chunks:
                try:
                    first = await self._read_while_alive(replica, chunks)
                except SiteError:
                    replica.down_since = time.monotonic()
                    continue
                replica.down_since = None
                for chunk in first:
                    yield chunk
                async for chunk in chunks:
                    yield chunk
                return
        async with aclosing(last.select(select, deadline, self._check)) as chunks:
            async for chunk in chunks:
                yield chunk
        last.down_since = None

    def _in_order_of_preference(self) -> list[ReplicaClient]:
        replicas, check = self._replicas, self._check
        if check:
            replicas = [each for each in replicas if not check.absence(each)] or replicas[:1]
        turn = next(self._turns) % len(replicas)
        recently = time.monotonic() - _RETRY_DOWN_AFTER
        return sorted(
            replicas[turn:] + replicas[:turn],
            key=lambda replica: replica.down_since is not None and replica.down_since > recently,
        )

    async def _read_while_alive(
        self, replica: ReplicaClient, chunks: AsyncGenerator[bytes, None]
    ) -> list[bytes]:
        """A slow query and a frozen server look alike, until the server is asked something else."""

        async def read() -> list[bytes]:
            held, size = [], 0
            while size < _RETRYABLE_BYTES and (chunk := await anext(chunks, None)):
                held.append(chunk)
                size += len(chunk)
            return held

        reading = asyncio.ensure_future(read())
        try:
            while not (await asyncio.wait([reading], timeout=_SILENCE_BEFORE_PROBE))[0]:
                if (fault := await self._fault(replica)) and not reading.done():
                    raise SiteUnavailable(self.name, fault)
            return reading.result()
        finally:
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)

    async def _fault(self, replica: ReplicaClient) -> str | None:
        try:
            async with (
                asyncio.timeout(_PROBE_TIMEOUT),
                aclosing(replica.select(self._probe, None)) as rows,
            ):
                async for _ in rows:
                    pass
        except TimeoutError:
            return f"it did not answer within {_PROBE_TIMEOUT:g} seconds"
        except SiteError as error:
            return error.cause
        return None
