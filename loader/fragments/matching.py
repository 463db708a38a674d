"""The edges of a pattern's matches, found by semi-joins and without listing the matches.

Each edge of the pattern has a table of the triples that may match it. Rows with no partner at a
neighbouring edge are removed until none is left to remove. For a tree that leaves exactly the
edges of the matches; for a pattern with cycles it may leave more, which is safe.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from federator.catalog.dictionary import Edge, Predicate
from loader.design.measures import FragmentSize
from loader.fragments import sql
from loader.fragments.database import Database
from loader.fragments.parts import OTHER, Part, split_into_parts
from loader.fragments.values import TypedLiterals

# A cycle over a long chain in the data loses one link a round. Stopping early leaves a superset.
_MAX_ROUNDS = 16
_MAX_MATCHES = 2**62


class Match:
    """The tables of one pattern: one fragment, or one for each minterm and the remainder."""

    def __init__(self, database: Database, edges: Sequence[Edge], remainder: int = 0) -> None:
        self._database = database
        self._edges = edges
        self._remainder = remainder
        self._tables: dict[int, str] = {}  # by edge, in the order in which they were joined
        self._partners: dict[int, list[int]] = {}  # the earlier edges that each was joined with
        self.stored_rows = 0

    @classmethod
    def of_pattern(
        cls,
        database: Database,
        edges: Sequence[Edge],
        predicates: Mapping[str, Predicate],
        typed: TypedLiterals,
    ) -> "Match":
        """Match the pattern against the data, as one vertical fragment."""
        match = cls(database, edges)
        sizes = [predicates[p].triples if p in predicates else 0 for _, p, _ in edges]
        subjects = {subject for subject, _, _ in edges}
        objects = [vertex for _, _, vertex in edges]
        for index in match._connected_order(sizes):
            subject, predicate, vertex = edges[index]
            by_value = vertex not in subjects and objects.count(vertex) > 1
            by_value = by_value and sql.term_id(predicate) in typed.predicates
            template = sql.PREDICATE_EDGES_BY_VALUE if by_value else sql.PREDICATE_EDGES
            rows = template.format(p=sql.identifier(predicate))
            match._add(index, sql.LOOPS.format(rows=rows) if subject == vertex else rows)
        match._reduce()
        return match

    def split(
        self, constants: Mapping[int, Sequence[str]], minterms: Sequence[Mapping[int, str]]
    ) -> "Match":
        """All minterms' fragments and the remainder, cut from this vertical fragment."""
        parts = split_into_parts(constants, minterms)
        conditions = {v: _class_conditions(parts, v) for v in parts[0]}
        match = Match(self._database, self._edges, remainder=len(minterms))
        # Start where the parts differ most, so that few rows are copied to several parts.
        start = max(conditions, key=lambda v: len({part[v][0] for part in parts}))
        for index in self._connected_order([start not in (s, o) for s, _, o in self._edges]):
            rows = sql.ROWS.format(table=self._tables[index])
            if not match._tables:
                column = self._column(index, start)
                rows = sql.SPREAD_BY_CLASS.format(rows=rows, column=column, **conditions[start])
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

    def triples(self) -> str:
        """SQL for the distinct rows (fragment, p, s, o). The remainder has the last number."""
        tables = defaultdict(list)
        for index, table in self._tables.items():
            tables[self._edges[index][1]].append(sql.ROWS.format(table=table))
        return " UNION ALL ".join(
            sql.FRAGMENT_EDGES.format(
                distinct="DISTINCT" if len(rows) > 1 or self._remainder else "",
                fragment=sql.FRAGMENT_OF_PART.format(remainder=self._remainder),
                p=sql.identifier(predicate),
                rows=" UNION ALL ".join(rows),
            )
            for predicate, rows in tables.items()
        )

    def sizes(self) -> list[FragmentSize]:
        """The size of each fragment, the remainder last."""
        triples = dict(self._database.rows(sql.FRAGMENT_SIZES.format(rows=self.triples())))
        matches = [0.0] * (self._remainder + 1)
        for part, count in self._count_matches().items() if triples else ():
            matches[min(part, self._remainder)] += max(count, 1)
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
        return tuple(self._database.rows("SELECT " + ", ".join(counts))[0])

    def drop(self) -> None:
        """Drop the tables."""
        self._database.run(";".join(sql.DROP_TABLE.format(table=t) for t in self._tables.values()))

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
        return " AND ".join(["e.part = other.part"] * bool(self._remainder) + equalities)

    def _add(self, index: int, rows: str) -> None:
        self._partners[index] = self._find_partners(index)
        for other in self._partners[index]:
            condition = self._condition(index, other)
            rows = sql.SEMI_JOIN.format(rows=rows, other=self._tables[other], condition=condition)
        table = self._tables[index] = self._database.new_name("edge")
        self.stored_rows += self._database.run(sql.CREATE_TABLE.format(table=table, rows=rows))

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
                if self._database.run(statement):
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
        matches: dict[int, float] = dict(self._database.rows(query))
        for index in closing:
            chances = dict(
                self._database.rows(sql.CLOSING_CHANCE.format(table=self._tables[index]))
            )
            matches = {part: count * chances.get(part, 0) for part, count in matches.items()}
        return matches


def _class_conditions(parts: Sequence[Part], vertex: int) -> dict[str, str]:
    allowed = [
        (number, 0 if term == OTHER else sql.term_id(term))
        for number, part in enumerate(parts)
        for term in part[vertex]
    ]
    return {
        "allowed": sql.numbers(allowed, **{"part": "INTEGER", "class": "UBIGINT"}),
        "constants": sql.numbers({(term,) for _, term in allowed}, constant="UBIGINT"),
    }
