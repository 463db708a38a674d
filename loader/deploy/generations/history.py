"""Which generation is current, which came before, and the switch between them."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from federator.catalog.dictionary import Dictionary
from federator.catalog.folder import Folder, Unreadable, read_dictionary, write_atomically
from federator.errors import InputError
from federator.locks import acquire, release
from loader.deploy.generations.locking import between_writes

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
def exclusive(folder: Folder) -> Iterator[Path]:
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
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and list(folder.path.iterdir()) == [path]:
            path.unlink()
            folder.path.rmdir()
        release(descriptor)


def _refuse_foreign_generations(folder: Folder) -> None:
    """Clean-up would delete them."""
    for path in map(folder.generation_path, numbers(folder)):
        names = {entry.name for entry in path.glob("[!.]*")}
        if names and names.isdisjoint(_OWN_NAMES):
            raise InputError(f"{path} is not a federation's: move it, or give another --dir")


def numbers(folder: Folder) -> list[int]:
    """The generations that have a folder, in order."""
    paths = (folder.path / "generations").glob("*")
    return sorted(int(path.name) for path in paths if path.name.isdecimal() and path.is_dir())


def next_number(folder: Folder) -> int:
    """A number that no generation has had."""
    published = current(folder)
    highest = [*numbers(folder), published.generation if published else 0, _last_number(folder)]
    return max(highest) + 1


def retire_number(folder: Folder, number: int) -> None:
    """Keep a number from being used again: an old dictionary would read the new graphs."""
    if number > _last_number(folder):
        write_atomically(folder.path / "generations" / "last", str(number).encode())


def _last_number(folder: Folder) -> int:
    try:
        return int((folder.path / "generations" / "last").read_text())
    except (FileNotFoundError, ValueError):
        return 0


def current(folder: Folder) -> Dictionary | None:
    """The published dictionary, if there is one."""
    return folder.read() if folder.was_published() else None


def previous(folder: Folder) -> Dictionary | None:
    """The generation that was current before this one, if it is still kept."""
    if not (published := current(folder)):
        return None
    try:
        number = int(previous_path(folder, published.generation).read_text())
    except (FileNotFoundError, ValueError):
        return None
    path = folder.generation_path(number) / "dictionary.json"
    try:
        return read_dictionary(path) if path.exists() else None
    except Unreadable as error:
        remedy = "`sparql-loader clean --previous --forget` gives that generation up"
        raise InputError(f"{error}. {remedy}") from error


def previous_path(folder: Folder, generation: int) -> Path:
    """The file that names the generation which this one replaced."""
    return folder.generation_path(generation) / "previous"


def draft_path(folder: Folder, generation: int) -> Path:
    """The file that describes a generation while it is built."""
    return folder.generation_path(generation) / "draft.json"


def read_draft(folder: Folder, generation: int) -> Draft | None:
    """A generation's draft, if it has one that can be read."""
    try:
        return msgspec.json.decode(draft_path(folder, generation).read_bytes(), type=Draft)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


def write_draft(folder: Folder, draft: Draft) -> None:
    """Record a generation, so that clean-up can remove it if it is never published."""
    write_atomically(draft_path(folder, draft.dictionary.generation), msgspec.json.encode(draft))


def unfinished(folder: Folder) -> Draft | None:
    """The newest generation, if it was begun and not published."""
    published = current(folder)
    newest = max(numbers(folder), default=0)
    if published and newest <= published.generation:
        return None
    return read_draft(folder, newest)


def federation_id(folder: Folder) -> str:
    """The folder's id, or a new one if it has none yet."""
    if published := current(folder):
        return published.federation
    draft = unfinished(folder)
    return draft.dictionary.federation if draft else secrets.token_hex(6)


def check_no_writes(folder: Folder) -> None:
    """Refuse to go on if that would discard writes."""
    published = current(folder)
    if published and folder.written_path(published.generation).exists():
        raise InputError(
            f"generation {published.generation} holds writes that this would discard: save them "
            "with `sparql-loader export`, or give --discard-writes"
        )


def publish(folder: Folder, dictionary: Dictionary, *, discard_writes: bool = False) -> None:
    """Make a generation with data of its own the current one."""
    with between_writes(folder):
        if not discard_writes:
            check_no_writes(folder)
        switch(folder, dictionary)


def switch(folder: Folder, dictionary: Dictionary, *, same_data: bool = False) -> None:
    """Publish a generation, under the write lock. With `same_data`, only the layout changes."""
    new = dictionary.generation
    if published := current(folder):
        old = published.generation
        write_atomically(previous_path(folder, new), str(old).encode())
        draft_path(folder, old).unlink(missing_ok=True)
        for path_of in (folder.written_path, folder.spellings_path):
            if same_data and path_of(old).exists():
                shutil.copyfile(path_of(old), path_of(new))
    folder.publish(dictionary)
    draft_path(folder, new).unlink(missing_ok=True)
