"""Bring text to UTF-8, from the encoding that it shows or the one that the user names."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

from federator.errors import InputError

Blocks: TypeAlias = Iterator[bytes]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"""(\s*<\?xml[^>]*?encoding\s*=\s*["'])([\w.-]+)""")
_SAMPLE = 1 << 16


def check_encoding(encoding: str | None) -> None:
    """Raise InputError unless this is None or names an encoding of text."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: {encoding!r} is not an encoding, such as windows-1252 or shift_jis"
        ) from None


def peek(blocks: Blocks, size: int) -> tuple[bytes, Blocks]:
    """At least `size` bytes, if there are that many, and all the blocks again."""
    head = b""
    while len(head) < size and (block := next(blocks, None)) is not None:
        head += block
    return head, chain([head], blocks)


def in_utf8(blocks: Blocks, name: str, fallback: str | None) -> Blocks:
    """The text with no byte-order mark. `fallback` is for unmarked text that is not UTF-8."""
    head, blocks = peek(blocks, 256)
    if marked := _marked_encoding(head):
        blocks = blocks if marked == "utf-8" else _recoded(blocks, marked, name)
    elif fallback:
        blocks = _recoded_unless_utf8(blocks, fallback, name)
    head, blocks = peek(blocks, 256)
    next(blocks)
    while head.startswith(codecs.BOM_UTF8):
        head = head[3:]
    if declared := _XML_ENCODING.match(head):
        head = declared[1].lstrip() + b"UTF-8" + head[declared.end() :]
    yield head
    yield from blocks


def _marked_encoding(head: bytes) -> str | None:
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


def _recoded_unless_utf8(blocks: Blocks, encoding: str, name: str) -> Blocks:
    """Among old files there are usually new ones, which the old encoding would garble."""
    if b"a<+\x1b$B".decode(encoding, "replace") != "a<+\x1b$B":  # its ASCII bytes are not ASCII
        yield from _recoded(blocks, encoding, name)
        return
    line = 1
    for block in blocks:
        if not block.isascii():
            sample, rest = peek(chain([block], blocks), len(block) + _SAMPLE)
            try:
                codecs.getincrementaldecoder("utf-8")().decode(sample)
            except UnicodeDecodeError:
                yield from _recoded(rest, encoding, name, line)
            else:
                yield from rest
            return
        line += block.count(b"\n")
        yield block


def _recoded(blocks: Blocks, encoding: str, name: str, line: int = 1) -> Blocks:
    try:
        "a".encode(encoding)  # refuses codecs that are not for text
        for text in codecs.iterdecode(blocks, encoding):
            line += text.count("\n")
            yield text.encode()
    except LookupError as error:
        raise InputError(f"{name} declares an unknown encoding, {encoding}") from error
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InputError(f"{name}, line {line}: not valid {encoding}") from error
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {encoding}: {error}") from error
