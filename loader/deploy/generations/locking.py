"""The write lock for the loader's commands, which must never see half a write either."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import contextmanager

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.folder_locks import queue_path
from federator.locks import acquire, locked
from federator.updates.log.follower import read_state
from loader.deploy.tasks import in_parallel


@contextmanager
def between_writes(folder: Catalog, *, shared: bool = False) -> Iterator[None]:
    """Hold the write lock, after any write that is under way or waiting."""
    with locked(queue_path(folder)):
        descriptor = acquire(folder.write_lock_path, shared=shared)
    try:
        yield
    finally:
        os.close(descriptor)


@contextmanager
def settled(folder: Catalog) -> Iterator[Dictionary]:
    """The dictionary with exact counts. Writes wait, and an interrupted one is settled first."""
    folder.read()
    while True:
        with between_writes(folder, shared=True):
            dictionary = folder.read()
            if (state := read_state(folder, dictionary)).is_settled:
                yield state.counts.applied_to(dictionary)
                return
        in_parallel(asyncio.run, [_settle(folder)])  # this thread may have a running event loop


async def _settle(folder: Catalog) -> None:
    from federator.engine.engine import Engine
    from federator.engine.options import EngineOptions

    async with (
        Engine.open(folder, EngineOptions(recheck=0, repairs=False)) as engine,
        engine.lock.write(),
    ):
        pass
