"""What the clients saw, and whether one store could have shown them that.

Each teller makes numbered transfers, one after another, and counts them in the same write. So the
counts in a read say exactly which transfers it includes, and with that what all else must be.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import accumulate, pairwise
from typing import NamedTuple

OPENING_BALANCE = 1000
NOTE_EVERY = 16  # transfers, after which a teller's note moves to a predicate never used before


class Transfer(NamedTuple):
    teller: str
    number: int  # from 1
    source: str
    target: str
    amount: int
    started: float  # when it was first sent
    acknowledged: float = math.inf


class Read(NamedTuple):
    started: float
    ended: float
    counts: list[tuple[str, int]]  # by teller; as they came, so a key may be missing or repeated
    balances: list[tuple[str, int]]  # by account
    notes: list[tuple[str, int]] | None = None  # by teller, if they were asked for


class Anomaly(NamedTuple):
    kind: str
    read: Read
    detail: str


def anomalies(accounts, tellers, transfers, reads):
    """All that breaks strict serialisability. The last read must have begun after every write."""
    ledgers = {teller: _Ledger(teller, transfers) for teller in tellers}
    found, whole = [], []
    for read in reads:
        if detail := _torn(read, accounts, ledgers):
            found.append(Anomaly("torn read", read, detail))
            continue
        whole.append(read)
        for teller, count in read.counts:
            ledger = ledgers[teller]
            if count < (due := bisect_left(ledger.acknowledged, read.started)):
                kind = "lost write" if read is reads[-1] else "stale read"
                found.append(Anomaly(kind, read, f"{teller} is at {count}, after {due} were done"))
            if count > bisect_left(ledger.started, read.ended):
                found.append(Anomaly("early read", read, f"{teller} had not yet sent {count}"))
    return found + [*_steps_back(whole), *_forks(whole), *_out_of_order(whole, ledgers)]


class _Ledger:
    def __init__(self, teller, transfers):
        own = sorted(each for each in transfers if each.teller == teller)
        assert [each.number for each in own] == list(range(1, len(own) + 1))
        self.started = [each.started for each in own]
        self.acknowledged = [each.acknowledged for each in own]
        self.changes = list(accumulate(own, _after, initial=Counter()))  # by count


def _after(changes, transfer):
    changes = changes.copy()
    changes.update({transfer.source: -transfer.amount, transfer.target: transfer.amount})
    return changes


def _torn(read, accounts, ledgers):
    if sorted(teller for teller, _ in read.counts) != sorted(ledgers):
        return f"the counts are {read.counts}"
    expected = Counter(dict.fromkeys(accounts, OPENING_BALANCE))
    for teller, count in read.counts:
        if count >= len(ledgers[teller].changes):
            return f"{teller} never made transfer {count}"
        expected.update(ledgers[teller].changes[count])
    if sorted(read.balances) != sorted(expected.items()):
        return f"the balances should be {sorted(expected.items())}"
    notes = sorted((teller, count // NOTE_EVERY) for teller, count in read.counts)
    if read.notes is not None and sorted(read.notes) != notes:
        return f"the notes should be {notes}"
    return None


def _steps_back(reads):
    """A read must include all that any read before it did."""
    events = [(read.ended, True, read) for read in reads]
    events += [(read.started, False, read) for read in reads]
    seen = defaultdict(int)
    for _, is_end, read in sorted(events, key=lambda event: event[:2]):
        for teller, count in read.counts:
            if is_end:
                seen[teller] = max(seen[teller], count)
            elif count < seen[teller]:
                yield Anomaly("stale read", read, f"{teller} had been seen at {seen[teller]}")


def _forks(reads):
    """All reads must agree on one order of the transfers."""
    for earlier, later in pairwise(sorted(reads, key=lambda read: sum(dict(read.counts).values()))):
        if any(count < dict(earlier.counts)[teller] for teller, count in later.counts):
            yield Anomaly("fork", later, f"another read has {earlier.counts}")


def _out_of_order(reads, ledgers):
    """With a transfer, a read must include those that were done before it was sent."""
    for read in reads:
        sent = max([ledgers[teller].started[n - 1] for teller, n in read.counts if n], default=0)
        for teller, count in read.counts:
            if count < bisect_left(ledgers[teller].acknowledged, sent):
                yield Anomaly("reordered writes", read, f"{teller}'s {count + 1} came earlier")
