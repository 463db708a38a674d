"""The sites that a federation is to have: those it keeps, and new ones that start empty."""

import os
import threading
from collections.abc import Iterable
from itertools import count, islice
from typing import NamedTuple, cast

from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.site_config import SiteConfig
from federator.errors import InputError
from federator.sites.dialects import Dialects, Identity, dialect_of
from loader.deploy.checks.preflight import check_writable, with_one_identity
from loader.deploy.upload.targets import LocalStore, Targets, choose_targets, local_site


class SiteChange(NamedTuple):
    """The sites that are wanted, and which of them come or go."""

    wanted: dict[str, SiteConfig]
    added: list[str]
    drained: list[str]
    new_local: Targets | None = None

    def checked(self, current: Dictionary) -> "SiteChange":
        """With the new sites' traits. A drained store under a new name is refused."""
        if self.new_local:
            self.new_local.checked(current.federation)
        elif self.added:
            leaving = [current.sites[name].config for name in self.drained]
            sites, _ = check_writable([*self.wanted.values(), *leaving], current.federation)
            new = {site.name: _beside(current, site) for site in sites if site.name in self.added}
            return self._replace(wanted=self.wanted | new)
        return self

    def create_stores(self, folder: Catalog) -> None:
        """Make an empty store for each new local site."""
        for name in self.added:
            if self.new_local and (store := self.wanted[name].local_store):
                self.new_local.fill_local(name, folder.path / store, (), threading.Event())


def change_of_sites(
    current: Dictionary,
    generation: int,
    sites: str | os.PathLike[str] | Iterable[SiteConfig] | None,
    local: int | None,
    fuseki_jar: str | os.PathLike[str] | None,
) -> SiteChange:
    """Compare the sites that `--sites` or `--local` ask for with the current ones."""
    configs = {name: site.config for name, site in current.sites.items()}
    new_local = None
    if sites is not None:
        wanted = {config.name: config for config in choose_targets(sites, 1).given}
        for name in wanted.keys() & configs.keys():
            _check_same_store(configs[name], wanted[name])
            wanted[name] = replace(wanted[name], traits=configs[name].traits)
    elif local is not None:
        store = _local_store(configs)
        targets = choose_targets(None, local, store, fuseki_jar)
        unused = (name for n in count() if (name := f"s{n}") not in configs)
        names = list(islice(unused, max(local - len(configs), 0)))
        wanted = dict(islice(configs.items(), local))
        wanted |= {name: local_site(name, store, generation, current.base_graph) for name in names}
        new_local = targets._replace(names=names) if names else None
    else:
        wanted = configs
    added = [name for name in wanted if name not in configs]
    return SiteChange(wanted, added, [name for name in configs if name not in wanted], new_local)


def _local_store(configs: dict[str, SiteConfig]) -> LocalStore:
    if not all(config.local_store for config in configs.values()):
        raise InputError("--local is for a federation of local sites: give this one --sites")
    first = next(iter(configs.values()))
    return "fuseki-docker" if first.container else cast(LocalStore, first.kind)


def _beside(current: Dictionary, site: SiteConfig) -> SiteConfig:
    """A new site must take the same terms for one as the federation does."""
    by_spelling = Dialects(current).identity is Identity.SPELLING
    if by_spelling and dialect_of(site).identity is not Identity.SPELLING:
        raise InputError(
            f"site {site.name} keeps literals by value, and would merge some that the other sites "
            "keep apart: export the data and load it again"
        )
    return with_one_identity([site, *(each.config for each in current.sites.values())])[0]


def _check_same_store(old: SiteConfig, new: SiteConfig) -> None:
    old_urls, new_urls = (
        {dialect_of(config).url(replica, "query") for replica in config.endpoints}
        for config in (old, new)
    )
    if old.kind != new.kind or not new_urls <= old_urls:
        raise InputError(
            f"site {new.name} names a store or replica that does not hold its data: use "
            "`add-replica`, or give the site a new name and new stores, and the data is moved there"
        )
