"""The edges of a pattern's matches, found by semi-joins and without listing the matches.

Each edge of the pattern has a table of the triples that may match it. Rows with no partner at a
neighbouring edge are removed until none is left to remove. For a tree that leaves exactly the
edges of the matches; for a pattern with cycles it may leave more, which is safe.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from federator.catalog.dictionary import UNION_SCOPE, Edge, Predicate, Scope
from loader.design.measures import FragmentSize
from loader.fragments import sql
from loader.fragments.engine import SqlEngine
from loader.fragments.ids import TermIds
from loader.fragments.parts import OTHER, Part, split_into_parts
from loader.fragments.values import TypedLiterals

# A cycle over a long chain in the data loses one link a round. Stopping early leaves a superset.
_MAX_ROUNDS = 16
_MAX_MATCHES = 2**62


class EdgeSource(NamedTuple):
    """The triples that a pattern is matched against."""

    predicates: Mapping[str, Predicate]
    typed: TypedLiterals
    ids: TermIds
    scope: Scope

    def size(self, predicate: str) -> int:
        """At least the number of the predicate's triples."""
        return self.predicates.get(predicate, Predicate()).triples_in(self.scope)

    def has_values(self, predicate: str) -> bool:
        """Whether some of its objects are typed literals, which stores may join by value."""
        return self.ids[predicate] in self.typed.predicates

    def rows(self, predicate: str, by_value: bool) -> str:
        """SQL for the predicate's distinct triples, as an edge's table."""
        p = self.ids[predicate]
        if self.scope == UNION_SCOPE:
            rows = sql.IN_ANY_GRAPH.format(p=p)
        elif len(graphs := [self.ids[each] if each else 0 for each in self.scope]) == 1:
            rows = sql.IN_ONE_GRAPH.format(p=p, graph=graphs[0])
        else:
            rows = sql.IN_SOME_GRAPHS.format(p=p, graphs=", ".join(map(str, graphs)) or "NULL")
        return (sql.EDGES_BY_VALUE if by_value else sql.EDGES).format(rows=rows)


