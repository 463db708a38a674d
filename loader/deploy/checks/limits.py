"""Data that a kind of store accepts, and then gives back changed."""

import mmap
import re
from collections.abc import Iterable
from pathlib import Path

from federator.terms import XSD

_LONG_INTEGER = re.compile(
    rb'"([-+]?\d{19,4000})"\^\^<' + re.escape(XSD).encode() + rb"(?:\w*[iI]nteger|unsignedLong)>"
)


def tdb2_warning(files: Iterable[Path]) -> str | None:
    """A warning if the data has an integer of which TDB2 would keep only the low 64 bits."""
    for path in files:
        if not path.stat().st_size:
            continue
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            digits = _LONG_INTEGER.findall(text)
        for value in map(int, digits):
            if not -(2**63) <= value < 2**63:
                return (
                    f"The data has integers beyond 64 bits, such as {value}. Fuseki's TDB2 stores "
                    "them as other numbers, in answers and exports alike: type them as "
                    "xsd:decimal, or use Oxigraph sites."
                )
    return None
