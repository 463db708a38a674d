"""Open a file as people have it: compressed or not, in any encoding, or standard input."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from federator.errors import InputError
from federator.readers.encodings import Blocks, in_utf8, peek

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

PathLike: TypeAlias = str | os.PathLike[str]

STANDARD_INPUT = "-"
_BLOCK = 1 << 18
_MAX_LAYERS = 3


def display_name(path: PathLike) -> str:
    """What messages call this input."""
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


def open_binary(
    source: PathLike | bytes, on_read: Callable[[int], None] | None = None, name: str = ""
) -> BinaryIO:
    """A file or its bytes, decompressed. `on_read` is told the size of each block taken."""
    name = name or ("the document" if isinstance(source, bytes) else display_name(source))
    opened = ExitStack()
    try:
        if isinstance(source, bytes):
            file: BinaryIO = io.BytesIO(source)
        elif source == STANDARD_INPUT:
            file = sys.stdin.buffer
        else:
            file = opened.enter_context(open(source, "rb"))  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    blocks = _decompressed(_file_blocks(file, name, on_read), name, _MAX_LAYERS)
    return stream_of(blocks, opened.close)


def open_utf8(
    source: PathLike | bytes,
    on_read: Callable[[int], None] | None = None,
    name: str = "",
    encoding: str | None = None,
) -> BinaryIO:
    """The content in UTF-8 with no byte-order mark.

    Content that shows no encoding is passed on unchecked or, if it is not UTF-8 and `encoding` is
    given, converted from that.
    """
    name = name or ("the document" if isinstance(source, bytes) else display_name(source))
    file = open_binary(source, on_read, name)
    return stream_of(in_utf8(blocks_of(file), name, encoding), file.close)


def lf_blocks(file: BinaryIO) -> Blocks:
    """The content with CRLF and CR turned to LF. No block is empty."""
    after_return = False
    for block in blocks_of(file):
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if block:
            yield block


class _BlockStream(io.RawIOBase):
    def __init__(self, blocks: Blocks, on_close: Callable[[], None]) -> None:
        self._blocks = filter(None, blocks)
        self._on_close = on_close
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(target), len(self._rest))
        target[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size

    def close(self) -> None:
        self._on_close()
        super().close()


def stream_of(blocks: Blocks, on_close: Callable[[], None] = lambda: None) -> BinaryIO:
    """A readable file made of these blocks."""
    return io.BufferedReader(_BlockStream(blocks, on_close), _BLOCK)


def blocks_of(file: BinaryIO | io.BufferedIOBase) -> Blocks:
    """The content, a block at a time."""
    return iter(lambda: file.read(_BLOCK), b"")


def _file_blocks(file: BinaryIO, name: str, on_read: Callable[[int], None] | None) -> Blocks:
    try:
        for block in blocks_of(file):
            if on_read:
                on_read(len(block))
            yield block
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error


def _decompressed(blocks: Blocks, name: str, layers: int) -> Blocks:
    head, blocks = peek(blocks, 512)
    if head.startswith(b"\x1f\x8b"):
        kind, inner = "gzip", blocks_of(gzip.GzipFile(fileobj=stream_of(blocks)))
    elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", head):
        kind, inner = "bzip2", blocks_of(bz2.BZ2File(stream_of(blocks)))
    elif head.startswith(b"\xfd7zXZ\0"):
        kind, inner = "xz", blocks_of(lzma.LZMAFile(stream_of(blocks)))  # noqa: SIM115
    elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", head):
        kind, inner = "zstd", _unzstd(stream_of(blocks))
    else:
        yield from blocks
        return
    if not layers:
        raise InputError(f"{name} is compressed more than {_MAX_LAYERS} times over")
    try:
        yield from _decompressed(inner, name, layers - 1)
    except EOFError as error:
        raise InputError(f"{name} is truncated: its {kind} data ends too soon") from error
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is damaged {kind} data: {error}") from error


def _unzstd(file: BinaryIO) -> Blocks:
    """Frame by frame, because the library's stream reader takes a cut frame for the end."""
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 31)
    frame = decompressor.decompressobj()
    while data := file.read(1 << 13):
        while data:
            if frame.eof:
                frame = decompressor.decompressobj()
            try:
                yield frame.decompress(data)
            except zstandard.ZstdError as error:
                raise OSError(str(error)) from error
            data = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise EOFError
