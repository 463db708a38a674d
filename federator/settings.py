"""Values that people give on the command line."""

import codecs
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from federator.errors import InputError
from federator.terms import is_valid_iri

_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?:([KMGT])(I?))?B?\s*", re.I)
_PREFIX_LINE = re.compile(r"\s*@?prefix\s+([\w.-]*):\s*<([^>]*)>\s*\.?\s*(#.*)?", re.I)


def parse_size(option: str, text: str) -> int:
    """Bytes, from `512MB` (powers of 1,000) or `2GiB` (powers of 1,024)."""
    if not (match := _SIZE.fullmatch(text)) or not float(match[1]):
        raise InputError(f"{option}: {text!r} is not a size such as 512MB or 4GB")
    power = " KMGT".index((match[2] or " ").upper())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def parse_prefixes(entries: Iterable[str]) -> dict[str, str]:
    """Namespaces by prefix. Each entry is `name=iri`, or a file of PREFIX or @prefix lines."""
    prefixes = {}
    for entry in entries:
        name, equals, iri = entry.partition("=")
        if equals:
            prefixes[name.removesuffix(":")] = _checked(iri.strip("<>"), "--prefix")
            continue
        for number, line in enumerate(read_text(entry).splitlines(), 1):
            if match := _PREFIX_LINE.fullmatch(line):
                prefixes[match[1]] = _checked(match[2], f"{entry}, line {number}")
            elif line.strip() and not line.lstrip().startswith("#"):
                raise InputError(f"{entry}, line {number}: expected `PREFIX name: <iri>`")
    return prefixes


def read_text(path: str) -> str:
    """A small text file as editors save it, or standard input for `-`."""
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None


def _checked(iri: str, place: str) -> str:
    if not is_valid_iri(iri):
        raise InputError(f"{place}: {iri!r} is not an absolute IRI")
    return iri
