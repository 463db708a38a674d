"""Returns to the previous generation."""

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.errors import InputError
from federator.updates.log.follower import read_state, with_exact_counts
from loader.deploy.checks.inspection import inspect
from loader.deploy.generations import history


def roll_back(folder: Catalog, *, discard_writes: bool = False) -> Dictionary:
    """Publish the previous generation. A second call undoes the first."""
    folder.read()
    with history.exclusive(folder):
        target = history.previous(folder)
        if not target:
            raise InputError(f"{folder} keeps no earlier generation to roll back to")
        replicas = inspect(folder, with_exact_counts(folder, target))
        for site in target.sites:
            own = [replica for replica in replicas if replica.site == site]
            if all(replica.problem for replica in own):
                raise InputError(
                    f"generation {target.generation} cannot be served: "
                    f"site {site}: {own[0].problem}"
                )
        with folder.between_writes():
            _check_base_unchanged(folder, target)
            if not discard_writes:
                history.check_no_writes(folder)
            history.switch(folder, target)
    return target


def _check_base_unchanged(folder: Catalog, target: Dictionary) -> None:
    """Writes to a base that two generations share leave the older one's fragments out of date."""
    published = folder.read()
    shared = not target.adopted and published.base_graph == target.base_graph
    if shared and (
        folder.is_written(published.generation) or not read_state(folder, published).is_settled
    ):
        raise InputError(
            f"generation {target.generation} shares its data with generation "
            f"{published.generation}, which holds writes, so its fragments may be out of date: "
            "change the layout with `sparql-loader adapt`, or load again"
        )
