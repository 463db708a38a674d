"""Compares what the sites hold with what a dictionary says."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import Dictionary, Site
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import FederationError, SiteError
from federator.sites.blocking import BlockingClient, triples_in
from federator.sites.local import running
from federator.sites.replica import replica_key
from federator.updates.log.follower import read_state, with_exact_counts
from loader.deploy.checks.isolation import ANSWER_SECONDS
from loader.deploy.checks.lag import lag_of
from loader.deploy.checks.staleness import difference
from loader.deploy.generations import history
from loader.deploy.generations.locking import settled
from loader.deploy.tasks import in_parallel
from loader.deploy.upload import graphs


class ReplicaState(Struct, frozen=True, kw_only=True):
    """What one replica holds, and what is wrong with it, if anything."""

    site: str
    kind: str
    location: str
    graphs: int
    triples: int
    problem: str | None = None
    in_sync: bool = True
    lag: int = 0  # the number of its site's writes that it lacks


class Status(Struct, frozen=True, kw_only=True):
    """What `status` and `verify` report."""

    generation: int
    created: str
    adopted: bool
    strategy: str
    triples: int
    patterns: int
    written: bool
    previous: int | None
    unfinished: int | None
    sites: list[ReplicaState]


def status_of(folder: Catalog, *, count: bool = False) -> Status:
    """Inspect the published generation. With `count`, every graph is counted."""
    try:
        with settled(folder) as dictionary:
            sites = inspect(folder, dictionary, count=count)
    except SiteError as error:  # an interrupted write waits for that site, so no count is sure
        dictionary = with_exact_counts(folder, folder.read())
        sites = [
            replace(replica, problem=error.cause) if replica.site == error.site else replica
            for replica in inspect(folder, dictionary)
        ]
    previous, draft = history.previous(folder), history.unfinished(folder)
    return Status(
        generation=dictionary.generation,
        created=dictionary.created,
        adopted=dictionary.adopted,
        strategy=dictionary.strategy,
        triples=sum(
            entry.triples + entry.named_triples for entry in dictionary.predicates.values()
        ),
        patterns=len(dictionary.patterns),
        written=folder.is_written(dictionary.generation),
        previous=previous.generation if previous else None,
        unfinished=draft.dictionary.generation if draft else None,
        sites=sites,
    )


def inspect(folder: Catalog, dictionary: Dictionary, *, count: bool = False) -> list[ReplicaState]:
    """Check that each replica answers and has data or, with `count`, all its triples."""
    state = read_state(folder, dictionary)
    lags: dict[str, int] = {}

    def inspect_site(site: Site) -> list[ReplicaState]:
        try:
            with running(folder, [site.config]) as configs:
                config = configs[site.config.name]
                found = in_parallel(lambda replica: look(site, config, replica), config.endpoints)
        except FederationError as error:
            found = [_cause(error)]
        replicas = site.config.endpoints or (Endpoint(),)
        keys = [replica_key(site.config, replica) for replica in replicas]
        return list(map(with_lag, _states(site, found), keys))

    def with_lag(replica: ReplicaState, key: str) -> ReplicaState:
        if not (absence := state.absent.get(key)):
            return replace(replica, lag=lags.get(key, 0))
        lag = lags.get(key, state.lag_of(replica.site, absence.writes))
        problem = f"it is not in sync: {absence.cause}"
        return replace(replica, in_sync=False, lag=lag, problem=problem)

    def look(site: Site, config: SiteConfig, endpoint: Endpoint) -> dict[str, int] | str:
        try:
            if dictionary.adopted:
                return difference(config, endpoint, dictionary) or site.graphs
            with BlockingClient(config, endpoint) as client:
                lags[client.replica.key], problem = lag_of(client, dictionary, state)
                if problem:
                    return problem
                _check_has_data(client, site)
                if count:
                    return graphs.count(client, graphs.graphs_of(dictionary, config.name))
                return site.graphs
        except FederationError as error:
            return _cause(error)

    return [
        replica for site in in_parallel(inspect_site, dictionary.sites.values()) for replica in site
    ]


def _check_has_data(client: BlockingClient, site: Site) -> None:
    graph = max(site.graphs, key=site.graphs.__getitem__, default="")
    pattern = triples_in(graph)
    if not client.ask(f"ASK {{ {pattern} }}", timeout=ANSWER_SECONDS) and site.graphs.get(graph):
        raise client.error(f"has lost {graph or 'its default graph'}")


def _states(site: Site, found: Sequence[dict[str, int] | str]) -> list[ReplicaState]:
    config = site.config
    locations = [replica.url or replica.query_url for replica in config.endpoints] or [
        config.local_store
    ]
    states = []
    problem: str | None
    for location, outcome in zip(locations, found, strict=False):
        if isinstance(outcome, str):
            counts, problem = site.graphs, outcome
        else:
            counts, problem = outcome, _difference(outcome, site.graphs)
        states.append(
            ReplicaState(
                site=config.name,
                kind=config.kind,
                location=location or "",
                graphs=sum(size > 0 for size in counts.values()),
                triples=sum(counts.values()),
                problem=problem,
            )
        )
    return states


def _difference(counts: dict[str, int], expected: dict[str, int]) -> str | None:
    wrong = sorted(graph for graph, size in counts.items() if size != expected.get(graph, 0))
    if not wrong:
        return None
    graph = wrong[0]
    more = f", and {len(wrong) - 1} more graphs differ" if wrong[1:] else ""
    return (
        f"{graph or 'the default graph'} has {counts[graph]:,} triples, "
        f"not {expected.get(graph, 0):,}{more}"
    )


def _cause(error: FederationError) -> str:
    return error.cause if isinstance(error, SiteError) else str(error)
