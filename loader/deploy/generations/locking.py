"""The write lock for the loader's commands, which must never see half a write either."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.updates.log.follower import read_state
from loader.deploy.generations.restoring import check_catalog
from loader.deploy.tasks import in_parallel


@contextmanager
def settled(folder: Catalog) -> Iterator[Dictionary]:
    """The dictionary with exact counts. Writes wait, and an interrupted one is settled first."""
    folder.read()
    check_catalog(folder)
    while True:
        with folder.between_writes(shared=True):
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
