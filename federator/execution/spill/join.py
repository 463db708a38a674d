"""Join, OPTIONAL and MINUS in DuckDB.

An unbound value is compatible with any other, which no hash join knows. So the rows of each side
are split by which shared variables they bind, and each pair of parts is joined on what both bind.
"""

from contextlib import aclosing
from itertools import compress

from federator.execution.context import ExecutionContext
from federator.execution.expressions.batches import holds
from federator.execution.spill.statement import selected
from federator.execution.spill.tables import SpilledTable, column_list, split_rows
from federator.execution.streams import Chunks, selector
from federator.planner.physical.join import Join

_Mask = tuple[bool, ...]  # for each shared variable, whether it is bound


async def spilled_join(
    node: Join,
    left: SpilledTable,
    right: SpilledTable,
    columns: tuple[str, ...],
    context: ExecutionContext,
) -> Chunks:
    """These columns of the joined rows. Both tables are keyed by the shared variables, in turn."""
    in_order = context.needs_order(node)
    is_marked = node.kind == "optional" and node.condition is not None
    sides = []
    for name, table in (("l", left), ("r", right)):
        is_numbered = in_order or (is_marked and table is left)
        sides.append(_Side(name, table, await table.sql(is_numbered), await _masks(table, context)))
    query = _Query(node, sides[0], sides[1], node.variables if node.condition else columns)
    async with aclosing(selected(query.sql(in_order, is_marked), context, left, right)) as chunks:
        if not node.condition:
            async for lines in chunks:
                yield lines
            return
        select, width = selector(node.variables, columns), len(node.variables)
        is_matched = False
        async for lines in chunks:
            if not is_marked:
                rows = split_rows(lines, width)
                passed = await holds(node.condition, node.variables, rows, context)
                yield select(list(compress(rows, passed)))
                continue
            # After its pairs, each left row comes by itself, to be kept if none of them has passed.
            marked, kept = split_rows(lines, width + 1), []
            pairs = [row[:-1] for row in marked if not row[-1]]
            results = iter(await holds(node.condition, node.variables, pairs, context))
            for row in marked:
                if not is_matched if row[-1] else next(results):
                    kept.append(row[:-1])
                    is_matched = True
                is_matched = is_matched and not row[-1]
            yield select(kept)


async def _masks(table: SpilledTable, context: ExecutionContext) -> list[_Mask]:
    if not (table.has_unbound and table.keyed):
        return [(True,) * len(table.keyed)]
    tests = ", ".join(f"c{column} IS NOT NULL" for column in table.keyed)
    sql = f"SELECT DISTINCT {tests} FROM {await table.sql()} ORDER BY ALL DESC"
    async with aclosing(selected(sql, context, table)) as chunks:
        rows = [row async for lines in chunks for row in split_rows(lines, len(table.keyed))]
    return [tuple(cell == "true" for cell in row) for row in rows]


class _Side:
    def __init__(self, name: str, table: SpilledTable, source: str, masks: list[_Mask]) -> None:
        self.name, self.table, self.source, self.masks = name, table, source, masks

    def part(self, mask: _Mask) -> str:
        if len(self.masks) == 1:
            return f"{self.source} {self.name}"
        tests = [
            f"c{column} IS {'NOT NULL' if is_bound else 'NULL'}"
            for column, is_bound in zip(self.table.keyed, mask, strict=True)
        ]
        return f"(FROM {self.source} WHERE {' AND '.join(tests)}) {self.name}"


class _Query:
    def __init__(self, node: Join, left: _Side, right: _Side, columns: tuple[str, ...]) -> None:
        self._node, self._left, self._right, self._columns = node, left, right, columns

    def sql(self, in_order: bool, is_marked: bool) -> str:
        selects = []
        for source, has_right in self._parts(is_marked):
            cells = [f"{self._cell(v, has_right)} AS o{i}" for i, v in enumerate(self._columns)]
            cells.append(f"{'NULL' if has_right else '1'} AS alone")
            if in_order or is_marked:
                cells += ["l.n AS ln", f"{'r.n' if has_right and in_order else 'NULL'} AS rn"]
            selects.append(f"SELECT {', '.join(cells)} FROM {source}")
        outputs = [f"o{index}" for index in range(len(self._columns))] + ["alone"] * is_marked
        order = "ORDER BY ln, alone NULLS FIRST, rn" if in_order or is_marked else ""
        return f"SELECT {column_list(outputs)} FROM ({' UNION ALL '.join(selects)}) {order}"

    def _parts(self, is_marked: bool) -> list[tuple[str, bool]]:
        """What to select from, and whether it has the right side's columns."""
        kind, left, right, parts = self._node.kind, self._left, self._right, []
        is_outer = kind == "optional" and not is_marked and len(right.masks) == 1
        # DuckDB builds its hash table from the second table.
        is_swapped = left.table.size < right.table.size
        for mask in left.masks:
            unmatched = left.part(mask)
            for other in right.masks:
                equalities = self._equalities(mask, other)
                if kind == "minus" and not equalities:
                    continue
                on = f"ON {equalities or 'true'}"
                unmatched += f" ANTI JOIN {right.part(other)} {on}"
                if kind != "minus":
                    first, second = left.part(mask), right.part(other)
                    how = ("RIGHT" if is_swapped else "LEFT") if is_outer else "INNER"
                    first, second = (second, first) if is_swapped else (first, second)
                    parts.append((f"{first} {how} JOIN {second} {on}", True))
            if kind != "inner" and not is_outer:
                parts.append((left.part(mask) if is_marked else unmatched, False))
        return parts

    def _equalities(self, mask: _Mask, other: _Mask) -> str:
        keys = zip(self._left.table.keyed, self._right.table.keyed, mask, other, strict=True)
        return " AND ".join(f"l.k{a} = r.k{b}" for a, b, *bound in keys if all(bound))

    def _cell(self, variable: str, has_right: bool) -> str:
        sides = [("l", self._node.left.variables), ("r", self._node.right.variables)]
        found = [f"{s}.c{v.index(variable)}" for s, v in sides[: 1 + has_right] if variable in v]
        if len(found) == 2 and self._left.table.has_unbound:
            return f"coalesce({', '.join(found)})"
        return found[0] if found else "NULL::VARCHAR"
