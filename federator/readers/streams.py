"""Open a file as people have it: compressed or not, in any Unicode encoding, or standard input."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, BinaryIO, TextIO, TypeAlias

from federator.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

PathLike: TypeAlias = str | os.PathLike[str]
Blocks: TypeAlias = Iterator[bytes]

STANDARD_INPUT = "-"
_BLOCK = 1 << 18
_MAX_LAYERS = 3
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"""(\s*<\?xml[^>]*?encoding\s*=\s*["'])([\w.-]+)""")


def display_name(path: PathLike) -> str:
    """What messages call this input."""
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


def open_binary(path: PathLike, on_read: Callable[[int], None] | None = None) -> BinaryIO:
    """The decompressed content. `on_read` is told the size of each block taken from the file."""
    return _open(path, display_name(path), on_read, transcode=False)


def open_utf8(
    path: PathLike, on_read: Callable[[int], None] | None = None, name: str = ""
) -> BinaryIO:
    """The content in UTF-8 with no byte-order mark. Unmarked content is passed on unchecked."""
    return _open(path, name or display_name(path), on_read, transcode=True)


def open_text(path: PathLike, errors: str = "strict", newline: str | None = None) -> TextIO:
    """The content as text; `errors` and `newline` are those of `open`."""
    name = display_name(path)
    content = _open(path, name, None, transcode=True)
    if errors == "strict":
        content = stream_of(_checked_utf8(_blocks(content), name), content.close)
    return io.TextIOWrapper(content, encoding="utf-8", errors=errors, newline=newline)


def lf_blocks(file: BinaryIO) -> Blocks:
    """The content with CRLF and CR turned to LF. No block is empty."""
    after_return = False
    for block in _blocks(file):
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


def _blocks(file: BinaryIO | io.BufferedIOBase) -> Blocks:
    return iter(lambda: file.read(_BLOCK), b"")


def _open(
    path: PathLike, name: str, on_read: Callable[[int], None] | None, transcode: bool
) -> BinaryIO:
    opened = ExitStack()
    try:
        if path == STANDARD_INPUT:
            file = sys.stdin.buffer
        else:
            file = opened.enter_context(open(path, "rb"))  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    blocks = _decompressed(_file_blocks(file, name, on_read), name, _MAX_LAYERS)
    return stream_of(_transcoded(blocks, name) if transcode else blocks, opened.close)


def _file_blocks(file: BinaryIO, name: str, on_read: Callable[[int], None] | None) -> Blocks:
    try:
        for block in _blocks(file):
            if on_read:
                on_read(len(block))
            yield block
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error


def _peek(blocks: Blocks, size: int) -> tuple[bytes, Blocks]:
    head = b""
    while len(head) < size and (block := next(blocks, None)) is not None:
        head += block
    return head, _prepend(head, blocks)


def _prepend(head: bytes, blocks: Blocks) -> Blocks:
    yield head
    yield from blocks


def _decompressed(blocks: Blocks, name: str, layers: int) -> Blocks:
    head, blocks = _peek(blocks, 512)
    if head.startswith(b"\x1f\x8b"):
        kind, inner = "gzip", _blocks(gzip.GzipFile(fileobj=stream_of(blocks)))
    elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", head):
        kind, inner = "bzip2", _blocks(bz2.BZ2File(stream_of(blocks)))
    elif head.startswith(b"\xfd7zXZ\0"):
        kind, inner = "xz", _blocks(lzma.LZMAFile(stream_of(blocks)))  # noqa: SIM115
    elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", head):
        kind, inner = "zstd", _unzstd(stream_of(blocks))
    elif head.startswith((b"PK\3\4", b"7z\xbc\xaf")) or head[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{name} is an archive: unpack it and give the folder")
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


def _transcoded(blocks: Blocks, name: str) -> Blocks:
    head, blocks = _peek(blocks, 256)
    encoding = _marked_encoding(head)
    head, blocks = _peek(_recoded(blocks, encoding, name) if encoding else blocks, 256)
    head = next(blocks)
    while head.startswith(codecs.BOM_UTF8):
        head = head[3:]
    if declared := _XML_ENCODING.match(head):
        head = declared[1].lstrip() + b"UTF-8" + head[declared.end() :]
    yield from _prepend(head, blocks)


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that the content shows, if not UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", head):
        return "utf-16-be"
    declared = _XML_ENCODING.match(head)
    # A declaration that can be read byte by byte is not in UTF-16, whatever it says.
    if declared and not declared[2].lower().startswith(b"utf"):
        return declared[2].decode()
    return None


def _recoded(blocks: Blocks, encoding: str, name: str) -> Blocks:
    line = 1
    try:
        "".encode(encoding)  # refuses codecs that are not for text
        for text in codecs.iterdecode(blocks, encoding):
            line += text.count("\n")
            yield text.encode()
    except LookupError as error:
        raise InputError(f"{name} declares an unknown encoding, {encoding}") from error
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InputError(f"{name}, line {line}: not valid {encoding}: {error.reason}") from error


def _checked_utf8(blocks: Blocks, name: str) -> Blocks:
    decoder = codecs.getincrementaldecoder("utf-8")()
    line = 1
    try:
        for block in blocks:
            decoder.decode(block)
            line += block.count(b"\n")
            yield block
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        raise InputError(f"{name}, line {line}: {describe_undecodable(error)}") from error


def describe_undecodable(error: UnicodeDecodeError) -> str:
    """A message that names the byte which is not UTF-8, and what to do."""
    return (
        f"byte 0x{error.object[error.start]:02X} is not UTF-8: "
        "convert the file to UTF-8, for example with iconv"
    )
