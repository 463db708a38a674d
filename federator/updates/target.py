"""What a write goes to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.execution.context import Cluster
from federator.updates.log.follower import Follower
from federator.updates.replicas.replica import Replica


class Target(NamedTuple):
    """A generation's write log, and its running sites with their replicas."""

    folder: Catalog
    log: Follower
    cluster: Cluster  # reads from it check no marks: see `ReadView`
    replicas: Mapping[str, Sequence[Replica]]

    @property
    def dictionary(self) -> Dictionary:
        """The generation's published dictionary."""
        return self.cluster.statistics.dictionary

    def exact_dictionary(self) -> Dictionary:
        """The same with exact counts, as of the last write that this process knows to be done."""
        return self.log.state.counts.applied_to(self.dictionary)

    def in_sync(self, site: str) -> list[Replica]:
        """A site's in-sync set, as far as this process knows."""
        absent = self.log.state.absent
        return [replica for replica in self.replicas[site] if replica.key not in absent]
