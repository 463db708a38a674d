"""Marks: how a replica names the last write that it has.

A mark is an IRI with the number of writes that the site has had, the write's id and a hash of the
site's name. It is kept in a graph of its own, and changed in the same request as the data. "" is
the mark of a site that has never been written to, and a string is one from format 1; both have
number 0.
"""

import secrets
import zlib
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary
from federator.sites.results.marker import MARK_START
from federator.sparql.algebra import Triple

# Oxigraph steps over every deleted triple of the predicate that it scans. So the predicate changes
# after this many writes, and the mark is under the one before too, for readers that know no better.
_WRITES_PER_PREDICATE = 256
NOTHING = -1  # as `whole_up_to`: the replica is being filled, and holds no write for certain


class Progress(NamedTuple):
    """A replica has all writes up to one number, and may have parts of those up to another."""

    whole_up_to: int
    parts_up_to: int


def mark_graph(dictionary: Dictionary) -> str:
    """The name of the graph on a site that holds its mark."""
    return dictionary.base_graph + ":stamp"


def next_mark(site: str, mark: str, write_id: str) -> str:
    """The mark of the write that follows this one on its site."""
    return f"{MARK_START}{number_of(mark) + 1}-{write_id}{_ending(site)}"


def is_of_another_site(mark: str, site: str) -> bool:
    """Whether a store with this mark holds another site's data."""
    return number_of(mark) > 0 and not target_of(mark).endswith(_ending(site))


def _ending(site: str) -> str:
    return f"-{zlib.crc32(site.encode()):08x}>"


def unfinished(whole_up_to: int, target: str) -> str:
    """A new mark for a replica on its way to `target`, which fences out any earlier attempt."""
    name = target[:-1] if target.startswith(MARK_START) else f"{MARK_START}0-"
    return f"{name}:from:{whole_up_to}:{secrets.token_hex(4)}>"


def target_of(mark: str) -> str:
    """The mark that an unfinished one leads to, or else the mark itself."""
    name, is_unfinished, _ = mark.partition(":from:")
    return f"{name}>" if is_unfinished else mark


def number_of(mark: str) -> int:
    """How many writes the site has had with this one."""
    number = mark[len(MARK_START) :].partition("-")[0] if mark.startswith(MARK_START) else ""
    return int(number) if number.isdecimal() else 0


def progress_of(mark: str) -> Progress:
    """What a replica with this mark holds."""
    number, start = number_of(mark), mark.partition(":from:")[2].partition(":")[0]
    return Progress(int(start) if start else number, number)


def mark_triples(graph: str, mark: str) -> list[Triple]:
    """The content of the mark's graph. The first triple is the one to ask for."""
    if not mark.startswith(MARK_START):
        return [(f"<{graph}>", f"<{graph}>", mark)] if mark else []
    period = number_of(mark) // _WRITES_PER_PREDICATE
    return [(f"<{graph}>", f"<{graph}:{each}>", mark) for each in (period, period - 1)]
