"""Unpack an archive's files one at a time, so that each can be read like any other file."""

import filecmp
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from federator.errors import InputError
from federator.readers import archives
from federator.readers.documents import Document
from federator.readers.streams import blocks_of

_DEEPEST = 3


def members(
    archive: Document,
    folder: Path | None,
    skipped: list[str],
    on_read: Callable[[int], None] | None = None,
    depth: int = 1,
) -> Iterator[tuple[str, Document]]:
    """Each file's path in the archive, and a copy in `folder` that is valid until the next.

    Archives in the archive are unpacked too. Hidden files go to `skipped`.
    """
    if depth > _DEEPEST:
        raise InputError(f"{archive.name} is an archive within {_DEEPEST} others: unpack it")
    head = archive.head()
    with ExitStack() as opened:
        work = Path(opened.enter_context(tempfile.TemporaryDirectory(dir=folder)))
        file = opened.enter_context(archive.open(False, on_read))
        if archives.is_zip(head):  # its directory is at its end
            path = archive.source
            if isinstance(path, bytes) or not _is_plain_zip(Path(path)):
                path = _written(work / "archive", blocks_of(file))
            elif on_read:
                on_read(Path(path).stat().st_size)
            file = opened.enter_context(open(path, "rb"))
        for name, blocks in archives.members(file, head, archive.name):
            shown = f"{archive.name}/{name}"
            if archives.is_clutter(name):
                skipped.append(shown)
                continue
            member = Document(_written(work / "member", blocks), shown, archive.encoding)
            if archives.has_archive_extension(name) and archives.is_archive(member.head()):
                yield from members(member, work, skipped, None, depth + 1)
            else:
                yield name, member


def data_members(
    archive: Document,
    folder: Path,
    skipped: list[str],
    found_at: Path | None,
    on_read: Callable[[int], None] | None,
) -> Iterator[tuple[str, Document]]:
    """The members that hold RDF; the others go to `skipped`.

    An archive that was `found_at` a place in a folder may have been unpacked there. The files that
    came from it are read with the folder, and a second reading would double their blank nodes.
    """
    for name, member in members(archive, folder, skipped, on_read):
        if member.is_data() and not (found_at and _is_unpacked(name, member, found_at)):
            yield name, member
        else:
            skipped.append(member.name)


def _is_unpacked(name: str, member: Document, archive: Path) -> bool:
    assert isinstance(member.source, Path)
    if name.startswith("/") or ".." in name.split("/"):
        return False
    places = (archive.parent, archive.parent / archive.name.partition(".")[0])
    copies = (place / name for place in places)
    return any(os.path.isfile(c) and filecmp.cmp(c, member.source, shallow=False) for c in copies)


def _is_plain_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return archives.is_zip(file.read(8))


def _written(path: Path, blocks: Iterable[bytes]) -> Path:
    path.unlink(missing_ok=True)  # overwriting makes some file systems flush to disk
    with path.open("wb") as file:
        file.writelines(blocks)
    return path
