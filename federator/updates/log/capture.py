"""While the layout is being changed, the log tells which quads writes may have touched."""

from federator.catalog.dictionary import Dictionary
from federator.errors import LimitExceeded
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import user_graph_of
from federator.updates.log.follower import Follower
from federator.updates.log.state import Step, body_of, header_of


class Capture:
    """Collects the quads that writes touch from now on. Create it under the write lock."""

    def __init__(self, follower: Follower, dictionary: Dictionary) -> None:
        self._follower, self._dictionary = follower, dictionary
        self._next = follower.state.sequence + 1
        self._quads: dict[Quad, None] = {}

    async def quads(self) -> list[Quad]:
        """Every quad that a write may have inserted or deleted since the start."""
        last = (await self._follower.refresh()).sequence
        if (first := self._next) > last:
            return list(self._quads)
        records = await self._follower.store.read_whole(first, last)
        if len(records) <= last - first:
            raise LimitExceeded(
                "more has been written meanwhile than the write log keeps: run this again, or "
                "serve with a larger --write-log-size"
            )
        for record in records:
            header = header_of(record)
            if isinstance(header, Step) and not header.moves_data:
                self._quads |= {
                    (*triple, graph): None
                    for changes in body_of(record).changes
                    for _, place, triples in changes.signed()
                    if (graph := user_graph_of(place.graph, self._dictionary)) is not None
                    for triple in triples
                }
        self._next = max(self._next, last + 1)
        return list(self._quads)
