"""The integers that stand for terms, and what is done when two terms hash alike.

A term's id is 63 bits of its MD5. So a batch of input is coded with no look-up, ids are the same in
every run, and the lowest byte is the subject bucket. Terms that share a hash all get other ids.
"""

import hashlib
from collections.abc import Iterable, Sequence
from itertools import count

from loader.fragments import sql
from loader.fragments.engine import SqlEngine

HASH_MASK = 2**63 - 1  # no id is negative, so that all engines order them alike
_FREE_BITS = 0xFFFF_FF00  # those that say neither an id's bucket nor its shard
_ABSENT = -1


def term_hash(term: str) -> int:
    """The term's id, unless another term has the same."""
    return _md5(term) & HASH_MASK


class TermIds:
    """Finds the ids of the few terms that a pattern or a layout names."""

    def __init__(self, engine: SqlEngine, known: dict[str, int]) -> None:
        self._engine = engine
        self._known = known

    def of(self, terms: Iterable[str]) -> dict[str, int]:
        """The terms' ids. One that is not in the data has an id that no row has."""
        terms = list(terms)
        if new := [term for term in terms if term not in self._known]:
            hashes = self._engine.numbers({(term_hash(term),) for term in new}, "id")
            found = dict(self._engine.rows(sql.TERMS_WITH_IDS.format(ids=hashes)))
            self._known |= {term: found.get(term, _ABSENT) for term in new}
        return {term: self._known[term] for term in terms}

    def __getitem__(self, term: str) -> int:
        return self.of([term])[term]


def find_collisions(engine: SqlEngine, suffix: str, in_shard: str) -> list[tuple[str, int, int]]:
    """A shard's terms that need another id, each with its hash and a batch that has it."""
    if not (hashes := engine.rows(sql.COLLIDING_IDS.format(in_shard=in_shard))):
        return []
    return engine.rows(sql.READ_WITH_IDS.format(suffix=suffix, ids=engine.numbers(hashes, "id")))


def resolve_collisions(
    engine: SqlEngine, collisions: Sequence[tuple[str, int, int]], suffixes: Iterable[str]
) -> dict[str, int]:
    """Give the terms ids of their own, in `terms` and in the quads as read, and return those.

    A batch says which of the terms a hash stands for. A batch that has two of them is not coded
    until now: its quads are in `text_quads`.
    """
    hashes = {term: hash_ for term, hash_, _ in collisions}
    renamed = _free_ids(engine, hashes)
    old = engine.numbers({(hash_,) for hash_ in hashes.values()}, "id")
    new = engine.texts(((str(id_), term) for term, id_ in renamed.items()), "id", "term")
    engine.execute(sql.RENAME_TERMS.format(old=old, new=new))
    moves = {(batch, hash_): renamed[term] for term, hash_, batch in collisions if hash_}
    table = engine.numbers(((*key, id_) for key, id_ in moves.items()), "batch", "old", "new")
    for suffix in suffixes:
        engine.execute(sql.RENAME_IN_QUADS.format(suffix=suffix, moves=table))
    return renamed


def _free_ids(engine: SqlEngine, hashes: dict[str, int]) -> dict[str, int]:
    """The same on every engine, however the input was cut into batches."""
    chosen: dict[str, int] = {}
    attempts = count()
    while waiting := sorted(hashes.keys() - chosen.keys()):
        attempt = next(attempts)
        tried = {term: hashes[term] ^ (_md5(f"{attempt} {term}") & _FREE_BITS) for term in waiting}
        ids = engine.numbers({(id_,) for id_ in tried.values()}, "id")
        taken = {id_ for _, id_ in engine.rows(sql.TERMS_WITH_IDS.format(ids=ids))}
        taken |= {0, *chosen.values()}
        for term, id_ in tried.items():
            if id_ not in taken:
                chosen[term] = id_
                taken.add(id_)
    return chosen


def _md5(text: str) -> int:
    return int.from_bytes(hashlib.md5(text.encode(), usedforsecurity=False).digest()[:8], "little")
