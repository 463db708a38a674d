"""Moves a federation from one catalog to another. Its sites stay as they are.

The records are copied while the destination says that they are arriving. Then the source says that
they have left, and only then does the destination get the dictionary. So at no time do both work.
"""

import asyncio
import secrets
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from federator.catalog.base import (
    DICTIONARY,
    LAST_NUMBER,
    SPELLINGS,
    Catalog,
    Move,
    log_name,
    record_of,
)
from federator.catalog.dictionary import Dictionary
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.errors import InputError
from federator.updates.log import format_1
from federator.updates.log.follower import Follower
from loader.deploy.generations import history
from loader.deploy.tasks import in_parallel

_RECORDS_AT_ONCE = 500


def move(source: Catalog, destination: Catalog) -> Dictionary:
    """Move it, or finish a move that was interrupted. The two share this host's folder."""
    if not _move_in(source):
        source.read()
    with history.exclusive(source if source.is_shared else destination) as scratch:
        left, arriving = _move_in(source), _move_in(destination)
        is_copied = left and left.has_left and arriving == replace(left, has_left=False)
        if not is_copied:
            _check(source, destination)
            in_parallel(asyncio.run, [_leave(source, destination, scratch)])
        left = _move_in(source)
        assert left
        if incarnation := destination.unchecked_incarnation():
            destination.note_checked(incarnation)
        destination.copy(record_of(left.generation, DICTIONARY), DICTIONARY)
    return destination.read()


def _move_in(catalog: Catalog) -> Move | None:
    try:
        return msgspec.json.decode(catalog.get(DICTIONARY) or b"", type=Move)
    except msgspec.DecodeError:
        return None


def _check(source: Catalog, destination: Catalog) -> None:
    dictionary, earlier = source.read(), _move_in(destination)
    if earlier:
        is_free = earlier.has_left or earlier.federation == dictionary.federation
    else:
        is_free = not (destination.was_published() or destination.numbers())
    if not is_free:
        raise InputError(f"{destination} holds a federation already: choose an empty one")
    history.refuse_local_sites(dictionary)
    for other in _dictionaries(source):
        is_local = any(site.config.local_store for site in other.sites.values())
        is_current = other.generation == dictionary.generation
        if is_local or (not is_current and format_1.has_files(source, other)):
            raise InputError(
                f"generation {other.generation} cannot be moved: remove it with "
                "`sparql-loader clean --previous`"
            )


def _dictionaries(catalog: Catalog) -> list[Dictionary]:
    names = (record_of(number, DICTIONARY) for number in catalog.numbers())
    return list(filter(None, map(catalog.dictionary_in, names)))


async def _leave(source: Catalog, destination: Catalog, scratch: Path) -> None:
    options = EngineOptions(recheck=0, repairs=False)
    async with Engine.open(source, options) as engine, engine.lock.write() as (generation, _):
        dictionary = generation.dictionary
        note = Move(
            move=secrets.token_hex(8),
            federation=dictionary.federation,
            generation=dictionary.generation,
            source=str(source),
            destination=str(destination),
            has_left=False,
        )
        destination.put(DICTIONARY, msgspec.json.encode(note))
        _copy_records(source, destination, scratch)
        await _copy_logs(source, destination, _dictionaries(source))
        source.put(DICTIONARY, msgspec.json.encode(replace(note, has_left=True)))


def _copy_records(source: Catalog, destination: Catalog, scratch: Path) -> None:
    for name in (*destination.names(), LAST_NUMBER):
        destination.delete(name)
    for name in (*source.names(), LAST_NUMBER):
        if name.endswith(SPELLINGS):
            destination.upload(name, source.download(name, scratch))
        elif (content := source.get(name)) is not None:
            destination.put(name, content)


async def _copy_logs(source: Catalog, destination: Catalog, kept: Sequence[Dictionary]) -> None:
    destination.remove_unused_logs([])
    for dictionary in {log_name(each): each for each in kept}.values():
        old, new = Follower(source, dictionary), destination.open_log(dictionary)
        try:
            state = await old.refresh()
            first, last = state.segments[0].sequence if state.segments else 1, state.sequence
            async with new.writing() as writer:
                for start in range(first, last + 1, _RECORDS_AT_ONCE):
                    end = min(start + _RECORDS_AT_ONCE - 1, last)
                    for record in await old.store.read_whole(start, end):
                        await writer.append(record, durable=record.sequence == last)
        finally:
            await old.store.close()
            await new.close()
