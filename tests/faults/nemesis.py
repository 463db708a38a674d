"""Breaks the cluster. Each fault is a context manager, and is over when its block ends."""

import random
import shutil
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from federator.catalog.postgres.locks import SILENCE_SECONDS, WRITE, holders
from tests.support.postgres import sql
from tests.support.stores import wait_for


class Nemesis:
    def __init__(self, cluster, bank, seed):
        self._cluster, self._bank, self._chance = cluster, bank, random.Random(seed)
        self.done = Counter()
        self._back_up()

    def cycle(self):
        """Every fault once, in random order. One of a replica overlaps with most of the others."""
        of_hosts = [self.kill_federator, self.freeze_federator]
        of_hosts += [self.kill_postgres, self.freeze_postgres, self.restore_postgres]
        of_replicas = [self.kill_replica, self.freeze_replica, self.restore_replica]
        of_replicas += [self.empty_replica, None]
        rounds = zip(self._shuffled(of_replicas), self._shuffled(of_hosts), strict=True)
        for faults in rounds:
            self._wait_for_writes()
            with ExitStack() as stack:
                for fault in filter(None, faults):
                    print(f"{time.monotonic():.2f} {fault.__name__}")
                    stack.enter_context(fault())
                    self.done[fault.__name__] += 1
                    time.sleep(self._chance.uniform(0.1, 0.9))
            self._cluster.wait_until_healthy()
        self._wait_for_writes()
        if self._chance.random() < 0.5:
            self._back_up()

    def kill_federator(self):
        return self._killed(self._writing_federator())

    def freeze_federator(self):
        """For so long that the other takes its lock, and it wakes with a write that is over."""
        return self._frozen(self._writing_federator(), SILENCE_SECONDS + 2)

    def kill_postgres(self):
        return self._killed(self._cluster.postgres)

    def freeze_postgres(self):
        return self._frozen(self._cluster.postgres, self._chance.uniform(0, 6))

    @contextmanager
    def restore_postgres(self):
        """From a backup that lacks acknowledged writes, and then from one that has them all."""
        postgres = self._cluster.postgres
        whole = postgres.set_aside()
        postgres.restore(self._postgres_backup)
        federator = self._chance.choice(self._cluster.federators)
        federator.kill()  # so that one of them has no memory of later writes
        federator.start()
        time.sleep(2)
        yield
        postgres.restore(whole)
        shutil.rmtree(whole)
        if federator.process.poll() is not None:  # it may refuse to start
            federator.start()

    def kill_replica(self):
        return self._killed(self._chance.choice(self._cluster.replicas))

    def freeze_replica(self):
        return self._frozen(self._chance.choice(self._cluster.replicas), self._chance.uniform(0, 3))

    @contextmanager
    def restore_replica(self):
        replica = self._chance.choice(self._cluster.replicas)
        with self._killed(replica):
            shutil.rmtree(replica.folder / "data")
            shutil.copytree(replica.folder / "backup", replica.folder / "data")
        yield

    @contextmanager
    def empty_replica(self):
        self._chance.choice(self._cluster.replicas).restart(empty=True)
        yield

    @contextmanager
    def _killed(self, server):
        server.kill()
        yield
        server.start()

    @contextmanager
    def _frozen(self, server, seconds):
        server.pause()
        try:
            time.sleep(seconds)
            yield
        finally:
            server.resume()

    def _writing_federator(self):
        """If it can be done, the one that is in the middle of a write."""
        federators, deadline = self._shuffled(self._cluster.federators), time.monotonic() + 3
        delay = self._chance.uniform(0, 0.02)
        while time.monotonic() < deadline:
            for federator in federators:
                time.sleep(delay)
                federator.pause()
                names = sql(self._cluster.postgres.url(), holders(WRITE, "application_name"))
                if any(f" process {federator.process.pid} " in name for (name,) in names):
                    self.done["in the middle of a write"] += 1
                    return federator
                federator.resume()
        return federators[0]

    def _back_up(self):
        self._postgres_backup = self._cluster.postgres.backup()
        for replica in self._cluster.replicas:
            shutil.rmtree(replica.folder / "backup", ignore_errors=True)
            with self._frozen(replica, 0):
                shutil.copytree(replica.folder / "data", replica.folder / "backup")

    def _wait_for_writes(self):
        """Each federator must take writes again, and that outdates any backup."""
        acknowledged = self._bank.acknowledged_by
        before, roots = acknowledged.copy(), [each.root for each in self._cluster.federators]
        wait_for(lambda: all(acknowledged[root] > before[root] + 3 for root in roots))

    def _shuffled(self, items):
        return self._chance.sample(items, len(items))
