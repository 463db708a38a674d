"""Finds out whether a shared catalog was put back from a backup that is older than the sites.

Each answer from a site is checked against the log anyway. But the answer cache and the dictionary
answer with no site, so after a restart of PostgreSQL nothing is served until this check has passed.
"""

import asyncio
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary, graph_prefix
from federator.errors import CatalogUnavailable, SiteError
from federator.terms import literal_parts
from federator.updates.log.marks import number_of
from federator.updates.replicas.replica import Replica, read_marks
from federator.updates.target import Target
from federator.updates.transaction import coordinator

_ANSWER_SECONDS = 2.0


class Switch(NamedTuple):
    """A change of generation, as the coordinator of the generation before it has noted it."""

    number: int
    base_graph: str

    @classmethod
    def parse(cls, literal: str) -> "Switch":
        """The reverse of `literal`."""
        number, _, base_graph = literal_parts(literal).lexical.partition(" ")
        return cls(int(number), base_graph)

    def literal(self) -> str:
        """As it is stored."""
        return f'"{self.number} {self.base_graph}"'


def switches_graph(dictionary: Dictionary) -> str:
    """The graph in which a site notes the switches. It outlives the generations."""
    return graph_prefix(dictionary.federation) + "switches"


async def check_not_restored(target: Target, *, trusting: bool = False) -> None:
    """Raise CatalogUnavailable unless the catalog is known to have all that the sites have.

    The coordinator takes part in every write and switch, so all its in-sync replicas must answer,
    unless the operator is `trusting` that the silent ones have nothing newer.
    """
    catalog, dictionary = target.folder, target.dictionary
    if not (incarnation := await asyncio.to_thread(catalog.unchecked_incarnation)):
        return
    replicas = [replica for each in target.replicas.values() for replica in each]
    found = await asyncio.gather(*[_progress(replica, dictionary) for replica in replicas])
    # Only now, or what another host has done meanwhile would pass for lost.
    state = await target.log.refresh()
    published = await asyncio.to_thread(catalog.read)
    silent = []
    for replica, progress in zip(replicas, found, strict=True):
        absence, logged = (
            state.absent.get(replica.key),
            number_of(state.marks.get(replica.site, "")),
        )
        if isinstance(progress, SiteError):
            silent += [replica] if not absence and replica.site in coordinator(dictionary) else []
        elif progress.switches > published.switches:
            raise _restored(target, f"site {replica.site} has seen a later generation")
        elif progress.writes > logged and not (absence and absence.must_rebuild):
            cause = f"site {replica.site} has {progress.writes:,} writes, and the log {logged:,}"
            raise _restored(target, cause)
    if silent and not trusting:
        raise CatalogUnavailable(
            f"catalog {catalog} has restarted, and cannot be compared with replica "
            f"{silent[0].key}, which does not answer: start that or, if the catalog has lost "
            "nothing, run `sparql-loader trust`"
        )
    await asyncio.to_thread(catalog.note_checked, incarnation)


class _Progress(NamedTuple):
    writes: int
    switches: int


async def _progress(replica: Replica, dictionary: Dictionary) -> _Progress | SiteError:
    try:
        mark = await replica.mark(seconds=_ANSWER_SECONDS)
        noted = await read_marks(replica.client, switches_graph(dictionary), (), _ANSWER_SECONDS)
    except SiteError as error:
        return error
    switches = max([Switch.parse(each).number for each in noted or ()], default=0)
    return _Progress(number_of(mark or ""), switches)


def _restored(target: Target, cause: str) -> CatalogUnavailable:
    return CatalogUnavailable(
        f"catalog {target.folder} is older than the sites ({cause}): restore it to a later point, "
        "or save the data with `sparql-loader export --unchecked` and load it into a new catalog"
    )