class Match:
    """The tables of one pattern, for all its fragments at once. Fragments are numbered from 0."""

    def __init__(
        self, engine: SqlEngine, ids: TermIds, edges: Sequence[Edge], last_fragment: int = 0
    ) -> None:
        self._engine = engine
        self._ids = ids
        self._edges = edges
        self._last_fragment = last_fragment  # it takes all higher parts too
        self._tables: dict[int, str] = {}  # by edge, in the order in which they were joined
        self._partners: dict[int, list[int]] = {}  # the earlier edges that each was joined with
        self._optional: dict[Edge, str] = {}
        self.stored_rows = 0

    @classmethod
    def of_pattern(cls, engine: SqlEngine, edges: Sequence[Edge], source: EdgeSource) -> "Match":
        """Match the pattern against the data, as one vertical fragment."""
        match = cls(engine, source.ids, edges)
        subjects = {subject for subject, _, _ in edges}
        objects = [vertex for _, _, vertex in edges]
        for index in match._connected_order([source.size(p) for _, p, _ in edges]):
            subject, predicate, vertex = edges[index]
            joins_objects = vertex not in subjects and objects.count(vertex) > 1
            rows = source.rows(predicate, joins_objects and source.has_values(predicate))
            match._add(index, sql.LOOPS.format(rows=rows) if subject == vertex else rows)
        match._reduce()
        return match

    def split(
        self, constants: Mapping[int, Sequence[str]], minterms: Sequence[Mapping[int, str]]
    ) -> "Match":
        """All minterms' fragments and the remainder, cut from this vertical fragment."""
        parts = split_into_parts(constants, minterms)
        conditions = {v: self._class_conditions(parts, v) for v in parts[0]}
        # Start where the parts differ most, so that few rows are copied to several parts.
        start = max(conditions, key=lambda v: len({part[v][0] for part in parts}))

        def spread(index: int, rows: str) -> str:
            column = self._column(index, start)
            return sql.SPREAD_BY_CLASS.format(rows=rows, column=column, **conditions[start])

        return self._cut(start, spread, conditions, len(minterms))

    def partition(self, centre: int, fragment_of_bucket: Sequence[int]) -> "Match":
        """This vertical fragment, cut by the hash of the term at the centre."""
        parts = self._engine.numbers(enumerate(fragment_of_bucket), "bucket", "part")

        def spread(index: int, rows: str) -> str:
            column = "s" if self._edges[index][0] == centre else "o"
            return sql.SPREAD_BY_BUCKET.format(rows=rows, column=column, parts=parts)

        return self._cut(centre, spread, {}, max(fragment_of_bucket))

    def extended(self, optional: Sequence[Edge], source: EdgeSource) -> "Match":
        """These fragments, each with the optional edges' triples that its matches lead to."""
        match = Match(self._engine, self._ids, self._edges, self._last_fragment)
        match._partners = self._partners
        ends: dict[int, dict[str, str]] = {}  # for each vertex, a column that has its terms

        def keep(edge: Edge, rows: str) -> str:
            table = match._create(rows)
            for vertex, column in zip(edge[::2], "so", strict=True):
                ends.setdefault(vertex, {"table": table, "column": column})
            return table

        for index, table in self._tables.items():
            match._tables[index] = keep(self._edges[index], sql.ROWS.format(table=table))
        for edge in optional:
            subject, predicate, object_ = edge
            by_value = object_ < subject and source.has_values(predicate)
            near = (sql.ENDS_BY_VALUE if by_value else sql.ENDS).format(**ends[min(edge[::2])])
            rows = sql.SPREAD_BY_NEIGHBOUR.format(
                rows=source.rows(predicate, by_value),
                column="s" if subject < object_ else "k",
                other=near,
                other_column="x",
            )
            match._optional[edge] = keep(edge, rows)
        return match

    def triples(self) -> str:
        """SQL for the distinct rows (fragment, p, s, o). The remainder has the last number."""
        tables = defaultdict(list)
        required = [(self._edges[index], table) for index, table in self._tables.items()]
        for edge, table in (*required, *self._optional.items()):
            tables[edge[1]].append(sql.ROWS.format(table=table))
        return " UNION ALL ".join(
            sql.FRAGMENT_EDGES.format(
                distinct="DISTINCT" if len(rows) > 1 or self._last_fragment else "",
                fragment=sql.FRAGMENT_OF_PART.format(remainder=self._last_fragment),
                p=self._ids[predicate],
                rows=" UNION ALL ".join(rows),
            )
            for predicate, rows in tables.items()
        )

    def sizes(self) -> list[FragmentSize]:
        """The size of each fragment, the remainder last."""
        triples = dict(self._engine.rows(sql.FRAGMENT_SIZES.format(rows=self.triples())))
        matches = [0.0] * (self._last_fragment + 1)
        for part, count in self._count_matches().items() if triples else ():
            matches[min(part, self._last_fragment)] += max(count, 1)
        return [
            FragmentSize(triples.get(fragment, 0), round(min(count, _MAX_MATCHES)))
            for fragment, count in enumerate(matches)
        ]

    def distinct_values(self) -> tuple[int, ...]:
        """How many terms each vertex takes."""
        counts = []
        for vertex in sorted({v for index in self._tables for v in self._ends(index)}):
            index = self._edges_at(vertex)[0]
            column = self._column(index, vertex)
            counts.append(sql.DISTINCT_VALUES.format(column=column, table=self._tables[index]))
        return tuple(self._engine.rows("SELECT " + ", ".join(counts))[0])

    def drop(self) -> None:
        """Drop the tables."""
        tables = (*self._tables.values(), *self._optional.values())
        self._engine.run(";".join(sql.DROP_TABLE.format(table=table) for table in tables))

    def _cut(
        self,
        start: int,
        spread: Callable[[int, str], str],
        conditions: Mapping[int, Mapping[str, str]],
        last_fragment: int,
    ) -> "Match":
        """`spread` gives parts to the rows of an edge at `start`; the other edges follow them."""
        match = Match(self._engine, self._ids, self._edges, last_fragment)
        for index in self._connected_order([start not in (s, o) for s, _, o in self._edges]):
            rows = sql.ROWS.format(table=self._tables[index])
            if not match._tables:
                rows = spread(index, rows)
            else:
                other = match._find_partners(index)[0]
                vertex = self._shared(index, other)[0]
                rows = sql.SPREAD_BY_NEIGHBOUR.format(
                    rows=rows,
                    column=self._column(index, vertex),
                    other=match._tables[other],
                    other_column=self._column(other, vertex),
                )
            for vertex in self._ends(index):
                if vertex in conditions and not match._edges_at(vertex):
                    column = self._column(index, vertex)
                    rows = sql.KEEP_CLASSES.format(rows=rows, column=column, **conditions[vertex])
            match._add(index, rows)
        match._reduce()
        return match

    def _create(self, rows: str) -> str:
        table = self._engine.new_name("edge")
        self.stored_rows += self._engine.run(sql.CREATE_TABLE.format(table=table, rows=rows))
        return table

    def _ends(self, index: int) -> list[int]:
        return list(dict.fromkeys(self._edges[index][::2]))

    def _shared(self, index: int, other: int) -> list[int]:
        return [vertex for vertex in self._ends(index) if vertex in self._ends(other)]

    def _column(self, index: int, vertex: int) -> str:
        return "s" if self._edges[index][0] == vertex else "k"

    def _edges_at(self, vertex: int) -> list[int]:
        return [index for index in self._tables if vertex in self._ends(index)]

    def _connected_order(self, costs: Sequence[int]) -> Iterator[int]:
        """Cheapest first, each edge touching an earlier one."""
        waiting = sorted(range(len(self._edges)), key=costs.__getitem__)
        reached = set(self._ends(waiting[0]))
        while waiting:
            index = next((i for i in waiting if reached.intersection(self._ends(i))), None)
            if index is None:
                raise ValueError("a pattern must be connected")
            waiting.remove(index)
            reached.update(self._ends(index))
            yield index

    def _find_partners(self, index: int) -> list[int]:
        """The latest edge parallel to this one, or else the latest at each of its ends."""
        parallel = [other for other in self._tables if len(self._shared(index, other)) == 2]
        latest = [other for v in self._ends(index) for other in self._edges_at(v)[-1:]]
        return parallel[-1:] or latest

    def _condition(self, index: int, other: int) -> str:
        equalities = [
            f"e.{self._column(index, vertex)} = other.{self._column(other, vertex)}"
            for vertex in self._shared(index, other)
        ]
        return " AND ".join(["e.part = other.part"] * bool(self._last_fragment) + equalities)

    def _add(self, index: int, rows: str) -> None:
        self._partners[index] = self._find_partners(index)
        for other in self._partners[index]:
            condition = self._condition(index, other)
            rows = sql.SEMI_JOIN.format(rows=rows, other=self._tables[other], condition=condition)
        self._tables[index] = self._create(rows)

    def _reduce(self) -> None:
        """Each edge agrees with its earlier partners; now make them agree with it, and so on."""
        forward = [(index, other) for index in self._tables for other in self._partners[index]]
        backward = [(other, index) for index, other in reversed(forward)]
        stale = set(backward)
        for index, other in (backward + forward) * _MAX_ROUNDS:
            if (index, other) in stale:
                stale.remove((index, other))
                statement = sql.REMOVE_UNJOINED.format(
                    table=self._tables[index],
                    other=self._tables[other],
                    condition=self._condition(index, other),
                )
                if self._engine.run(statement):
                    stale |= {(a, b) for a, b in backward + forward if b == index and a != other}

    def _count_matches(self) -> dict[int, float]:
        """By part: exact over a spanning tree, times the chance that each other edge is there."""
        root, *others = self._tables
        reached = set(self._ends(root))
        below: dict[int, list[tuple[int, int]]] = defaultdict(list)  # edges and their lower ends
        closing = []
        for index in others:
            new = [vertex for vertex in self._ends(index) if vertex not in reached]
            if new:
                [upper] = reached.intersection(self._ends(index))
                below[upper].append((index, new[0]))
                reached.update(new)
            elif len(self._partners[index]) > 1:  # loops and parallel edges hold for every row
                closing.append(index)

        def subtree(index: int, upper: str, lower_ends: Sequence[int]) -> str:
            joins = {
                f"below_{child}": (subtree(child, "e." + self._column(child, v), [end]), v)
                for v in lower_ends
                for child, end in below[v]
            }
            return sql.SUBTREE_MATCHES.format(
                table=self._tables[index],
                upper=upper,
                product=" * ".join(["1::DOUBLE", *(f"{name}.ways" for name in joins)]),
                joins=" ".join(
                    sql.SUBTREE_JOIN.format(subtree=rows, name=name, column=self._column(index, v))
                    for name, (rows, v) in joins.items()
                ),
            )

        query = sql.MATCHES.format(subtree=subtree(root, "0", self._ends(root)))
        matches: dict[int, float] = dict(self._engine.rows(query))
        for index in closing:
            chances = dict(self._engine.rows(sql.CLOSING_CHANCE.format(table=self._tables[index])))
            matches = {part: count * chances.get(part, 0) for part, count in matches.items()}
        return matches

    def _class_conditions(self, parts: Sequence[Part], vertex: int) -> dict[str, str]:
        ids = self._ids.of({term for part in parts for term in part[vertex]} - {OTHER}) | {OTHER: 0}
        allowed = {(n, ids[term]) for n, part in enumerate(parts) for term in part[vertex]}
        return {
            "allowed": self._engine.numbers(allowed, "part", "class"),
            "constants": self._engine.numbers({(id_,) for id_ in ids.values()}, "constant"),
        }
