"""Answers queries on the published generation, and follows the folder to the next one."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Hashable, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress
from copy import copy
from functools import partial
from typing import Any, Self

from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.opening import Location, open_catalog
from federator.catalog.site_config import SiteConfig
from federator.engine.dependencies import data_read
from federator.engine.options import EngineOptions
from federator.engine.plan_cache import PlanCache, is_cacheable
from federator.engine.queueing import LargeQueries
from federator.engine.write_queue import WriteQueue
from federator.errors import (
    CatalogUnavailable,
    FederationError,
    LimitExceeded,
    NotStored,
    QueryTimeout,
    SiteError,
)
from federator.execution.context import Cluster, ExecutionContext, Resources
from federator.execution.memory import pool_for
from federator.execution.operators.registry import OPERATORS
from federator.execution.pacing import Pacer
from federator.execution.results.answer import Answer
from federator.execution.spill.space import SpillSpace
from federator.execution.streams import stop
from federator.planner.context import TooManyGraphs
from federator.planner.cost.estimates import Statistics
from federator.planner.planner import QueryPlan
from federator.sites.adopted.freshness import Freshness
from federator.sites.client import SiteClient, Traffic
from federator.sites.local import running
from federator.sites.services import AllowList, ServiceClient
from federator.sites.transport.session import Session
from federator.sparql.algebra import Dataset, Query
from federator.sparql.deadline import NEVER, Deadline
from federator.updates.changes.operations import Limits
from federator.updates.locking.read_view import ReadView
from federator.updates.locking.read_write_lock import ReadWriteLock, Superseded
from federator.updates.log.follower import Follower
from federator.updates.replicas.examining import Finding
from federator.updates.replicas.replica import replicas_of
from federator.updates.replicas.watching import Watcher, is_shared
from federator.updates.restore_check import check_not_restored
from federator.updates.safety import refuse_adopted
from federator.updates.target import Target
from federator.updates.transaction import Transaction, transaction

log = logging.getLogger("federator")
_FOLLOW_EVERY = 0.5
_REFUSAL_SECONDS = 0.2


class Generation:
    """One dictionary with its sites running, kept until its last query ends."""

    def __init__(
        self, target: Target, plans: PlanCache, local_sites: ExitStack, freshness: Freshness
    ) -> None:
        self.target = target
        self.cluster = target.cluster
        self.dictionary = target.dictionary
        self.plans = plans
        self.local_sites = local_sites
        self.freshness = freshness
        self.queries = 0


class Engine:
    """An open federation folder. Get one from `open`, and ask it with `query`."""

    def __init__(self, folder: Catalog, options: EngineOptions) -> None:
        self.folder, self.options = folder, options
        self.traffic: defaultdict[str, Traffic] = defaultdict(Traffic)
        self.plan_cache: Counter[str] = Counter()  # "hit" and "miss"
        self.pool = pool_for(options.memory_pool, options.processes)
        self.spill = SpillSpace(options.spill_dir, options.spill_limit, options.processes)
        self._pacer = Pacer()
        allowed = AllowList(options.allowed_urls)
        self.session = Session()
        self.services = ServiceClient(self.session.general, allowed, options.max_memory // 8)
        self._generations: list[Generation] = []  # the last is current
        self._version: Hashable = None
        self._refusal: CatalogUnavailable | None = None  # of the last try to switch
        self._refused_at = 0.0
        self._switching = asyncio.Lock()
        self._logs: dict[tuple[str, str], Follower] = {}  # by federation and base graph
        self.lock = ReadWriteLock(self.current, options.write_log_size)
        self.watcher = Watcher(self.lock, self.current, options.recheck)
        self.write_queue = WriteQueue(self._transaction)
        self.is_behind = False  # the published generation could not be opened
        self.writes: set[asyncio.Future[Any]] = set()  # waiting or under way

    @classmethod
    @asynccontextmanager
    async def open(cls, dir: Location, options: EngineOptions | None = None) -> AsyncIterator[Self]:
        """Start the folder's local sites, and stop them again at the end."""
        engine, tasks = cls(open_catalog(dir), options or EngineOptions()), []
        try:
            engine.spill.in_background(engine.spill.sweep)
            first = await engine.current()
            await first.freshness.wait_for_first_check()
            tasks.append(asyncio.ensure_future(engine._follow()))
            if engine.options.recheck and is_shared(first.target):
                await engine.watcher.look(first.target)
            tasks.append(asyncio.ensure_future(engine.watcher.run(engine.options.repairs)))
            yield engine
        finally:
            await asyncio.gather(*engine.writes, return_exceptions=True)
            await stop(tasks)
            await engine.write_queue.close()
            await engine.lock.close()
            for follower in engine._logs.values():
                await follower.store.close()
            for generation in engine._generations:
                await generation.freshness.close()
            await engine.session.close()
            await asyncio.to_thread(engine.spill.close)
            for generation in engine._generations:
                await asyncio.to_thread(generation.local_sites.close)

    @asynccontextmanager
    async def query(
        self,
        query: str | Query,
        *,
        dataset: Dataset | None = None,
        timeout: float | None = None,
        analyze: bool = False,
        jena: bool = False,
        union: bool = True,
        queue: LargeQueries | None = None,
    ) -> AsyncIterator[Answer]:
        """Plan a query, and hold a read lock while its answer is read.

        The deadline also covers that reading, and `timeout` can only shorten it. `jena` answers a
        text in Jena's dialect; a parsed query says so itself. Without `union`, the default graph
        is the stored one whatever the options say. A large query waits in the `queue`, unlocked.
        """
        seconds = min(filter(None, (timeout, self.options.timeout)), default=None)
        run = generation = read_lock = end_turn = None
        is_waiting = False
        try:
            async with asyncio.timeout(seconds) as timer:
                deadline = Deadline.after(seconds)
                while True:  # the plan says what to lock, and the lock if the plan still holds
                    generation = await self.current()
                    plan = await self.plan(
                        generation, query, dataset, analyze, jena, deadline, union
                    )
                    if queue and not end_turn:
                        if end_turn := await queue.admit(plan.root, seconds):
                            continue  # another generation may have been published meanwhile
                    target, names, is_waiting = generation.target, data_read(plan.query), True
                    with suppress(Superseded):
                        read_lock = await self.lock.read(target.log, names)
                        view = ReadView(target, names, suspect=self.watcher.suspect)
                        generation.queries += 1
                        if await self.current() is generation:
                            break
                        generation.queries -= 1
                        read_lock.release()
                        read_lock = None
                is_waiting = False
                generation.freshness.require()
                self.watcher.require_in_step(target)
                run = ExecutionContext(
                    generation.cluster if generation.dictionary.adopted else view.cluster(),
                    OPERATORS,
                    deadline=deadline.at if seconds else None,
                    memory_limit=self.options.max_memory,
                    base=plan.query.base,
                    analyze=analyze,
                    constants=plan.constants,
                    jena=plan.query.jena,
                    exact_dictionary=partial(view.state.counts.applied_to, generation.dictionary),
                )
                yield Answer(plan, run)
        except TimeoutError:
            if not timer.expired():
                raise
            pending = ", ".join(+run.waiting_for) if run else ""
            waiting = f" while waiting for site {pending}" if pending else ""
            waiting = " while waiting for a write" if is_waiting else waiting
            raise QueryTimeout(f"the query timed out after {seconds:g} seconds{waiting}") from None
        except SiteError as error:
            if generation:
                generation.freshness.suspect(error.site)
            raise
        except RecursionError:
            raise LimitExceeded("the query is nested too deeply") from None
        finally:
            if end_turn:
                end_turn()
            if generation and read_lock:
                generation.queries -= 1
                read_lock.release()
            if run:
                await run.close()

    async def plan(
        self,
        generation: Generation,
        query: str | Query,
        dataset: Dataset | None = None,
        fresh: bool = False,
        jena: bool = False,
        deadline: Deadline = NEVER,
        union: bool = True,
    ) -> QueryPlan:
        """Plan a query. A plan to show must be `fresh`: a cached one has another's constants."""
        plans = generation.plans
        if not union:
            options = replace(self.options, union_default_graph=False)
            plans = PlanCache(generation.cluster.statistics, options, self.services.allowed)
        if isinstance(query, str) and len(query) > self.options.max_query_size:
            raise LimitExceeded(f"the query is longer than {self.options.max_query_size:,} bytes")
        plan, hit = None, False
        if not fresh and is_cacheable(query):
            with suppress(TooManyGraphs):
                try:
                    plan, hit = plans.cached(query, dataset, jena)
                except QueryTimeout:
                    plan, hit = await asyncio.to_thread(
                        plans.cached, query, dataset, jena, deadline
                    )
        plan = plan or await asyncio.to_thread(plans.plan, query, dataset, jena, deadline)
        self.plan_cache["hit" if hit else "miss"] += 1
        return plan

    @asynccontextmanager
    async def _transaction(self) -> AsyncIterator[tuple[Transaction, Limits]]:
        async with self.lock.write() as (generation, appender):
            refuse_adopted(generation.dictionary)
            if self.is_behind:
                raise NotStored("the published generation could not be opened: see the log")
            target, options = generation.target, self.options
            self.watcher.require_in_step(target)
            async with transaction(target, appender, options.write_wait, self.watcher.suspect) as t:
                yield t, Limits(generation.plans.options, options.max_memory)

    async def health(self) -> dict[str, list[str | None]]:
        """For each site, what is wrong with each of its replicas, if anything."""
        return await self.faults(await self.replicas())

    async def replicas(self) -> list[Finding]:
        """The state of each replica just now. Adopted stores are not written to, and have none."""
        await self._generations[-1].target.log.refresh()
        return await self.watcher.look((await self.current()).target)

    async def faults(self, found: list[Finding]) -> dict[str, list[str | None]]:
        """`health`, given what `replicas` has just found."""
        faults: dict[str, list[str | None]] = {}
        for finding in found:
            faults.setdefault(finding.replica.site, []).append(finding.fault)
        if faults:
            self.watcher.require_in_step(self._generations[-1].target)
            return faults
        generation = await self.current()
        sites, stale = generation.cluster.sites, generation.freshness.faults
        checks = await asyncio.gather(*[client.check() for client in sites.values()])
        return {
            name: [fault or stale.get(name) for fault in replicas]
            for name, replicas in zip(sites, checks, strict=True)
        }

    async def current(self) -> Generation:
        """The published generation. Every query checks, so it sees a load that has just ended."""
        if not self._generations or self.folder.version() != self._version:
            # Shielded: a client that hangs up must not leave sites half started.
            switching = asyncio.ensure_future(self._switch())
            switching.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.shield(switching)
        return self._generations[-1]

    async def ready_generation(self) -> Generation | None:
        """The generation that a query would run on now, unless it would wait for one or fail.

        Its log has just been read.
        """
        generation = self._generations[-1]
        await generation.target.log.refresh()
        is_ready = self.folder.version() == self._version and generation is self._generations[-1]
        return generation if is_ready and not self.watcher.site_ahead(generation.target) else None

    async def _switch(self) -> None:
        async with self._switching:
            version = self.folder.version()
            if self._generations and version == self._version:
                return
            if self._refusal and time.monotonic() < self._refused_at + _REFUSAL_SECONDS:
                raise copy(self._refusal)  # or each waiting query would try in its turn
            local_sites, dictionary = ExitStack(), None
            try:
                dictionary = await asyncio.to_thread(self.folder.read)
                configs = [site.config for site in dictionary.sites.values()]
                started = await asyncio.to_thread(
                    local_sites.enter_context, running(self.folder, configs)
                )
                if self.folder.is_shared:
                    local_sites.enter_context(self.folder.using(dictionary))
                    await check_not_restored(self.target_for(dictionary, started))
                self._generations.append(self._generation(dictionary, started, local_sites))
                self.is_behind = False
                log.info("serving generation %d", dictionary.generation)
            except FederationError as error:
                await asyncio.to_thread(local_sites.close)
                if isinstance(error, CatalogUnavailable):
                    self._refusal, self._refused_at = error, time.monotonic()
                    raise
                if self.folder.is_shared:  # other hosts may be writing to the new one
                    raise
                # Only another generation can be done without: a write may have outdated this one.
                if not self._generations or self.folder.is_written(self._number()):
                    raise
                if dictionary and dictionary.base_graph and dictionary.base_graph == self._base():
                    raise  # the same data in another layout
                log.error("staying on generation %d: %s", self._number(), error)
                self.is_behind = True
            self._version = version

    def _base(self) -> str:
        return self._generations[-1].dictionary.base_graph

    def _number(self) -> int:
        return self._generations[-1].dictionary.generation

    def target_for(self, dictionary: Dictionary, configs: Mapping[str, SiteConfig]) -> Target:
        """The clients that read and write a dictionary's sites, which run as `configs` say."""
        statistics = Statistics(dictionary)
        clients = {
            name: SiteClient(
                self.session, configs[name], entry, self.traffic[name], dictionary.adopted
            )
            for name, entry in dictionary.sites.items()
        }
        dialects = statistics.dialects
        resources = Resources(self.pool, self.spill, self.options.spill_threshold, self._pacer)
        cluster = Cluster(
            statistics, clients, self.services, dialects.term_key, dialects.like_jena, resources
        )
        replicas = {} if dictionary.adopted else replicas_of(self.session, configs, dictionary)
        if (data := (dictionary.federation, dictionary.base_graph)) not in self._logs:
            self._logs[data] = Follower(self.folder, dictionary)
        return Target(self.folder, self._logs[data], cluster, replicas)

    def _generation(
        self,
        dictionary: Dictionary,
        configs: Mapping[str, SiteConfig],
        local_sites: ExitStack,
        freshness: Freshness | None = None,
    ) -> Generation:
        target = self.target_for(dictionary, configs)
        plans = PlanCache(target.cluster.statistics, self.options, self.services.allowed)
        if not freshness:
            freshness = Freshness(self.session, dictionary, self._serve_refreshed)
            freshness.watch(self.options.recheck)
        return Generation(target, plans, local_sites, freshness)

    async def _serve_refreshed(self, freshness: Freshness, dictionary: Dictionary) -> None:
        """Serve an adopted federation's new dictionary, and publish it if the folder allows."""
        async with self._switching:
            if self._generations[-1].freshness is not freshness:
                return  # another generation has been published meanwhile
            configs = {name: site.config for name, site in dictionary.sites.items()}
            self._generations.append(self._generation(dictionary, configs, ExitStack(), freshness))
            follower = self._generations[-1].target.log
            with suppress(OSError, FederationError):
                async with follower.store.writing(wait=False) as writer:
                    await follower.refresh()
                    if self.folder.version() == self._version and not self.is_behind:
                        await writer.publish(dictionary)
                        await follower.refresh()
                        self._version = self.folder.version()

    async def _follow(self) -> None:
        reported = ""
        while True:
            await asyncio.sleep(_FOLLOW_EVERY)
            try:
                await self._generations[-1].target.log.refresh()
                await self.current()
                reported = ""
            except FederationError as error:
                if reported != (reported := str(error)):
                    log.error("cannot open the published generation: %s", error)
            for old in [each for each in self._generations[:-1] if not each.queries]:
                if old.freshness is not self._generations[-1].freshness:
                    await old.freshness.close()
                await asyncio.to_thread(old.local_sites.close)
                self._generations.remove(old)
            used = [each.target.log for each in self._generations]
            for data in [data for data, each in self._logs.items() if each not in used]:
                await self._logs.pop(data).store.close()
