"""Update requests on an open federation."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from federator.engine.engine import Engine
from federator.engine.plan_cache import LONGEST_CACHED, MOST_PARSING_SECONDS
from federator.engine.write_queue import timed_out
from federator.errors import InputError, LimitExceeded, QueryTimeout
from federator.sparql.algebra import Dataset
from federator.sparql.deadline import Deadline
from federator.sparql.update_algebra import Modify, Operation
from federator.sparql.update_parser import parse_update
from federator.updates.changes.operations import fetch_documents
from federator.updates.safety import refuse_adopted


async def update(
    engine: Engine,
    text: str,
    *,
    base: str | None = None,
    dataset: Dataset | None = None,
    timeout: float | None = None,
    jena: bool = False,
) -> None:
    """Carry out a SPARQL Update request. `dataset` is the protocol's, and stands for USING."""
    options = engine.options
    if len(text) > options.max_query_size:
        raise LimitExceeded(f"the update is longer than {options.max_query_size:,} bytes")
    parse = partial(parse_update, text, base=base, prefixes=options.prefixes, jena=jena)
    parsed = None
    if len(text) <= 4 * LONGEST_CACHED:
        with suppress(QueryTimeout):
            parsed = parse(deadline=Deadline.after(MOST_PARSING_SECONDS))
    if parsed is None:
        deadline = Deadline.after(min(filter(None, (timeout, options.timeout)), default=None))
        parsed = await asyncio.to_thread(parse, deadline=deadline)
    await perform(engine, [_using(operation, dataset) for operation in parsed], timeout)


async def perform(
    engine: Engine, operations: Sequence[Operation], timeout: float | None = None
) -> Mapping[str, int]:
    """Carry out all of the operations or none, and return the named graphs' sizes from before.

    It goes on if its caller is cancelled, since stopping would cost more than finishing.
    """
    task = asyncio.ensure_future(_perform(engine, operations, timeout))
    engine.writes.add(task)
    task.add_done_callback(engine.writes.discard)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return await asyncio.shield(task)


async def _perform(
    engine: Engine, operations: Sequence[Operation], timeout: float | None
) -> Mapping[str, int]:
    options = engine.options
    seconds = min(filter(None, (timeout, options.timeout)), default=None)
    try:
        async with asyncio.timeout(seconds) as timer:
            refuse_adopted((await engine.current()).dictionary)
            operations = await fetch_documents(operations, engine.services, options.max_memory // 8)
    except TimeoutError:
        if not timer.expired():
            raise
        raise timed_out(seconds) from None
    return await engine.write_queue.submit(operations, seconds, timer.when())


def _using(operation: Operation, dataset: Dataset | None) -> Operation:
    if dataset is None or not isinstance(operation, Modify):
        return operation
    if operation.dataset or operation.with_graph:
        raise InputError("an update with USING or WITH takes no using-graph-uri parameters")
    return replace(operation, dataset=dataset)
