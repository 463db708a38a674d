"""One request's changes, made on all sites or on none."""

import asyncio
import logging
import os
import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary
from federator.errors import FederationError, NotStored, SiteError, SiteUnavailable
from federator.execution.context import Cluster
from federator.planner.cost.estimates import Statistics
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Changes, Place, by_home
from federator.updates.changes.lookups import Lookups, Search, TripleLookup
from federator.updates.fragments.placing import Placing
from federator.updates.locking.file_locks import close_gate
from federator.updates.log import capture, checkpoint, journal, replay
from federator.updates.log.journal import Abort, Commit, Step
from federator.updates.log.replay import Target
from federator.updates.replicas import Replica, all_finished

log = logging.getLogger("federator")
OUT_OF_STEP = (
    "its last write is not the one that this folder records: it has lost its data, was restored "
    "from a backup, or is written to through another copy of the folder"
)


def coordinator(dictionary: Dictionary) -> list[str]:
    """The site that every write stamps, so that two copies of the folder find each other out.

    There is none if all sites are local, since those are copied with the folder.
    """
    shared = [name for name, site in dictionary.sites.items() if site.config.endpoints]
    return [] if dictionary.adopted else shared[:1]


class Transaction:
    """Quads are gathered until something has to read them. Only then are queries kept out."""

    def __init__(self, target: Target, patience: float) -> None:
        self._target, self._patience = target, patience
        self._journal = journal.journal_path(target.folder, target.dictionary.generation)
        saved = checkpoint.read_checkpoint(target.folder, target.dictionary.generation)
        self.dictionary = saved.applied_to(target.dictionary)  # exact, as of the last step
        self.graphs = dict.fromkeys(self.dictionary.named_graphs)  # those that exist, as of now
        self._earlier_stamps = saved.stamps
        self._stamps = dict(saved.stamps)
        self._stamp = f'"{secrets.token_hex(8)}"'
        self._pending: dict[Quad, tuple[Quad, bool]] = {}  # by key; True to insert
        self._changes_data = False
        self._gate: int | None = None
        self._is_announced = self._is_decided = False

    def insert(self, quads: Iterable[Quad]) -> None:
        key = self._target.federation.term_key
        for quad in quads:
            self._pending[quad[0], quad[1], key(quad[2]), quad[3]] = quad, True
            if quad[3]:
                self.graphs[quad[3]] = None

    def delete(self, quads: Iterable[Quad]) -> None:
        key = self._target.federation.term_key
        for quad in quads:
            self._pending[quad[0], quad[1], key(quad[2]), quad[3]] = quad, False

    async def readable(self) -> Cluster:
        """The federation with all that was inserted and deleted so far."""
        if step := await self.prepare():
            await self._write(step)
        return self._target.federation._replace(statistics=Statistics(self.dictionary))

    def lookups(self) -> Lookups:
        return Lookups(self._target.federation, self.dictionary)

    async def prepare(self) -> Step | None:
        """Work out what the gathered quads change. No site is written to."""
        inserts = [quad for quad, is_insert in self._pending.values() if is_insert]
        deletes = [quad for quad, is_insert in self._pending.values() if not is_insert]
        self._pending = {}
        lookups = self.lookups()
        placing = Placing(lookups)
        homes = {place.site for place in by_home(inserts + deletes, self.dictionary)}
        await lookups.run(
            [
                *placing.in_base(inserts, deletes),
                *placing.in_fragments(self.dictionary.patterns.values(), inserts, deletes),
                *(self._stamp_check(site, lookups) for site in self._with_coordinator(homes)),
            ]
        )
        sites = {place.site for place in placing.wanted}
        await lookups.run(
            [*placing.filling_fragments(), *(self._stamp_check(site, lookups) for site in sites)]
        )
        changes = placing.changes
        same_graphs = self.graphs.keys() == self.dictionary.named_graphs.keys()
        if not changes.sites and same_graphs:
            return None
        self._changes_data = True
        capture.note(self._target.folder, self.dictionary, changes)
        return await self.step_of(changes, lookups)

    async def step_of(self, changes: Changes, lookups: Lookups) -> Step:
        """Fails, while nothing is touched yet, if a copy that the step needs is down or behind."""
        sites = self._with_coordinator(changes.sites)
        await lookups.run([self._stamp_check(site, lookups) for site in sites])
        await all_finished(
            self._check_copy(copy)
            for site in sites
            for copy in self._target.replicas[site]
            if len(self._target.replicas[site]) > 1 or site not in self._stamps
        )
        stamped = {site: {checkpoint.write_id_graph(self.dictionary): 1} for site in sites}
        after = checkpoint.with_graph_sizes(checkpoint.after(self.dictionary, changes), stamped)
        for graph in after.named_graphs.keys() - self.graphs.keys():
            if after.named_graphs[graph]:
                raise NotStored(f"the sites do not find all of {graph}: run `sparql-loader verify`")
        named = {graph: after.named_graphs.get(graph, 0) for graph in self.graphs}
        self.dictionary = replace(after, named_graphs=named)
        self._stamps |= dict.fromkeys(sites, self._stamp)
        return Step(changes, self._stamp, {s: self._earlier_stamps.get(s, "") for s in sites})

    async def commit(self, step: Step | None) -> None:
        """With the last step, from `prepare` or `step_of`."""
        if step is None and self._gate is None:
            return
        saved, dictionary = checkpoint.settle(
            self._target.dictionary, self.dictionary, self._stamps
        )
        commit = Commit(saved, dictionary, self._changes_data)
        await all_finished(
            [
                self._write(step or Step(Changes(), self._stamp, {}), commit),
                asyncio.to_thread(replay.stage_checkpoint, self._target, commit),
            ]
        )
        self._is_decided = True
        if dictionary:
            await asyncio.to_thread(replay.finish, self._target, commit)
        else:
            replay.finish(self._target, commit)

    async def _write(self, step: Step, *more: Commit) -> None:
        if self._gate is None:
            self._journal.touch()
            self._is_announced = True
            self._gate = await close_gate(self._target.folder, self._patience)
        writing = asyncio.ensure_future(
            asyncio.to_thread(journal.append, self._journal, step, *more)
        )
        try:
            await asyncio.shield(writing)
        finally:
            await writing  # a deadline must not leave the thread writing behind the undo
        await replay.apply(self._target, step)

    async def abort(self) -> None:
        if not self._is_announced or self._is_decided:
            return
        try:
            if await asyncio.to_thread(journal.read, self._journal):
                await asyncio.to_thread(journal.append, self._journal, Abort())
            await replay.recover(self._target)
        except (FederationError, OSError) as error:
            log.error("a failed write is not yet undone everywhere: %s", error)

    def open_gate(self) -> None:
        if self._gate is not None:
            os.close(self._gate)

    def _with_coordinator(self, sites: set[str]) -> set[str]:
        return sites.union(coordinator(self.dictionary)) if sites else sites

    def _stamp_check(self, site: str, lookups: Lookups) -> Search[None]:
        """Rides along with the other reads, for the sites that `_check_copy` is not used on."""
        if site in self._stamps:
            graph = checkpoint.write_id_graph(self.dictionary)
            probe = TripleLookup(Place(site, graph), f"<{graph}>", f"<{graph}>", "")
            yield [probe]
            if [triple[2] for triple in lookups.answers[probe]] != [self._stamps[site]]:
                raise SiteError(site, OUT_OF_STEP)

    async def _check_copy(self, copy: Replica) -> None:
        expected = {self._stamps[copy.site]} if copy.site in self._stamps else set()
        graphs = tuple(self.dictionary.sites[copy.site].graphs)[:1]
        if await copy.stamps(checkpoint.write_id_graph(self.dictionary), graphs) != expected:
            raise SiteError(copy.site, OUT_OF_STEP)


@asynccontextmanager
async def transaction(target: Target, patience: float) -> AsyncIterator[Transaction]:
    """The caller has the write lock, and there is no journal. A failure undoes all."""
    started = Transaction(target, patience)
    try:
        yield started
    except BaseException as error:
        await started.abort()
        if isinstance(error, OSError) and not isinstance(error, TimeoutError):
            raise NotStored(f"cannot write in {target.folder.path}: {error.strerror}") from error
        raise
    finally:
        started.open_gate()


async def settle_interrupted(target: Target, patience: float) -> None:
    """The caller has the write lock, so a journal is that of a write which has stopped."""
    path = journal.journal_path(target.folder, target.dictionary.generation)
    try:
        if not path.stat().st_size:
            return path.unlink()
        if journal.pending_undo(path):  # only copies that no query reads are left
            return await replay.recover(target)
        gate = await close_gate(target.folder, patience)
        try:
            await replay.recover(target)
        finally:
            os.close(gate)
    except SiteError as error:
        cause = f"{error.cause}. An interrupted write must be settled there first"
        raise SiteUnavailable(error.site, cause) from None
    except OSError as error:
        raise NotStored(f"cannot settle the write in {path}: {error.strerror}") from error
