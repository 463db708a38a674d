"""Adopts stores: surveys each, merges the surveys into a dictionary, and publishes it."""

import os
from collections.abc import Iterable
from typing import NamedTuple

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary
from federator.catalog.opening import open_catalog
from federator.catalog.site_config import SiteConfig
from federator.errors import InputError, SiteError
from federator.sites.adopted.holdings import ADOPT_AGAIN
from federator.sites.blocking import BlockingClient
from federator.sites.dialects import dialect_of
from federator.sites.probes.kind import other_kind
from loader.adopt.merge import merge
from loader.adopt.survey import Survey, survey
from loader.deploy.checks.isolation import ANSWER_SECONDS
from loader.deploy.checks.staleness import difference
from loader.deploy.generations import cleanup, history
from loader.deploy.tasks import Progress, in_parallel, no_progress
from loader.deploy.upload.targets import choose_targets


class Adoption(NamedTuple):
    """The published dictionary, and what the user should be told."""

    dictionary: Dictionary
    warnings: list[str]


def adopt(
    sites: str | os.PathLike[str] | Iterable[SiteConfig] | None = None,
    *,
    dir: str | os.PathLike[str] = "federation",
    catalog: str | None = None,
    discard_writes: bool = False,
    progress: Progress = no_progress,
) -> Adoption:
    """Publish a generation over these stores or, with none given, those adopted before."""
    folder = open_catalog(dir, catalog)
    configs = _adopted_before(folder) if sites is None else choose_targets(sites, 1).given

    def surveyed(site: SiteConfig) -> Survey:
        progress(f"Reading {site.name}", 0, None)
        return survey(site)

    with history.exclusive(folder):
        if not discard_writes:
            history.check_no_writes(folder)
        in_parallel(_check_answers, configs)
        surveys = in_parallel(surveyed, configs)
        dictionary = merge(
            surveys,
            history.federation_id(folder),
            history.next_number(folder),
        )
        in_parallel(
            lambda site: _check_replicas(site.config, dictionary), dictionary.sites.values()
        )
        history.publish(folder, dictionary, discard_writes=discard_writes)
        warnings = [warning for each in surveys for warning in each.warnings]
        warnings += cleanup.clean(folder).warnings()
    empty = [name for name, site in dictionary.sites.items() if not site.graphs]
    return Adoption(dictionary, [f"site {name} holds no triples" for name in empty] + warnings)


def _adopted_before(folder: Catalog) -> list[SiteConfig]:
    current = history.current(folder)
    if not current or not current.adopted:
        raise InputError(f"{folder} holds no adopted federation to refresh: give --sites")
    return [site.config for site in current.sites.values()]


def _check_answers(site: SiteConfig) -> None:
    """Fail early on any replica that does not answer, and say if its kind is the cause."""
    for endpoint in site.endpoints:
        with BlockingClient(site, endpoint) as client:
            client.run(other_kind(client.session, site, endpoint), ANSWER_SECONDS)


def _check_replicas(site: SiteConfig, dictionary: Dictionary) -> None:
    for endpoint in site.endpoints[1:]:
        try:
            cause = difference(site, endpoint, dictionary)
        except SiteError as error:
            cause = error.cause
        if cause:
            url = dialect_of(site).url(endpoint, "query")
            raise SiteError(
                site.name,
                f"its replica {url} holds other data than the first, or is of another kind "
                f"({cause.removesuffix(': ' + ADOPT_AGAIN)})",
            )
