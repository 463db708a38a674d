"""Clients that move money between accounts on different sites, and others that read it all."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import requests

from tests.faults.history import NOTE_EVERY, OPENING_BALANCE, Read, Transfer, anomalies
from tests.support.writing import BEARER, PREFIX

ACCOUNTS = [f"account{number}" for number in range(8)]
TELLERS = [f"teller{number}" for number in range(3)]
DATA = "".join(
    [f":{name} :balance {OPENING_BALANCE} ; :branch :b{n % 2} ." for n, name in enumerate(ACCOUNTS)]
    + [f":{name} :count 0 ; :note0 :yes ." for name in TELLERS]
    + [':b0 :city "Oslo" . :b1 :city "Lima" .']
)
JOIN = "?s :balance ?o ; :branch ?b . ?b :city ?c"  # which the load gives a fragment
QUERIES = {
    "all": "SELECT ?s ?p ?o { ?s ?p ?o }",
    "join": f"SELECT ?s ?p ?o {{ {{ {JOIN} BIND(:balance AS ?p) }} "
    "UNION { ?s :count ?o BIND(:count AS ?p) } }",
}
_PATIENCE = 2  # seconds, after which a client tries any federator again
_PAUSE = 0.02


class Bank:
    """Runs the clients inside `running`, and keeps their history."""

    def __init__(self, roots, homes, seed):
        self._roots, self._seed = roots, seed
        self._pairs = [(a, b) for a in ACCOUNTS for b in ACCOUNTS if homes[a] != homes[b]]
        self._stopping = threading.Event()
        self.transfers, self.reads = {}, []
        self.statuses = Counter()
        self.acknowledged_by = Counter()  # each federator
        self.faults = []  # responses that no failure of the cluster excuses

    @contextmanager
    def running(self):
        with ThreadPoolExecutor(len(TELLERS) + 2) as threads:
            clients = [threads.submit(self._transfer, teller) for teller in TELLERS]
            clients += [threads.submit(self._keep_reading, number) for number in range(2)]
            try:
                yield
            finally:
                self._stopping.set()
                for client in clients:
                    client.result()

    def read(self, root, kind="all", comment=""):
        """Whether it succeeded. Without a new `comment`, the answer cache may answer."""
        started = time.monotonic()
        response = self._post(f"{root}/sparql", {"query": PREFIX + QUERIES[kind] + comment})
        if not response:
            return False
        read = Read(started, time.monotonic(), [], [], [] if kind == "all" else None)
        for row in response.json()["results"]["bindings"]:
            subject, predicate, value = (row[v]["value"].removeprefix("urn:x:") for v in "spo")
            if predicate in ("count", "balance"):
                getattr(read, f"{predicate}s").append((subject, int(value)))
            elif predicate.startswith("note"):
                read.notes.append((subject, int(predicate.removeprefix("note"))))
        self.reads.append(read)
        return True

    def anomalies(self):
        return anomalies(ACCOUNTS, TELLERS, list(self.transfers.values()), self.reads)

    def _transfer(self, teller):
        chance = random.Random(f"{self._seed} {teller}")
        routes = random.Random(chance.random())  # apart, since faults decide how often it is used
        for number in count(1):
            pair, amount = chance.choice(self._pairs), chance.randint(1, 50)
            transfer = Transfer(teller, number, *pair, amount, time.monotonic())
            self.transfers[teller, number] = transfer
            update = {"update": PREFIX + _update(transfer, in_two_steps=chance.random() < 0.3)}
            while not self._post(f"{(root := routes.choice(self._roots))}/update", update):
                if self._stopping.wait(5 * _PAUSE):
                    return
            self.transfers[teller, number] = transfer._replace(acknowledged=time.monotonic())
            self.acknowledged_by[root] += 1
            if self._stopping.wait(chance.expovariate(1 / (3 * _PAUSE))):
                return

    def _keep_reading(self, reader):
        chance = random.Random(f"{self._seed} {reader}")
        while not self._stopping.wait(_PAUSE):
            comment = chance.choice(["", f" # {chance.random()}"])
            self.read(chance.choice(self._roots), chance.choice(list(QUERIES)), comment)

    def _post(self, url, form):
        try:
            response = requests.post(url, form, headers=BEARER, timeout=_PATIENCE)
        except requests.RequestException:
            self.statuses["no answer"] += 1
            return None
        self.statuses[response.status_code] += 1
        if 400 <= response.status_code < 500 or "internal error" in response.text:
            self.faults.append(f"{response.status_code} {response.text}")
        return response if response.ok else None


def _update(transfer, in_two_steps):
    """It does nothing if it has been done, so it can be sent again until it is acknowledged."""
    teller, number = f":{transfer.teller}", transfer.number
    notes = (number - 1) // NOTE_EVERY, number // NOTE_EVERY
    is_due = f"{teller} :count {number - 1} ."

    def change(account, amount):
        old, new = f"?{account}", f"?{account}_new"
        triple = f":{account} :balance {{}} ."
        found = f"{triple.format(old)} BIND({old} + ({amount}) AS {new})"
        return triple.format(old), triple.format(new), found

    def operation(*parts):
        deleted, inserted, found = map(" ".join, zip(*parts, strict=True))
        return f"DELETE {{ {deleted} }} INSERT {{ {inserted} }} WHERE {{ {is_due} {found} }}"

    debit = change(transfer.source, -transfer.amount)
    credit = change(transfer.target, transfer.amount)
    counting = (
        f"{is_due} {teller} :note{notes[0]} :yes .",
        f"{teller} :count {number} ; :note{notes[1]} :yes .",
        "",
    )
    if in_two_steps:
        return f"{operation(debit)} ; {operation(credit, counting)}"
    return operation(debit, credit, counting)
