"""Sections about many clients and very large answers."""

import itertools
import random
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

from benchmarks.queries import stores
from benchmarks.queries.client import Client, Failed
from benchmarks.queries.lab import REFERENCE_PATIENCE, WORKERS, Contender, Lab
from benchmarks.queries.race import Entry, attempt, check, keep_warm, prepare
from federator.catalog.dictionary import Dictionary
from federator.catalog.folder import Folder

CLIENTS = 16
SMALL_ANSWER = 1000  # rows
_ROUNDS = 2
_PER_TEMPLATE_IN_FULL_MIX = 2  # or one pass would take minutes
_BIG_JOIN_SECONDS = 15
_WATDIV = "<http://db.uwaterloo.ca/~galuc/wsdbm/{}>"


class _Query(NamedTuple):
    text: str
    rows: int


def throughput(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    names = [*names, *(["vertical" + WORKERS] if "vertical" in names else [])]
    contenders = prepare(lab, names)
    entries: dict[str, Entry] = {name: {"workers": lab.workers} for name in names}
    for mix, queries in _mixes(lab, contenders).items():
        totals = {name: [0.0, 0.0, 0.0] for name in names}
        for contender in contenders * _ROUNDS:
            found = _closed_loop(lab, contender, queries, lab.options.load_seconds / _ROUNDS)
            totals[contender.name] = [
                sum(pair) for pair in zip(totals[contender.name], found, strict=True)
            ]
        for name, (answered, failed, seconds) in totals.items():
            entries[name][mix] = {"per_second": answered / seconds, "failed": int(failed)}
    return entries


def large_answers(lab: Lab, _: Sequence[str]) -> dict[str, Entry]:
    (ours,) = prepare(lab, ["vertical"])
    dictionary = Folder(stores.layout(lab.dataset, "vertical").folder).read()
    small = _mixes(lab, [ours])["small"]
    return {"vertical": _stream(lab, ours, dictionary) | _beside_join(lab, ours, small)}


def _mixes(lab: Lab, contenders: Sequence[Contender]) -> dict[str, list[_Query]]:
    """Checked queries, equally many of each template that every contender answers."""
    mixes: dict[str, list[_Query]] = {"all": [], "small": []}
    for template, texts in lab.suite.measured.items():
        for contender, text in itertools.product(contenders, texts):
            if reply := attempt(lab, contender, template, text):
                check(lab, contender, template, text, reply.body)
        if not any(template in contender.lost for contender in contenders):
            drawn = itertools.islice(itertools.cycle(texts), lab.options.per_template)
            queries = [_Query(text, lab.checker.expect(text).total()) for text in drawn]
            mixes["all"] += queries[:_PER_TEMPLATE_IN_FULL_MIX]
            mixes["small"] += [query for query in queries if query.rows <= SMALL_ANSWER]
    for contender in contenders:
        keep_warm(lab, contender)
    for queries in mixes.values():
        random.Random(0).shuffle(queries)
    return mixes


def _closed_loop(
    lab: Lab, contender: Contender, queries: Sequence[_Query], seconds: float
) -> tuple[float, float, float]:
    """Answers, failures and the time until the last answer. Clients draw from one sequence, and
    stop only at the end of a pass, so that every contender does the same mix."""
    numbers, started = itertools.count(), time.monotonic()
    goes_ahead = {0: True}

    def work(_: int) -> tuple[int, int]:
        answered = failed = 0
        with closing(Client(contender.url)) as client:
            while True:
                pass_, index = divmod(next(numbers), len(queries))
                if not goes_ahead.setdefault(pass_, time.monotonic() - started < seconds):
                    return answered, failed
                text = queries[index].text
                try:
                    body = client.ask(text, REFERENCE_PATIENCE).body
                    is_right = not lab.checker.fault(contender.name, text, body)
                except (TimeoutError, Failed):
                    is_right = False
                answered, failed = answered + is_right, failed + (not is_right)

    with ThreadPoolExecutor(CLIENTS) as pool:
        answered, failed = map(sum, zip(*pool.map(work, range(CLIENTS)), strict=True))
    return answered, failed, time.monotonic() - started


def _stream(lab: Lab, ours: Contender, dictionary: Dictionary) -> Entry:
    """The largest predicate, as many times over as the rows need."""
    assert ours.front
    sizes = {label: p.triples for label, p in dictionary.predicates.items()}
    label, wanted = max(sizes, key=sizes.__getitem__), lab.options.stream_rows
    branches = " UNION ".join([f"{{ ?s {label} ?o }}"] * -(-wanted // sizes[label]))
    before = peak = ours.front.resident_bytes()
    started = sampled = time.monotonic()
    names, size, tail = 0, 0, b""
    for chunk in ours.client.stream(f"SELECT ?s ?o {{ {branches} }} LIMIT {wanted}", 600):
        names, size = names + (tail + chunk).count(b'"s"'), size + len(chunk)
        tail = (tail + chunk[-2:])[-2:]
        if time.monotonic() - sampled > 0.2:
            peak, sampled = max(peak, ours.front.resident_bytes()), time.monotonic()
    return {
        "rows_wanted": wanted,
        "rows": names - 1,  # the head names the variable too
        "bytes": size,
        "seconds": time.monotonic() - started,
        "memory_before": before,
        "memory_peak": max(peak, ours.front.resident_bytes()),
    }


def _beside_join(lab: Lab, ours: Contender, small: Sequence[_Query]) -> Entry:
    """The join is from an object to a subject, so the federator has to do it."""
    friend, other = _WATDIV.format("friendOf"), _WATDIV.format("likes")
    join = f"SELECT ?c (COUNT(DISTINCT ?a) AS ?n) {{ ?a {friend} ?b . ?b {other} ?c }} GROUP BY ?c"
    deadline = time.monotonic() + min(_BIG_JOIN_SECONDS, lab.options.load_seconds * 2)

    def keep_joining() -> str:
        with closing(Client(ours.url)) as client:
            try:
                while (left := deadline - time.monotonic()) > 0:
                    client.ask(join, left)
            except TimeoutError:
                pass
            except Failed as error:
                return str(error)
        return ""

    alone = [ours.client.ask(query.text, REFERENCE_PATIENCE).seconds for query in small]
    beside: list[float] = []
    queries = itertools.cycle(small)
    with ThreadPoolExecutor(1) as pool:
        joining = pool.submit(keep_joining)
        while not beside or not joining.done():
            beside.append(ours.client.ask(next(queries).text, REFERENCE_PATIENCE).seconds)
    lab.restart(ours)
    return {"alone": alone, "beside": beside, "join": join, "join_error": joining.result()}
