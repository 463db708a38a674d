"""Compacts the Fuseki sites that we start. TDB2 keeps every block that a write has replaced."""

import asyncio
import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from yarl import URL

from federator.catalog.folder import write_atomically
from federator.errors import SiteError
from federator.sites.replica import ReplicaClient
from federator.updates.locking.read_write_lock import ReadWriteLock
from federator.updates.log.marks import number_of
from federator.updates.target import Target

log = logging.getLogger("federator")
SLACK_BYTES = 256 << 20
_BYTES_PER_TRIPLE = 200
_BYTES_PER_WRITE = 200 << 10  # for a container, whose volume cannot be measured from here
_RECORD = "compacted.json"
_POLL_SECONDS = 0.1


class _Compacted(msgspec.Struct):
    writes: int = 0  # the site's, when it was last compacted or that was tried
    size: int = 0  # in bytes, just afterwards


def bloated_sites(target: Target) -> list[str]:
    """The sites that take more than twice the disk that they need, plus SLACK_BYTES."""
    found, dictionary = [], target.exact_dictionary()
    for name, mark in target.log.state.done_marks.items():
        site = dictionary.sites.get(name)
        if not (site and site.config.local_store and _urls(target.replicas[name][0].client)):
            continue
        last = _last_compaction(store := target.folder.path / site.config.local_store)
        needed = max(last.size, _BYTES_PER_TRIPLE * sum(site.graphs.values()))
        if writes := number_of(mark) - last.writes:
            estimate = needed + writes * _BYTES_PER_WRITE
            if (estimate if site.config.container else _size(store)) > 2 * needed + SLACK_BYTES:
                found.append(name)
    return found


async def compact_bloated(lock: ReadWriteLock[Any], target: Target) -> None:
    """Compact each bloated site. Queries go on, and writes wait."""
    for name in await asyncio.to_thread(bloated_sites, target):
        async with lock.write() as (generation, appender):
            if name not in await asyncio.to_thread(bloated_sites, target := generation.target):
                continue
            store = target.folder.path / str(target.dictionary.sites[name].config.local_store)
            before = _size(store)
            if await compact(target.replicas[name][0].client):
                log.info("site %s was compacted from %d MiB", name, before >> 20)
            else:
                log.error("site %s could not be compacted: is there disk for a second copy?", name)
            writes = number_of(appender.state.done_marks[name])
            write_atomically(store / _RECORD, msgspec.json.encode(_Compacted(writes, _size(store))))


async def compact(client: ReplicaClient) -> bool:
    """Have a store free the space of what was deleted, and wait for it. False if it does not."""
    if not (urls := _urls(client)):
        return True

    async def request(method: str, url: str) -> Any:
        async with asyncio.timeout(30):
            return json.loads(await client.send(method, URL(url)))

    start, tasks = urls
    try:
        task = (await request("POST", start))["taskId"]
        while "finished" not in (state := await request("GET", f"{tasks}/{task}")):
            await asyncio.sleep(_POLL_SECONDS)
    except (SiteError, TimeoutError, ValueError, KeyError):
        return False
    return bool(state.get("success"))


def _urls(client: ReplicaClient) -> tuple[str, str] | None:
    return client.dialect.compaction_urls(client.endpoint.url or client.url)


def _last_compaction(store: Path) -> _Compacted:
    try:
        return msgspec.json.decode((store / _RECORD).read_bytes(), type=_Compacted)
    except (OSError, msgspec.DecodeError):
        return _Compacted()


def _size(store: Path) -> int:
    """Of the blocks in use: TDB2's files are sparse."""
    size = 0
    for folder, _, names in os.walk(store):
        for name in names:
            with suppress(FileNotFoundError):
                size += 512 * os.stat(os.path.join(folder, name)).st_blocks
    return size
