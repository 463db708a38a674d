"""The changes of one request, or of a group of them, made on all sites or on none."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary
from federator.errors import FederationError, NotStored, SiteError
from federator.execution.context import Cluster
from federator.planner.cost.estimates import Statistics
from federator.sparql.update_algebra import Quad
from federator.updates import recovery
from federator.updates.changes.change_set import Changes, by_home, user_graph_of
from federator.updates.changes.lookups import Lookups
from federator.updates.fragments.placing import WritePlacement
from federator.updates.locking.exclusion import exclude_readers
from federator.updates.locking.read_view import ReadView
from federator.updates.log import counts
from federator.updates.log.follower import Appender
from federator.updates.log.marks import next_mark
from federator.updates.log.state import ANY_DATA, GRAPH_NAMES, Body, Done, Outcome, Step
from federator.updates.replicas.applying import apply, remove_from_sync
from federator.updates.replicas.replica import Untouched
from federator.updates.target import Target

log = logging.getLogger("federator")


def coordinator(dictionary: Dictionary) -> list[str]:
    """The site that takes part in every write, as a list of one or none.

    Two copies of a log that share sites notice each other's writes there. There is none if all
    sites are local, since those are copied with the folder.
    """
    shared = [name for name, site in dictionary.sites.items() if site.config.endpoints]
    return [] if dictionary.adopted else shared[:1]


class Transaction:
    """Gathers quads, and applies them in steps that can all be undone.

    A step is applied at the commit, or earlier if an operation has to read what came before it.
    The queries that could see it are kept out from then on.
    """

    def __init__(
        self, target: Target, appender: Appender, patience: float, suspect: Callable[[], None]
    ) -> None:
        self._target, self._appender = target, appender
        self._patience, self._suspect = patience, suspect
        self._first = self._applied = target.exact_dictionary()
        self.dictionary = self._first  # exact, with all changes that have been worked out
        self.graphs = dict.fromkeys(self.dictionary.named_graphs)  # those that exist, as of now
        self._pending: dict[Quad, tuple[Quad, bool]] = {}  # by key; True to insert
        self._changed: set[str] = set()  # predicates, in the base
        self._changes_data = False
        self._steps: list[recovery.Logged] = []
        self._untouched: set[str] = set()  # sites that have refused all that they were sent
        self._is_decided = False
        self._view = self._new_view()

    @property
    def may_stand(self) -> bool:
        """After a failure: whether the write may be finished all the same, by the next writer."""
        return self._is_decided or self._appender.has_failed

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
        if changes := await self.prepare():
            await self._exclude_readers(changes)
            writing = asyncio.ensure_future(self._write(Step(), Body((changes,))))
            try:
                await asyncio.shield(writing)
            finally:
                await writing  # a deadline must not leave a step half sent, behind its undo
        return self._view.cluster()._replace(statistics=Statistics(self.dictionary))

    def lookups(self) -> Lookups:
        """A new batch of reads from the sites, as of the last step."""
        return Lookups(self._view.cluster(), self.dictionary)

    async def prepare(self) -> Changes | None:
        """Work out what the noted quads change, or None if nothing. No site is written to."""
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
                *map(lookups.contact, self._with_coordinator(homes)),
            ]
        )
        sites = {place.site for place in placing.wanted} - self._view.confirmed
        await lookups.run([*placing.filling_fragments(), *map(lookups.contact, sites)])
        changes = placing.changes
        if not changes.sites and self.graphs.keys() == self.dictionary.named_graphs.keys():
            return None
        self._changes_data = True
        await self.count_in(changes, lookups)
        return changes

    async def count_in(self, changes: Changes, lookups: Lookups) -> None:
        """Update `dictionary` for exact changes. Fails if a site that they need does not answer."""
        sites = self._with_coordinator(changes.sites) - self._view.confirmed
        await lookups.run(map(lookups.contact, sites))
        after = counts.after(self.dictionary, changes)
        for graph in after.named_graphs.keys() - self.graphs.keys():
            if after.named_graphs[graph]:
                raise NotStored(f"the sites do not find all of {graph}: run `sparql-loader verify`")
        named = {graph: after.named_graphs.get(graph, 0) for graph in self.graphs}
        self.dictionary = replace(after, named_graphs=named)
        for _, place, triples in changes.signed():
            if user_graph_of(place.graph, after) is not None:  # a fragment's are only copies
                self._changed.update([triple[1] for triple in triples])

    async def commit(self, changes: Changes | None) -> None:
        """Apply the last changes, which are counted in, and make the whole write final."""
        if changes is None and not self._steps:
            return
        changes = changes or Changes()
        new_counts, revised = counts.settle(self._target.dictionary, self._first, self.dictionary)
        if _changes_graphs(self._first, self.dictionary):
            self._changed.add(GRAPH_NAMES)
        outcome = Outcome(new_counts, (*self._changed, ANY_DATA), self._changes_data)
        await self._exclude_readers(changes)
        step = Step(outcome=outcome, moves_data=not self._changes_data)
        await self._write(step, Body((changes,), revised))
        self._is_decided = True
        await recovery.finish(self._target, self._appender, step, revised)

    async def commit_barrier(self, changes: Changes) -> None:
        """Change graphs that no query reads yet, and mark every site as having them."""
        step = Step(outcome=Outcome(), is_barrier=True)
        await self._write(step, Body((changes,)), self._target.replicas)
        self._is_decided = True
        await recovery.finish(self._target, self._appender, step, None)

    async def abort(self) -> None:
        """Undo the applied steps. If the log cannot be written, that is left to the next writer."""
        if self.may_stand:
            return
        try:
            if self._steps:
                self._is_decided = self._steps[-1][0].outcome is not None  # until this is logged
                await recovery.undo(self._target, self._appender, self._steps, self._untouched)
                self._is_decided = False
            elif self._appender.state.locked:
                await self._appender.append(Done())
        except FederationError as error:
            log.error("a failed write is not yet undone: %s", error)

    async def _exclude_readers(self, changes: Changes) -> None:
        old, new = self._applied, self.dictionary
        names = {triple[1] for _, _, triples in changes.signed() for triple in triples}
        if _changes_graphs(old, new) or not names:
            names.add(GRAPH_NAMES)
        # Any query may depend on where subjects live, and asks for graphs not to be empty.
        if (
            old.buckets != new.buckets
            or not self._changes_data
            or any(old.sites[s].graphs.keys() - new.sites[s].graphs.keys() for s in changes.sites)
        ):
            names.add(ANY_DATA)
        await exclude_readers(self._appender, frozenset(names), self._patience)

    async def _write(self, step: Step, body: Body, more_sites: Iterable[str] = ()) -> None:
        target, appender = self._target, self._appender
        sites = self._with_coordinator(body.changes[0].sites.union(more_sites))
        for site in sites:
            if not target.in_sync(site):
                cause = appender.state.absent[target.replicas[site][0].key].cause
                raise SiteError(site, f"no replica is in sync: {cause}")
        before = {site: appender.state.marks.get(site, "") for site in sites}
        marks = {site: next_mark(site, mark, step.id) for site, mark in before.items()}
        step = replace(step, before=before, marks=marks)
        is_new = sites.difference(*[earlier.marks for earlier, _ in self._steps])
        await appender.append(step, body)
        self._steps.append((step, body))
        failures = await apply(target, step, body.changes, just_read=self._view.confirmed)
        errors = {
            site: [failures[replica] for replica in target.in_sync(site)]
            for site in {replica.site for replica in failures}
            if failures.keys() >= set(target.in_sync(site))
        }
        self._untouched = {
            site
            for site in errors.keys() & is_new
            if all(isinstance(error, Untouched) for error in errors[site])
        }
        left = {each: error for each, error in failures.items() if each.site not in self._untouched}
        await remove_from_sync(appender, step, left)
        if failures:
            self._suspect()
        if errors:
            raise next(iter(errors.values()))[0]
        self._applied, self._view = self.dictionary, self._new_view()

    def _new_view(self) -> ReadView:
        return ReadView(self._target, (ANY_DATA,), of_writer=True, suspect=self._suspect)

    def _with_coordinator(self, sites: set[str]) -> set[str]:
        return sites.union(coordinator(self.dictionary)) if sites else sites


def _changes_graphs(before: Dictionary, after: Dictionary) -> bool:
    """Whether a graph is created, dropped, emptied or first filled. Jena lists no empty graph."""
    old, new = ({(g, not size) for g, size in d.named_graphs.items()} for d in (before, after))
    return old != new


@asynccontextmanager
async def transaction(
    target: Target,
    appender: Appender,
    patience: float,
    suspect: Callable[[], None] = lambda: None,
) -> AsyncIterator[Transaction]:
    """A transaction that is undone if the block fails. It waits `patience` seconds for queries."""
    started = Transaction(target, appender, patience, suspect)
    try:
        yield started
    except BaseException:
        await started.abort()
        raise
