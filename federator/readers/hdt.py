"""HDT (Header, Dictionary, Triples), as hdt-java and hdt-cpp write it.

The dictionary has four sections of sorted terms, front-coded in blocks. The triples are two arrays
of term numbers, each with a bitmap that marks where a subject's or a predicate's run ends.

No library is used: the one for Python compiles C++ that it downloads when it is installed.
"""

import mmap
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, lru_cache
from typing import BinaryIO

from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import BadDocument

_HDT = "<http://purl.org/HDT/hdt#{}>"
_FRONT_CODED, _LOG_ARRAY, _PLAIN_BITMAP = 2, 1, 1
_LITERAL = re.compile(r'"(.*)"(?:@([^"]+)|\^\^<?([^"]*?)>?)?', re.S)
_CHECKED_AT_ONCE = 1 << 20


def read_quads(file: BinaryIO, cleaner: Cleaner) -> Iterator[Quad]:
    """The triples of an HDT file, which is mapped into memory and not read into it."""
    with ExitStack() as opened:
        copy = opened.enter_context(tempfile.TemporaryFile())  # the stream may be compressed
        shutil.copyfileobj(file, copy)
        copy.flush()
        try:
            content = opened.enter_context(mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ))
            yield from _triples(_Cursor(content), cleaner)
        except (LookupError, ValueError, ArithmeticError):
            raise BadDocument("the HDT file is truncated or damaged") from None


def _triples(cursor: "_Cursor", cleaner: Cleaner) -> Iterator[Quad]:
    cursor.control_information(_HDT.format("HDTv1"))
    header_size = int(cursor.control_information("ntriples")["length"])
    cursor.at += header_size
    cursor.control_information(_HDT.format("dictionaryFour"))
    shared, subjects, predicates, objects = (_Section(cursor) for _ in range(4))
    if cursor.control_information(_HDT.format("triplesBitmap")).get("order", "1") != "1":
        raise BadDocument("only HDT in subject-predicate-object order is supported")
    subject_ends, predicate_ends = cursor.bitmap(), cursor.bitmap()
    predicate_numbers, object_numbers = _Array(cursor), _Array(cursor)

    def written(number: int, section: _Section) -> str:
        return shared[number] if number <= shared.count else section[number - shared.count]

    @lru_cache(1 << 16)
    def value(number: int) -> str:
        text = written(number, objects)
        if not (literal := _LITERAL.fullmatch(text)):
            return cleaner.node(text)
        return cleaner.literal(literal[1], literal[3], literal[2])

    pair, subject_number, subject, predicate = 0, 1, "", ""
    for index in range(object_numbers.count):
        subject = subject or cleaner.node(written(subject_number, subjects))
        predicate = predicate or cleaner.iri(predicates[predicate_numbers[pair]])
        yield subject, predicate, value(object_numbers[index]), ""
        if cursor.bit(predicate_ends, index):
            if cursor.bit(subject_ends, pair):
                subject_number, subject = subject_number + 1, ""
            pair, predicate = pair + 1, ""


class _Cursor:
    """A place in the file, and the structures that can be read from it."""

    def __init__(self, content: mmap.mmap, at: int = 0) -> None:
        self.content = content
        self.at = at

    def byte(self) -> int:
        self.at += 1
        return self.content[self.at - 1]

    def number(self) -> int:
        """Seven bits a byte, lowest first; the last byte has its top bit set."""
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := self.byte()) & 0x7F) << shift
            if byte & 0x80:
                return number
        raise ValueError

    def text(self) -> bytes:
        start, self.at = self.at, self.content.find(b"\0", self.at) + 1
        if not self.at:
            raise ValueError
        return self.content[start : self.at - 1]

    def control_information(self, expected_format: str) -> dict[str, str]:
        start = self.at
        if self.content[start : start + 4] != b"$HDT":
            raise ValueError
        self.at += 5
        found, properties = self.text().decode(), self.text().decode()
        self.check(start, 2, 0xA001)
        if found != expected_format:
            raise BadDocument(f"this kind of HDT is not supported: {found}")
        return dict(re.findall(r"([^;=]+)=([^;]*)", properties))

    def start_of(self, kind: int) -> int:
        """Pass the byte that names a structure's kind, and give its place."""
        if self.byte() != kind:
            raise ValueError
        return self.at - 1

    def end_preamble(self, start: int) -> None:
        """Pass the 8-bit checksum of a structure's sizes."""
        checksum = 0
        for byte in self.content[start : self.at + 1]:
            checksum ^= byte
            for _ in range(8):
                checksum = (checksum << 1 ^ (0x107 if checksum & 0x80 else 0)) & 0xFF
        if checksum:
            raise ValueError
        self.at += 1

    def data(self, size: int) -> int:
        """Pass `size` bytes and their CRC-32C, and give where they start."""
        start, self.at = self.at, self.at + size
        if self.at > len(self.content):
            raise ValueError
        self.check(start, 4, 0x82F63B78, 0xFFFFFFFF)
        return start

    def check(self, start: int, size: int, polynomial: int, mask: int = 0) -> None:
        """Pass a checksum of all since `start`."""
        checksum, table = mask, _crc_table(polynomial)
        for at in range(start, self.at, _CHECKED_AT_ONCE):
            for byte in self.content[at : min(at + _CHECKED_AT_ONCE, self.at)]:
                checksum = table[checksum & 0xFF ^ byte] ^ checksum >> 8
        if self.content[self.at : self.at + size] != (checksum ^ mask).to_bytes(size, "little"):
            raise ValueError
        self.at += size

    def bitmap(self) -> int:
        start, bits = self.start_of(_PLAIN_BITMAP), self.number()
        self.end_preamble(start)
        return self.data((bits + 7) // 8)

    def bit(self, bitmap: int, index: int) -> int:
        return self.content[bitmap + (index >> 3)] >> (index & 7) & 1


class _Array:
    """Numbers of a fixed count of bits each."""

    def __init__(self, cursor: _Cursor) -> None:
        start, self._bits, self.count = cursor.start_of(_LOG_ARRAY), cursor.byte(), cursor.number()
        cursor.end_preamble(start)
        self._content = cursor.content
        self._start = cursor.data((self._bits * self.count + 7) // 8)

    def __getitem__(self, index: int) -> int:
        if index >= self.count:
            raise IndexError
        at, shift = divmod(index * self._bits, 8)
        window = self._content[self._start + at : self._start + at + 9]
        return int.from_bytes(window, "little") >> shift & (1 << self._bits) - 1


class _Section:
    """Terms by number, from 1. Within a block each gives only how it differs from the last."""

    def __init__(self, cursor: _Cursor) -> None:
        start, self.count = cursor.start_of(_FRONT_CODED), cursor.number()
        size, self._block_size = cursor.number(), cursor.number()
        cursor.end_preamble(start)
        self._offsets = _Array(cursor)
        self._content, self._start = cursor.content, cursor.data(size)
        self._block = lru_cache(1 << 12)(self._read_block)

    def __getitem__(self, number: int) -> str:
        if not 0 < number <= self.count:
            raise IndexError
        block, index = divmod(number - 1, self._block_size)
        return self._block(block)[index].decode()

    def _read_block(self, block: int) -> list[bytes]:
        cursor = _Cursor(self._content, self._start + self._offsets[block])
        terms = [cursor.text()]
        for _ in range(min(self._block_size, self.count - block * self._block_size) - 1):
            terms.append(terms[-1][: cursor.number()] + cursor.text())
        return terms


@cache
def _crc_table(polynomial: int) -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [value >> 1 ^ (polynomial if value & 1 else 0) for value in table]
    return table
