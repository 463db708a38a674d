"""Checks that every answer from a site is of the data as it was when the query began."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache

from federator.errors import QueryTimeout, SiteError, SiteUnavailable
from federator.execution.context import Cluster
from federator.sites.client import SiteClient
from federator.sites.replica import ReplicaClient
from federator.sites.results.marker import END, MARK_START
from federator.updates.log.marks import mark_graph, mark_triples, number_of, progress_of, target_of
from federator.updates.log.state import State
from federator.updates.replicas.replica import read_marks
from federator.updates.target import Target

_CHECK_SECONDS = 10.0
# In place of a mark that is no IRI, which the marker can only confirm or deny.
_EXPECTED, _ANOTHER = f"{MARK_START}expected>", f"{MARK_START}another>"
OUT_OF_STEP = (
    "its last write is not in the write log: it is written to through another copy of the folder, "
    "or the log was restored from a backup"
)
OVERTAKEN = (
    "the query kept a write waiting too long, and was stopped: send it again, or raise --write-wait"
)


class ReadView:
    """One query's state of the log. It implements `MarkCheck` for the query's subqueries.

    A replica must have every write that was done when the query began. It may have later ones, if
    they touch none of `names`; with None for those, any. A view `of_writer` must see its own steps.
    `suspect` is called when a replica seems to need repair.
    """

    def __init__(
        self,
        target: Target,
        names: Collection[str] | None,
        *,
        of_writer: bool = False,
        suspect: Callable[[], None] = lambda: None,
    ) -> None:
        self._target, self._names, self._suspect = target, names, suspect
        self._of_writer = of_writer
        self.state = target.log.state
        self._marks = self._marks_in(self.state)
        self.confirmed: set[str] = set()  # the sites that have answered

    def cluster(self) -> Cluster:
        """The target's cluster, with every read checked against this view."""
        cluster = self._target.cluster
        return Cluster(cluster[0], _CheckedSites(cluster.sites, self), *cluster[2:])

    def absence(self, replica: ReplicaClient) -> str | None:
        """See `MarkCheck`."""
        why = self._target.log.state.absent.get(replica.key) or self.state.absent.get(replica.key)
        return f"a replica is not in sync, and no other answers: {why.cause}" if why else None

    def pattern(self, replica: ReplicaClient, variable: str) -> str:
        """See `MarkCheck`."""
        log = self._target.log
        mark = self._marks_in(log.state).get(replica.site, "")
        streams = replica.dialect.streams
        # One of several may be half rebuilt, which a host with only the dictionary cannot know.
        is_alone = len(replica.dialect.site.endpoints) == 1
        if not mark and is_alone and (log.store.is_local or not streams):
            return ""  # the log is asked instead
        return _pattern(mark_graph(self._target.dictionary), mark, variable, streams)

    async def confirm(self, replica: ReplicaClient, marker: str | None) -> None:
        """See `MarkCheck`."""
        site, log = replica.site, self._target.log
        expected = self._marks.get(site, "")
        is_proof = replica.dialect.streams  # others may answer in pages, or from no one snapshot
        if marker == _EXPECTED and not expected.startswith(MARK_START):
            marker = expected
        if marker == expected and is_proof:
            self.confirmed.add(site)
            return
        if marker in (None, END, _EXPECTED, _ANOTHER):
            is_proof = False
            must_ask = marker == _ANOTHER or bool(expected)
            found = await self._read_mark(replica) if must_ask else ""
            if marker == _ANOTHER and not found:
                raise SiteUnavailable(site, "a replica was being rebuilt while it answered")
            marker = found
        assert marker is not None
        if not (is_proof and log.knows(site, target_of(marker))):
            await log.refresh()
        self._judge(replica, marker)
        if not is_proof and log.state.left_at.get(replica.key, 0) > self.state.clock:
            raise SiteUnavailable(site, "a replica left the in-sync set while it answered")
        self.confirmed.add(site)

    async def diagnose(self, replica: ReplicaClient, variable: str) -> str | None:
        """See `MarkCheck`."""
        self._suspect()
        if not (await self._target.log.refresh()).marks.get(replica.site):
            return None
        mark = await self._read_mark(replica)
        await self._target.log.refresh()
        self._judge(replica, mark)
        return _pattern(mark_graph(self._target.dictionary), mark, variable) if mark else None

    def _judge(self, replica: ReplicaClient, mark: str) -> None:
        site, log = replica.site, self._target.log
        needed, progress = self._marks.get(site, ""), progress_of(mark)
        is_older = not mark.startswith(MARK_START) and mark != needed
        if is_older or progress.whole_up_to < number_of(needed):
            self._suspect()
            raise SiteUnavailable(
                site,
                f"a replica has {max(progress.whole_up_to, 0):,} of the site's "
                f"{number_of(needed):,} writes, and no other answers: it has lost its data, or "
                "was restored from a backup",
            )
        if self._names is not None and log.state.has_touched(self._names, self.state.clock):
            raise QueryTimeout(OVERTAKEN)
        if mark != needed and not log.knows(site, target_of(mark)):
            self._suspect()
            raise SiteError(site, OUT_OF_STEP)

    async def _read_mark(self, replica: ReplicaClient) -> str:
        graph = mark_graph(self._target.dictionary)
        return min(await read_marks(replica, graph, (), _CHECK_SECONDS) or (), default="")

    def _marks_in(self, state: State) -> Mapping[str, str]:
        return state.marks if self._of_writer else state.done_marks


@lru_cache(maxsize=1024)
def _pattern(graph: str, mark: str, variable: str, streams: bool = True) -> str:
    if not mark:
        marked = f"EXISTS {{ GRAPH <{graph}> {{ {variable}_ms {variable}_mp {variable}_mo }} }}"
        if not streams:  # such a store is sent no expression that can be done without
            return f"VALUES {variable} {{ {_EXPECTED} }} FILTER NOT {marked}"
        return f"BIND(IF({marked}, {_ANOTHER}, {_EXPECTED}) AS {variable})"
    subject, predicate, _ = mark_triples(graph, mark)[0]
    if mark.startswith(MARK_START):
        return f"GRAPH <{graph}> {{ {subject} {predicate} {variable} }}"
    return f"GRAPH <{graph}> {{ {subject} {predicate} {mark} }} BIND({_EXPECTED} AS {variable})"


def state_read_by(cluster: Cluster) -> State:
    """The state of the log that a view's cluster reads the data in."""
    assert isinstance(cluster.sites, _CheckedSites)
    return cluster.sites.view.state


class _CheckedSites(Mapping[str, SiteClient]):
    def __init__(self, sites: Mapping[str, SiteClient], view: ReadView) -> None:
        self._sites, self.view = sites, view
        self._made: dict[str, SiteClient] = {}

    def __getitem__(self, site: str) -> SiteClient:
        if site not in self._made:
            self._made[site] = self._sites[site].checked_by(self.view)
        return self._made[site]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sites)

    def __len__(self) -> int:
        return len(self._sites)
