"""The files in a zip or tar archive, as streams. No name in an archive is ever used as a path."""

import lzma
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, BinaryIO

from federator.errors import InputError
from federator.readers.encodings import Blocks
from federator.readers.formats import COMPRESSED

_EXTENSION = re.compile(rf"\.(zip|tar|tgz|tbz2?|txz|tzst){COMPRESSED}", re.I)
_BLOCK = 1 << 18
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)
_ENCRYPTED = 1


def has_archive_extension(name: str) -> bool:
    """Whether the name ends like that of an archive."""
    return _EXTENSION.search(name) is not None


def is_zip(head: bytes) -> bool:
    """Whether content that starts with `head` is a zip archive."""
    return head.startswith((b"PK\3\4", b"PK\5\6", b"PK\7\x08", b"PK00PK"))


def is_archive(head: bytes) -> bool:
    """Whether decompressed content that starts with `head` is a zip or tar archive."""
    try:
        return is_zip(head) or bool(tarfile.TarInfo.frombuf(head[:512], "utf-8", "replace"))
    except tarfile.HeaderError:
        return False


def is_clutter(path: str) -> bool:
    """Whether a path is hidden or in a hidden folder, or is one of those that macOS adds."""
    parts = (part for part in path.split("/") if part not in (".", ".."))
    return any(part.startswith(".") or part == "__MACOSX" for part in parts)


def members(file: BinaryIO, head: bytes, name: str) -> Iterator[tuple[str, Blocks]]:
    """Each regular file's path and content, which is valid until the next. A zip file must seek."""
    try:
        yield from _zip_members(file, name) if is_zip(head) else _tar_members(file, name)
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        raise _damaged(name, error) from error


def _zip_members(file: BinaryIO, name: str) -> Iterator[tuple[str, Blocks]]:
    def content(member: zipfile.ZipInfo) -> Blocks:
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"{name} is encrypted: unpack it and give the folder")
        try:
            opened = archive.open(member)
        except NotImplementedError as error:
            raise InputError(
                f"{name} is compressed by a method that is not supported, such as Deflate64: "
                "unpack it and give the folder"
            ) from error
        except (*_DAMAGE, ValueError) as error:
            raise _damaged(name, error) from error
        yield from _blocks(opened, name)

    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            path = member.filename.replace("\\", "/")
            if not path.endswith("/") and not stat.S_ISLNK(member.external_attr >> 16):
                yield path, content(member)


class _CheckedHeader(tarfile.TarInfo):
    """The library takes a cut or damaged header for the end of the archive."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_CheckedHeader":
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            if buf == bytes(tarfile.BLOCKSIZE):
                raise
            raise tarfile.ReadError("it has no end mark" if not buf else str(error)) from None


def _tar_members(file: BinaryIO, name: str) -> Iterator[tuple[str, Blocks]]:
    # The buffer is one block, so that nothing after the archive's end is taken from the file.
    with tarfile.open(fileobj=file, mode="r|", bufsize=512, tarinfo=_CheckedHeader) as archive:
        for member in archive:
            if member.isreg() and (content := archive.extractfile(member)):
                yield member.name.removeprefix("./"), _blocks(content, name)
    while block := file.read(_BLOCK):  # to its end, where compressed data has its checksum
        if block.strip(b"\0"):
            raise InputError(f"{name} has more after its end: was it joined with another archive?")


def _blocks(content: IO[bytes], name: str) -> Blocks:
    try:
        with content:
            while block := content.read(_BLOCK):
                yield block
    except _DAMAGE as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is a truncated or damaged archive: {error}")
