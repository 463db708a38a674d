"""The loader's part in noticing a shared catalog that was restored from an old backup."""

import asyncio
import logging
from contextlib import suppress

from federator.catalog.base import Catalog, Moved, Unreadable
from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError
from federator.sites.blocking import BlockingClient
from federator.updates.restore_check import Switch, check_not_restored, switches_graph
from federator.updates.transaction import coordinator
from loader.deploy.tasks import in_parallel

log = logging.getLogger("federator")
_ANSWER_SECONDS = 5.0


def check_catalog(catalog: Catalog, *, trusting: bool = False) -> None:
    """Raise CatalogUnavailable if it may be behind the sites: a clean-up could then drop data."""

    async def check(dictionary: Dictionary) -> None:
        from federator.engine.engine import Engine
        from federator.engine.options import EngineOptions

        engine = Engine(catalog, EngineOptions())
        configs = {name: site.config for name, site in dictionary.sites.items()}
        target = engine.target_for(dictionary, configs)
        try:
            await check_not_restored(target, trusting=trusting)
        finally:
            await target.log.store.close()
            await engine.session.close()

    with suppress(Moved, Unreadable):  # the command deals with these
        if catalog.unchecked_incarnation() and catalog.was_published():
            in_parallel(asyncio.run, [check(catalog.read())])  # this thread may have a loop


def note_switch(old: Dictionary, new: Dictionary) -> None:
    """Note on the old generation's coordinator that it has been replaced."""
    graph, switch = switches_graph(old), Switch(new.switches, new.base_graph)
    update = f"INSERT DATA {{ GRAPH <{graph}> {{ <{graph}> <{graph}> {switch.literal()} }} }}"

    def note(replica: tuple[SiteConfig, Endpoint]) -> None:
        try:
            with BlockingClient(*replica) as client:
                client.update(update, timeout=_ANSWER_SECONDS)
        except SiteError as error:  # a load may be replacing a dead site
            log.warning("a replica has not noted the switch of generations: %s", error)

    for config in (old.sites[name].config for name in coordinator(old)):
        in_parallel(note, [(config, endpoint) for endpoint in config.endpoints])
