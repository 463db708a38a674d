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
from federator.updates.fragments.placing import WritePlacement
from federator.updates.locking.file_locks import exclude_readers
from federator.updates.log import capture, checkpoint, journal, replay, versions
from federator.updates.log.journal import Abort, Commit, Step
from federator.updates.log.replay import Target
from federator.updates.replicas import Replica, all_finished

log = logging.getLogger("federator")
OUT_OF_STEP = (
    "its last write is not the one that this folder records: it has lost its data, was restored "
    "from a backup, or is written to through another copy of the folder"
)


def coordinator(dictionary: Dictionary) -> list[str]:
    """The site that records the id of every write, as a list of one or none.

    Two copies of a folder that share sites notice each other's writes there. There is none if all
    sites are local, since those are copied with the folder.
    """
    shared = [name for name, site in dictionary.sites.items() if site.config.endpoints]
    return [] if dictionary.adopted else shared[:1]


class Transaction:
    """Gathers a request's quads, and applies them in steps that can all be undone.

    A step is applied at the commit, or earlier if an operation has to read what came before it.
    Queries are kept out from the first step on.
    """

    def __init__(self, target: Target, patience: float) -> None:
        self._target, self._patience = target, patience
        self._journal = journal.journal_path(target.folder, target.dictionary.generation)
        saved = checkpoint.read_checkpoint(target.folder, target.dictionary.generation)
        self.dictionary = saved.applied_to(target.dictionary)  # exact, as of the last step
        self.graphs = dict.fromkeys(self.dictionary.named_graphs)  # those that exist, as of now
        self._before = saved
        self._changed: set[str] = set()  # predicates
        self._write_ids = dict(saved.write_ids)
        self._write_id = f'"{secrets.token_hex(8)}"'
        self._pending: dict[Quad, tuple[Quad, bool]] = {}  # by key; True to insert
        self._changes_data = False
        self._exclusive: int | None = None
        self._is_announced = self._is_decided = False

    def insert(self, quads: Iterable[Quad]) -> None:
        """Note quads to insert. The last mention of a quad wins."""
        key = self._target.cluster.term_key
        for quad in quads:
            self._pending[quad[0], quad[1], key(quad[2]), quad[3]] = quad, True
            if quad[3]:
                self.graphs[quad[3]] = None

    def delete(self, quads: Iterable[Quad]) -> None:
        """Note quads to delete. The last mention of a quad wins."""
        key = self._target.cluster.term_key
        for quad in quads:
            self._pending[quad[0], quad[1], key(quad[2]), quad[3]] = quad, False

    async def readable(self) -> Cluster:
        """Apply what was noted so far, and return the cluster to read it from."""
        if step := await self.prepare():
            await self._write(step)
        return self._target.cluster._replace(statistics=Statistics(self.dictionary))

    def lookups(self) -> Lookups:
        """A new batch of reads from the sites, as of the last step."""
        return Lookups(self._target.cluster, self.dictionary)

    async def prepare(self) -> Step | None:
        """Work out the step that the noted quads make, or None if they change nothing.

        No site is written to.
        """
        inserts = [quad for quad, is_insert in self._pending.values() if is_insert]
        deletes = [quad for quad, is_insert in self._pending.values() if not is_insert]
        self._pending = {}
        lookups = self.lookups()
        placing = WritePlacement(lookups)
        homes = {place.site for place in by_home(inserts + deletes, self.dictionary)}
        await lookups.run(
            [
                *placing.in_base(inserts, deletes),
                *placing.in_fragments(self.dictionary.patterns.values(), inserts, deletes),
                *(self._write_id_check(site, lookups) for site in self._with_coordinator(homes)),
            ]
        )
        sites = {place.site for place in placing.wanted}
        await lookups.run(
            [*placing.filling_fragments(), *(self._write_id_check(site, lookups) for site in sites)]
        )
        changes = placing.changes
        same_graphs = self.graphs.keys() == self.dictionary.named_graphs.keys()
        if not changes.sites and same_graphs:
            return None
        self._changes_data = True
        capture.note(self._target.folder, self.dictionary, changes)
        return await self.step_of(changes, lookups)

    async def step_of(self, changes: Changes, lookups: Lookups) -> Step:
        """Make a step of exact changes. Fails if a replica that it needs is down or behind."""
        sites = self._with_coordinator(changes.sites)
        await lookups.run([self._write_id_check(site, lookups) for site in sites])
        await all_finished(
            self._check_replica(replica)
            for site in sites
            for replica in self._target.replicas[site]
            if len(self._target.replicas[site]) > 1 or site not in self._write_ids
        )
        marked = {site: {checkpoint.write_id_graph(self.dictionary): 1} for site in sites}
        after = checkpoint.with_graph_sizes(checkpoint.after(self.dictionary, changes), marked)
        for graph in after.named_graphs.keys() - self.graphs.keys():
            if after.named_graphs[graph]:
                raise NotStored(f"the sites do not find all of {graph}: run `sparql-loader verify`")
        named = {graph: after.named_graphs.get(graph, 0) for graph in self.graphs}
        self.dictionary = replace(after, named_graphs=named)
        self._changed |= versions.changed_predicates(changes, self.dictionary)
        self._write_ids |= dict.fromkeys(sites, self._write_id)
        return Step(changes, self._write_id, {s: self._before.write_ids.get(s, "") for s in sites})

    async def commit(self, step: Step | None) -> None:
        """Apply the last step, from `prepare` or `step_of`, and make the whole write final."""
        if step is None and self._exclusive is None:
            return
        saved, dictionary = checkpoint.settle(
            self._target.dictionary, self.dictionary, self._write_ids
        )
        if versions.changes_graphs(self._target.dictionary, self.dictionary):
            self._changed.add(versions.GRAPH_NAMES)
        new_versions = versions.versions_after(self._before, self._changed, self._write_id)
        commit = Commit(replace(saved, versions=new_versions), dictionary, self._changes_data)
        await all_finished(
            [
                self._write(step or Step(Changes(), self._write_id, {}), commit),
                asyncio.to_thread(replay.stage_checkpoint, self._target, commit),
            ]
        )
        self._is_decided = True
        if dictionary:
            await asyncio.to_thread(replay.finish, self._target, commit)
        else:
            replay.finish(self._target, commit)

    async def _write(self, step: Step, *more: Commit) -> None:
        if self._exclusive is None:
            self._journal.touch()
            self._is_announced = True
            self._exclusive = await exclude_readers(self._target.folder, self._patience)
        writing = asyncio.ensure_future(
            asyncio.to_thread(journal.append, self._journal, step, *more)
        )
        try:
            await asyncio.shield(writing)
        finally:
            await writing  # a deadline must not leave the thread writing behind the undo
        await replay.apply(self._target, step)

    async def abort(self) -> None:
        """Undo the applied steps. A replica that cannot be reached is left with a pending undo."""
        if not self._is_announced or self._is_decided:
            return
        try:
            if await asyncio.to_thread(journal.read, self._journal):
                await asyncio.to_thread(journal.append, self._journal, Abort())
            await replay.recover(self._target)
        except (FederationError, OSError) as error:
            log.error("a failed write is not yet undone everywhere: %s", error)

    def admit_readers(self) -> None:
        """Let queries in again."""
        if self._exclusive is not None:
            os.close(self._exclusive)

    def _with_coordinator(self, sites: set[str]) -> set[str]:
        return sites.union(coordinator(self.dictionary)) if sites else sites

    def _write_id_check(self, site: str, lookups: Lookups) -> Search[None]:
        """Check a site's last write in the same request as the other reads from it."""
        if site in self._write_ids:
            graph = checkpoint.write_id_graph(self.dictionary)
            probe = TripleLookup(Place(site, graph), f"<{graph}>", f"<{graph}>", "")
            yield [probe]
            if [triple[2] for triple in lookups.answers[probe]] != [self._write_ids[site]]:
                raise SiteError(site, OUT_OF_STEP)

    async def _check_replica(self, replica: Replica) -> None:
        expected = {self._write_ids[replica.site]} if replica.site in self._write_ids else set()
        graphs = tuple(self.dictionary.sites[replica.site].graphs)[:1]
        if await replica.write_ids(checkpoint.write_id_graph(self.dictionary), graphs) != expected:
            raise SiteError(replica.site, OUT_OF_STEP)


@asynccontextmanager
async def transaction(target: Target, patience: float) -> AsyncIterator[Transaction]:
    """A transaction that is undone if the block fails. The caller holds the write lock."""
    started = Transaction(target, patience)
    try:
        yield started
    except BaseException as error:
        await started.abort()
        if isinstance(error, OSError) and not isinstance(error, TimeoutError):
            raise NotStored(f"cannot write in {target.folder.path}: {error.strerror}") from error
        raise
    finally:
        started.admit_readers()


async def settle_interrupted(target: Target, patience: float) -> None:
    """Finish or undo the write that left a journal behind. The caller holds the write lock."""
    path = journal.journal_path(target.folder, target.dictionary.generation)
    try:
        if not path.stat().st_size:
            return path.unlink()
        if journal.pending_undo(path):  # only replicas that no query reads are left
            return await replay.recover(target)
        exclusive = await exclude_readers(target.folder, patience)
        try:
            await replay.recover(target)
        finally:
            os.close(exclusive)
    except SiteError as error:
        cause = f"{error.cause}. An interrupted write must be settled there first"
        raise SiteUnavailable(error.site, cause) from None
    except OSError as error:
        raise NotStored(f"cannot settle the write in {path}: {error.strerror}") from error
