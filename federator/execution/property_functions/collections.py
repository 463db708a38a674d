"""The property functions over RDF lists and containers. They give members in order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from federator.execution.context import ExecutionContext
from federator.execution.hash_join.adjacency import AdjacencyList
from federator.execution.hash_join.build_side import build_side_of
from federator.execution.property_functions.function import PropertyFunctionRun
from federator.planner.physical.node import Node
from federator.planner.physical.property_function import PropertyFunction
from federator.sites.results.rows import Row
from federator.terms import RDF, RDF_NIL, integer

_NUMBER = slice(len(f"<{RDF}_"), -1)


class ListFunction(PropertyFunctionRun):
    """list:member, list:index and list:length. An unbound subject is each list's first cell."""

    def __init__(self, node: PropertyFunction, context: ExecutionContext) -> None:
        super().__init__(node, context)
        cell, *rest_and_first = node.reads["cells"].variables
        self._cells = AdjacencyList(node.reads["cells"], cell, tuple(rest_and_first), context)
        self._heads: list[str] | None = None
        self._heads_with: dict[str, dict[str, None]] = defaultdict(dict)  # by a member's key

    async def prepare(self, calls: list[Row]) -> None:
        if all(call[0] for call in calls):
            await self._cells.explore(call[0] for call in calls)
        elif self._heads is None:
            cells = await self._cells.load_all()
            later = {rest for cell in cells for rest, _ in self._cells.of(cell)}
            self._heads = [cell for cell in cells if cell not in later]
            for head in self._heads:
                for member in self._members(head):
                    self._heads_with[self.context.cluster.term_key(member)][head] = None
            if uses := self.node.reads.get("empty list"):
                self._heads += [RDF_NIL for _ in (await self.context.collect(uses))[0]]

    def solutions(self, call: Row) -> Iterator[Row]:
        heads: Iterable[str] = call[:1] if call[0] else self._heads or ()
        if not call[0] and call[-1] and self.node.name != "list:length":
            heads = self._heads_with.get(self.context.cluster.term_key(call[-1]), ())
        for head in heads:
            members = self._members(head)
            if self.node.name == "list:member":
                yield from ((head, member) for member in members if member)
            elif self.node.name == "list:index":
                yield from self._indexed(head, members, call)
            elif members or head == RDF_NIL:
                yield head, integer(len(members))

    def release(self) -> None:
        self._cells.release()

    def _members(self, cell: str) -> list[str]:
        """Unbound for a cell with no rdf:first. A list that loops ends where it meets itself."""
        members: dict[str, str] = {}
        while cell != RDF_NIL and cell not in members and (edges := self._cells.of(cell)):
            rest, members[cell] = min(edges)
            cell = rest
        return list(members.values())

    def _indexed(self, head: str, members: list[str], call: Row) -> list[Row]:
        found: list[Row] = [
            (head, integer(i), each) for i, each in enumerate(filter(None, members))
        ]
        subject, index, member = call
        if index or not member:
            return found
        # Jena gives only a member's first place, but finds a list once for each place.
        key = self.context.cluster.term_key
        places = [row for row in found if key(row[2]) == key(member)]
        return places[:1] if subject else places[:1] * len(places)


class ContainerMembers(PropertyFunctionRun):
    """rdfs:member, and apf:bag, apf:seq and apf:alt for one type of container."""

    _found: dict[Row, list[Row]]
    _held = 0

    async def prepare(self, calls: list[Row]) -> None:
        self.release()
        self._found = {call: [] for call in calls}
        if stated := self.node.reads.get("stated"):
            for call, rows in await self._looked_up(stated):
                self._found[call] += rows
        for call, rows in await self._looked_up(self.node.reads["numbered"]):
            numbered = [row for row in rows if row[2][_NUMBER].isdecimal()]
            numbered.sort(key=lambda row: (row[0], len(row[2]), row[2]))
            self._found[call] += [row[:2] for row in numbered]

    def solutions(self, call: Row) -> list[Row]:
        return self._found[call]

    def release(self) -> None:
        self.context.release(self._held)
        self._held = 0

    async def _looked_up(self, read: Node) -> list[tuple[Row, Sequence[Row]]]:
        calls = list(self._found)
        keys = self.context.keys(calls, (0, 1))
        build_side = build_side_of(read, read.variables[:2], read.variables, self.context)
        async with build_side.table_for(keys) as table:
            matches = table.matches(keys)
        self._held += sum(map(self.context.hold, matches))
        return list(zip(calls, matches, strict=True))
