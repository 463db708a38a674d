"""Which generation is current, which came before, and the switch between them."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import replace

from federator.catalog.base import (
    DICTIONARY,
    DRAFT,
    LAST_NUMBER,
    PREVIOUS,
    SPELLINGS,
    WRITTEN,
    Catalog,
    Unreadable,
    record_of,
)
from federator.catalog.dictionary import Dictionary
from federator.errors import InputError
from federator.locks import acquire, release
from loader.deploy.generations.restoring import check_catalog, note_switch

# Each of our generations holds one of these, or nothing, even if it is half built or half removed.
_OWN_NAMES = {
    *("dictionary.json", "previous", "spellings.nq.gz", "sites", "draft.json", "complete"),
    *("written", "ledger.json", "journal", "owed.json"),
}


class Draft(msgspec.Struct, frozen=True):
    """A generation being built, recorded before any site is touched."""

    dictionary: Dictionary
    fingerprint: str = ""  # of all that decides the sites' content; "" cannot be resumed


@contextmanager
def exclusive(folder: Catalog) -> Iterator[Path]:
    """Hold the lock for adding, switching or removing generations. Gives a scratch folder."""
    if folder.path.is_file():
        raise InputError(f"{folder.path} is a file: give --dir a folder")
    is_new = not folder.path.exists()
    scratch = folder.path / ".sparql-loader-scratch"
    path = folder.path / "load.lock"
    try:
        _refuse_foreign_generations(folder)
        folder.path.mkdir(parents=True, exist_ok=True)
        descriptor = acquire(path, wait=False)
    except BlockingIOError:
        raise InputError(
            f"another sparql-loader (process {path.read_text() or 'unknown'}) is changing "
            f"{folder.path}: wait for it to finish"
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder.path}: {error.strerror}") from error
    try:
        path.write_text(str(os.getpid()))
        shutil.rmtree(scratch, ignore_errors=True)  # left by a loader that was killed
        scratch.mkdir()
        with folder.changing():
            check_catalog(folder)
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and list(folder.path.iterdir()) == [path]:
            path.unlink()
            folder.path.rmdir()
        release(descriptor)


def _refuse_foreign_generations(folder: Catalog) -> None:
    """Clean-up would delete them."""
    for path in map(folder.generation_path, folder.numbers()):
        names = {entry.name for entry in path.glob("[!.]*")}
        if names and names.isdisjoint(_OWN_NAMES):
            raise InputError(f"{path} is not a federation's: move it, or give another --dir")


def next_number(folder: Catalog) -> int:
    """A number that no generation has had."""
    published = current(folder)
    highest = [*folder.numbers(), published.generation if published else 0, _last_number(folder)]
    return max(highest) + 1


def retire_number(folder: Catalog, number: int) -> None:
    """Keep a number from being used again: an old dictionary would read the new graphs."""
    if number > _last_number(folder):
        folder.put(LAST_NUMBER, str(number).encode())


def _last_number(folder: Catalog) -> int:
    return _number_in(folder, LAST_NUMBER) or 0


def _number_in(folder: Catalog, name: str) -> int | None:
    try:
        return int(folder.get(name) or b"")
    except ValueError:
        return None


def current(folder: Catalog) -> Dictionary | None:
    """The published dictionary, if there is one."""
    return folder.read() if folder.was_published() else None


def previous(folder: Catalog) -> Dictionary | None:
    """The generation that was current before this one, if it is still kept."""
    published = current(folder)
    number = _number_in(folder, record_of(published.generation, PREVIOUS)) if published else None
    try:
        return None if number is None else folder.dictionary_in(record_of(number, DICTIONARY))
    except Unreadable as error:
        remedy = "`sparql-loader clean --previous --forget` gives that generation up"
        raise InputError(f"{error}. {remedy}") from error


def forget_previous(folder: Catalog, generation: int) -> None:
    """Give up the way back from a generation, so that clean-up may remove the one before it."""
    folder.delete(record_of(generation, PREVIOUS))


def read_draft(folder: Catalog, generation: int) -> Draft | None:
    """A generation's draft, if it has one that can be read."""
    try:
        return msgspec.json.decode(folder.get(record_of(generation, DRAFT)) or b"", type=Draft)
    except msgspec.DecodeError:
        return None


def write_draft(folder: Catalog, draft: Draft) -> None:
    """Record a generation, so that clean-up can remove it if it is never published."""
    if folder.is_shared:
        refuse_local_sites(draft.dictionary)
    folder.generation_path(draft.dictionary.generation).mkdir(parents=True, exist_ok=True)
    folder.put(record_of(draft.dictionary.generation, DRAFT), msgspec.json.encode(draft))


def refuse_local_sites(dictionary: Dictionary) -> None:
    """Raise InputError if a site is local, since other hosts could not reach it."""
    for name, site in dictionary.sites.items():
        if site.config.local_store:
            raise InputError(
                f"site {name} is local, so other hosts cannot reach it: with --catalog, all sites "
                "must come from --sites"
            )


def unfinished(folder: Catalog) -> Draft | None:
    """The newest generation, if it was begun and not published."""
    published = current(folder)
    newest = max(folder.numbers(), default=0)
    if published and newest <= published.generation:
        return None
    return read_draft(folder, newest)


def federation_id(folder: Catalog) -> str:
    """The federation's id, or a new one if it has none yet."""
    if published := current(folder):
        return published.federation
    draft = unfinished(folder)
    return draft.dictionary.federation if draft else secrets.token_hex(6)


def check_no_writes(folder: Catalog) -> None:
    """Refuse to go on if that would discard writes."""
    published = current(folder)
    if published and folder.is_written(published.generation):
        raise InputError(
            f"generation {published.generation} holds writes that this would discard: save them "
            "with `sparql-loader export`, or give --discard-writes"
        )


def publish(folder: Catalog, dictionary: Dictionary, *, discard_writes: bool = False) -> None:
    """Make a generation with data of its own the current one."""
    number = dictionary.generation
    folder.upload(record_of(number, SPELLINGS), folder.spellings_path(number))
    with folder.between_writes():
        if not discard_writes:
            check_no_writes(folder)
        switch(folder, dictionary)


def switch(folder: Catalog, dictionary: Dictionary, *, same_data: bool = False) -> None:
    """Publish a generation, under the write lock. With `same_data`, only the layout changes."""
    new = dictionary.generation
    if published := current(folder):
        old = published.generation
        folder.put(record_of(new, PREVIOUS), str(old).encode())
        folder.delete(record_of(old, DRAFT))
        for name in (WRITTEN, SPELLINGS) if same_data else ():
            folder.copy(record_of(old, name), record_of(new, name))
        if folder.is_shared or published.switches:
            dictionary = replace(dictionary, switches=published.switches + 1)
    folder.publish(dictionary)
    if published and dictionary.switches:
        note_switch(published, dictionary)
    folder.delete(record_of(new, DRAFT))
