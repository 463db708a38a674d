"""Join, OPTIONAL and MINUS. The left side streams; the right side is looked up."""

from collections.abc import Sequence
from contextlib import aclosing
from itertools import compress

from federator.execution.context import ExecutionContext
from federator.execution.expressions.batches import holds
from federator.execution.hash_join.probe import Probe
from federator.execution.spill.join import spilled_join
from federator.execution.spill.tables import SpilledTable
from federator.execution.streams import (
    BATCH_ROWS,
    Batches,
    Bindings,
    Chunk,
    Chunks,
    regrouped,
    rows_of,
    selector,
    size_of,
)
from federator.planner.physical.join import Join
from federator.sites.results.rows import Row

_FIRST_ROWS_UNDER_LIMIT = 32
# A join of hundreds of operands must not open hundreds of connections.
_MOST_FETCHED_AHEAD = 8
# Rows are looked up before an inner join has kept them, if they are few and it keeps most.
_MOST_SPECULATIVE_ROWS = 32
_FEW_LOST = 0.7
_PART_BYTES = 64 << 20
_GROWTH = 16  # each part of the left side costs a pass over the right


async def join_chunks(
    node: Join, bindings: Bindings | None, columns: tuple[str, ...], context: ExecutionContext
) -> Chunks:
    """The joined rows, in the order of the left side wherever that has one."""
    probe = Probe(node.left.variables, node.left.certain, node.right, context, node.kind != "minus")
    if probe.shared and bindings is None and not node.stops_early:  # one pass in DuckDB will do
        probe.build_side.patient, probe.build_side.owner = False, node
        probe.build_side.expected_keys = node.left.estimate.combinations(probe.shared)
    fetching = sum(not task.done() for task in context.tasks)
    if not node.bind and bindings is None and fetching < _MOST_FETCHED_AHEAD:
        probe.build_side.fetch_whole()
    elif node.bind and not node.stops_early:
        _follow(node, probe, context)
    first = _FIRST_ROWS_UNDER_LIMIT if node.stops_early else BATCH_ROWS
    select, source = selector(node.variables, columns), context.chunks(node.left, bindings)
    is_diverted, streamed = False, 0

    async def until_diverted() -> Batches:
        while not is_diverted and (chunk := await anext(source, None)) is not None:
            yield rows_of(chunk, len(node.left.variables))

    async with (
        aclosing(source),
        aclosing(regrouped(until_diverted(), first, node.stops_early)) as left,
    ):
        async for rows in left:
            for start in context.followers.pop(node, {}).values():
                start(rows)
            if len(rows) > _FIRST_ROWS_UNDER_LIMIT and not node.condition:
                streamed += size_of(rows, len(node.left.variables))
                if context.is_past_threshold(streamed):
                    await probe.build_side.spill_whole()
            async with probe.matches_or_table(rows, must_overlap=node.kind == "minus") as found:
                if isinstance(found, SpilledTable):
                    # A table of the whole right side serves all the other left rows too.
                    is_diverted = found is probe.build_side.spilled_whole
                    rest = [left, source] if is_diverted else []
                    joined = _on_disk(node, probe, rows, rest, found, columns, context)
                    async with aclosing(joined):
                        async for chunk in joined:
                            yield chunk
                elif node.kind == "minus":
                    yield select([row for row, some in zip(rows, found, strict=True) if not some])
                else:
                    async with aclosing(_combined(node, probe, rows, found, context)) as batches:
                        async for combined in batches:
                            yield select(combined)


async def _on_disk(
    node: Join,
    probe: Probe,
    first: Chunk | None,
    rest: Sequence[Chunks],
    right: SpilledTable,
    columns: tuple[str, ...],
    context: ExecutionContext,
) -> Chunks:
    """Join left rows with a spilled right side.

    They go in parts if that side is small, and in growing parts under a LIMIT.
    """

    async def following() -> Chunk | None:
        for chunks in rest:
            if (chunk := await anext(chunks, None)) is not None:
                return chunk
        return None

    key, most = context.key_function(probe.build_side.joining), _FIRST_ROWS_UNDER_LIMIT
    while (chunk := first or await following()) is not None:
        with SpilledTable(len(node.left.variables), node, context, probe.positions, key) as left:
            while chunk is not None:
                await left.add(chunk)
                is_part = node.stops_early and left.rows >= most
                is_part |= left.size >= _PART_BYTES >= _GROWTH * right.size
                chunk = None if is_part else await following()
            if left.rows:
                async with aclosing(spilled_join(node, left, right, columns, context)) as chunks:
                    async for chunk in chunks:
                        yield chunk
        first, most = None, left.rows * _GROWTH


def _follow(node: Join, probe: Probe, context: ExecutionContext) -> None:
    """Start with a join further down, if its left rows already have the values to look up.

    Sibling OPTIONALs do, and so do the lookups around one row. They then take one round.
    """
    shared = probe.shared
    leader, below, keeps_rows = None, node.left, True
    for _ in range(_MOST_FETCHED_AHEAD):
        if not isinstance(below, Join) or not below.left.certain.issuperset(shared):
            break
        if below.kind != "optional":
            if below.estimate.rows < _FEW_LOST * below.left.estimate.rows:
                break
            keeps_rows = False
        leader, below = below, below.left
    if leader is None or not shared:
        return
    positions = [leader.left.variables.index(variable) for variable in shared]

    def start(rows: list[Row]) -> None:
        if keeps_rows or len(rows) <= _MOST_SPECULATIVE_ROWS:
            probe.build_side.prefetch(context.keys(rows, positions))

    context.followers.setdefault(leader, {})[node] = start


async def _combined(
    node: Join,
    probe: Probe,
    rows: list[Row],
    matches: list[Sequence[Row]],
    context: ExecutionContext,
) -> Batches:
    """In the order of the left rows, which an ordered subquery may have given them."""
    unbound = ("",) * (len(node.variables) - len(node.left.variables))
    done = 0  # left rows up to here have been given
    async with aclosing(probe.pairs(rows, matches)) as batches:
        async for pairs, owners in batches:
            if node.condition:
                passed = await holds(node.condition, node.variables, pairs, context)
                pairs, owners = list(compress(pairs, passed)), list(compress(owners, passed))
            if node.kind == "inner":
                yield pairs
                continue
            combined: list[Row] = []
            for pair, owner in zip(pairs, owners, strict=True):
                if owner > done:
                    combined += [row + unbound for row in rows[done:owner]]
                combined.append(pair)
                done = owner + 1
            yield combined
    if node.kind == "optional":
        yield [row + unbound for row in rows[done:]]
