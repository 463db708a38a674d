"""How a write gets the queries that could see it out of its way."""

import asyncio
import time
from collections.abc import Collection

from federator.catalog.folder_locks import next_pause
from federator.updates.log.follower import Appender
from federator.updates.log.state import Lock

_BRIEFLY = 0.25  # seconds


async def exclude_readers(appender: Appender, names: frozenset[str], patience: float) -> None:
    """Make new queries of these names wait, and wait for the running ones.

    Those that take long are waited for with the lock lifted, so that others are not held up by
    them. After `patience` seconds they are overtaken: they fail if they read the write's data.
    """
    held = appender.state.locked
    if names <= held:
        return
    await appender.append(Lock(names=names | held))
    running = await appender.follower.store.readers(names) - {*appender.state.overtaken}
    if not (slow := await _outwait(appender, names, running, min(_BRIEFLY, patience))):
        return
    await appender.append(Lock(names=held))
    stuck = await _outwait(appender, names, slow, patience - _BRIEFLY)
    await appender.append(Lock(names=names | held, overtaken=tuple(stuck)))
    running = await appender.follower.store.readers(names) - {*appender.state.overtaken} - stuck
    if stuck := await _outwait(appender, names, running, patience):
        await appender.append(Lock(names=names | held, overtaken=tuple(stuck)))


async def _outwait(
    appender: Appender, names: Collection[str], readers: set[str], seconds: float
) -> set[str]:
    """Those of the readers that are still running after so long."""
    started = time.monotonic()
    while readers and time.monotonic() - started < seconds:
        await asyncio.sleep(next_pause(started))
        readers = readers & await appender.follower.store.readers(names)
    return readers
